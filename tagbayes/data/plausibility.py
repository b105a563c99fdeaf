"""The review of tag data for what is unlikely to be true, made after reading and selection."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from tagbayes.data.account import Account, Entry, spell_rows
from tagbayes.data.dates import as_days
from tagbayes.data.faults import Fault, accepting, as_warning, standing, too_many
from tagbayes.data.periods import Step
from tagbayes.data.readers.columns import thinned
from tagbayes.data.readers.fates import NOT_RELEASED, RELEASED_ALIVE
from tagbayes.data.repeats import FURTHER_ROW, RIVAL_NOT_SELECTED, SECOND_RECAPTURE
from tagbayes.data.screening import BEFORE_RELEASE, IMPLAUSIBLE_LENGTH
from tagbayes.data.study_end import lone_dates, unexplained_end
from tagbayes.data.tags import TagData
from tagbayes.data.unrecorded import empty_period, name_span
from tagbayes.errors import listing

_LARGE_SHARE = 0.1
# So few rows can be slips.
_LONE = 3
# Fish tagged in one study differ less than this in typical length, unless the unit does.
_APART = 4
# Where the table states its unit, juveniles and adults are the likelier cause below this.
_APART_IF_STATED = 7
# A year without returns is odd if so many of the fish then at liberty came back the year after.
_RETURNS_AFTER = 6
# No fishery returns this share of so many tags, and not all of the smaller number.
_MOST_RETURNED, _MANY_FISH, _SOME_FISH = 0.95, 20, 10
# Past this share of recaptures before release, the cause is likelier a rule than slips.
_MOST_EARLY = 0.05
_ONE_UNIT = "Put all lengths in one unit, or add a column length_unit that gives each row's."
_REMEDIES = {
    "no release date": 'If a date is written once for each trip, say fill_down = ["{date}"].',
    "the tag number repeats": "If numbers were reused, name the column that tells the tags apart "
    'with columns = { tag_colour = "..." }, or say columns = { tag_id = "" }.',
    "different releases share": "Add the tag's colour, type or programme to both tables, or "
    "select the rows of first releases.",
}


def review_tags(tags: TagData, mortality: bool = True) -> list[str]:
    """Return every warning about some tag data, beginning with their faults.

    Without `mortality`, those that matter only to estimates of M and F are left out.
    """
    faults = [*_mixed_units(tags)]
    found = [*tags.warnings, *_mixed_species(tags), *_lengths_apart(tags)]
    if mortality and tags.dated:
        date = tags.columns.found.get("release_date") if tags.columns else None
        faults = [*find_faults(tags), *faults]
        found += [*large_shares(tags.account, date=date), *_minor(tags)]
    return [*(as_warning(fault, tags) for fault in faults), *found]


def stopping_faults(tags: TagData, by_length: bool = False) -> list[Fault]:
    """Return the faults that stop a fit of mortality, which may use lengths, until settled."""
    if not tags.dated:
        return []
    return standing([*find_faults(tags), *(_mixed_units(tags) if by_length else ())], tags)


def find_faults(tags: TagData) -> list[Fault]:
    """Return what would bias M in some dated tags, whether or not it has been accepted."""
    found = [*tags.faults, *filter(None, [unexplained_end(tags)]), *_all_returned(tags)]
    found += [] if _states_zeros(tags) else _empty_years(tags)
    found += [fault for fault, many in _in_account(tags) if many]
    return [fault for fault in found if fault.bears_on(tags)]


def _minor(tags: TagData) -> Iterator[str]:
    """Warn of what would be a fault, were it commoner or were the file less explicit."""
    found = [fault for fault, many in _in_account(tags) if not many]
    found += _empty_years(tags) if _states_zeros(tags) else []
    yield from (as_warning(fault, tags) for fault in found if fault.bears_on(tags))
    for entry in _entries(tags.account, RELEASED_ALIVE):
        if said := _share_of(entry, tags.returns, "returns"):
            yield (
                f"{said[0]} seem to have been released alive, by column"
                f"{entry.reason.removeprefix(RELEASED_ALIVE)} ({said[1]}), which is not read as "
                "their fates. F includes them, as if they had been killed. Give each return its "
                "fate, in a column 'fate'."
            )


def _states_zeros(tags: TagData) -> bool:
    return "matrix" in tags.reading.get("Layout", "")


def _mixed_species(tags: TagData) -> list[str]:
    """Warn if the data hold more than one species."""
    species = sorted(set(tags.releases["species"].unique()) - {""})
    warning = (
        f'These fish are of several species ({listing(species)}). Select one: species = "...".'
    )
    return [warning] if len(species) > 1 else []


def stray_dates(tags: TagData) -> Iterator[str]:
    """Warn of a few releases that lie years before all the rest, as after a mistyped year."""
    out = tags.releases
    if not tags.dated or out.empty:
        return
    days = as_days(out["first_day"])
    weight = (days <= tags.study_end).astype(np.float32)
    if len(early := lone_dates(days[0] - (days - days[0]), weight, least=2)):
        yield (
            f"The release date in {spell_rows(np.unique(out['row'].iloc[early]), 5)} "
            f"({days[early].min()}) lies years before all others, which begin on "
            f"{days[days > days[early].max()].min()}. Check the year."
        )


def _mixed_units(tags: TagData) -> Iterator[Fault]:
    """Find programmes or years whose release lengths seem to be in different units."""
    releases = tags.releases
    sample = thinned(releases[["species", "programme", "first_day", "length", "row"]])
    sample = sample[sample["length"] > 0].assign(year=tags.years)
    apart = _APART if "assumed" in tags.reading.get("Length unit", "assumed") else _APART_IF_STATED
    for by in ("programme", "year"):
        lengths = sample.groupby(["species", by])["length"].agg(["median", "size"])
        for species, own in lengths["median"][lengths["size"] >= 5].groupby("species"):
            if own.max() > apart * own.min():
                (_, small), (_, large) = own.idxmin(), own.idxmax()
                theirs = releases["programme"] if by == "programme" else tags.years(releases)
                rows = releases["row"][(theirs == large) & (releases["species"] == species)]
                yield Fault(
                    "lengths apart",
                    f"Typical lengths differ {own.max() / own.min():.0f}-fold between {by}s: "
                    f"{own.min():g} cm in {small}, and {own.max():g} cm in {large} "
                    f"({spell_rows(np.unique(rows), 3)}). One may be in another unit.",
                    f"{_ONE_UNIT} If they are right, say {accepting('lengths apart')}.",
                )
                return


def _lengths_apart(tags: TagData) -> Iterator[str]:
    """Warn of implausible lengths, and of recapture lengths, that may be in another unit."""
    if any(_mixed_units(tags)):
        return
    releases, remedy = tags.releases, _ONE_UNIT
    for entry in _entries(tags.account, IMPLAUSIBLE_LENGTH):
        odd = releases["row"].isin(entry.rows)
        shares = odd.groupby(releases["programme"]).agg(["mean", "sum"])
        if len(names := shares.index[(shares["mean"] > _LARGE_SHARE) & (shares["sum"] > _LONE)]):
            rows = releases["row"][odd & releases["programme"].isin(names)]
            whose = f" in programme {listing(names)}" * (len(shares) > 1)
            yield (
                f"{len(rows):,} release lengths{whose} are far from the "
                f"typical one, and are not used ({spell_rows(np.unique(rows), 3)}). They may be in "
                f"another unit. {remedy} If they are right, widen length_range."
            )
    ratio = tags.returns["length"] / releases["length"].to_numpy()[tags.returns["release"]]
    unused = [e for e in _entries(tags.account, "a zero or implausible rec") if e.returns > _LONE]
    if ratio.count() >= 5 and not 0.6 < ratio.median() < 2 * _APART:
        rows = np.unique(tags.returns["row"][ratio.notna()])
        yield (
            f"Recapture lengths are typically {ratio.median():.2g} times those at release "
            f"({spell_rows(rows, 3)}), so they may be in another unit. {remedy}"
        )
    elif unused and not ratio.count():
        yield (
            f"No recapture length is plausible ({spell_rows(unused[0].rows, 3)}). If they are "
            "measurements, they may be in another unit: state it in their heading."
        )


def _empty_years(tags: TagData) -> Iterator[Fault]:
    """Find years without returns, though fish then at liberty came back just after."""
    back = tags.returns[tags.returns["first_day"] <= tags.study_end]
    year, step = tags.years(back), Step("year", tags.year_starts)
    cohort = tags.years(tags.releases.iloc[back["release"]])
    opening = tags.years(tags.releases.nsmallest(1, "first_day"))
    # The first year counts only if tags do come back in their year of release, as they may not
    # where tagging follows the season.
    prompt = back["count"][year == cohort].sum() >= _RETURNS_AFTER
    years = np.union1d(year, opening - 1 if prompt else opening)
    known = [fault.span for fault in tags.faults if fault.span and fault.bears_on(tags)]
    for before, after in pairwise(years):
        starts, ends = step.span(np.array([before + 1, after - 1]))
        first, last = starts[0], ends[1]
        if after - before < 2 or any(start <= last and first <= end for start, end in known):
            continue
        following = back[year == after]
        released = tags.releases["first_day"].iloc[following["release"]].to_numpy()
        half = starts[1] + (last - starts[1]) // 2
        survivors = following[released <= (half if after - 1 == opening[0] else starts[1])]
        if survivors["count"].sum() >= _RETURNS_AFTER:
            found = (
                f"There are no returns in {name_span(first, last, tags.year_starts)}, yet "
                f"{survivors['count'].sum():,.0f} of the fish then at liberty came back in "
                f"{step.year_label(after)} ({spell_rows(np.unique(survivors['row']), 3)})."
            )
            yield empty_period(found, first, last, tags.year_starts)


def _all_returned(tags: TagData) -> Iterator[Fault]:
    """Find data, or a programme or year in them, that lack the fish which never came back."""
    fish, returned = tags.n_released, tags.returned().sum()
    remedy = "Add the fish that never came back"
    if tags.columns and (tags.releases["count"] > 1).any():
        remedy += (
            ', or name the number returned from each batch with columns = { recapture_count = "..."'
            " }"
        )
    if returned > fish + 1e-6:
        found = f"There are more returns ({tags.n_returned:,.0f}) than fish ({fish:,.0f})."
        remedy = 'Name the numbers released with columns = { count = "..." }.'
        yield Fault("all returned", found, remedy)
        return
    if returned >= fish >= _SOME_FISH:
        found = (
            f"Every fish is read as returned ({fish:,.0f} of {fish:,.0f}), which leaves none to "
            "have died. Such a table can show growth or shedding, but not M."
        )
        yield Fault("all returned", found, f"{remedy}.")
        return
    releases = tags.releases
    seen = releases[["count"]].assign(seen=np.minimum(tags.recaptured(), releases["count"]))
    if seen["count"][seen["seen"] > 0].sum() < _MANY_FISH * _MOST_RETURNED:
        return
    for whose, by in (
        ("{}", pd.Series("", releases.index)),
        (" of programme {}", releases["programme"]),
        (" released in {}", pd.Series(tags.years(releases))),
    ):
        sums = seen.groupby(by).sum()
        sums = sums[
            (sums["count"] >= _MANY_FISH) & (sums["seen"] >= _MOST_RETURNED * sums["count"])
        ]
        if len(sums):
            rows = spell_rows(np.unique(releases["row"][by.isin(sums.index)]), 3)
            yield Fault(
                "most returned",
                f"{sums['seen'].sum():,.0f} of the {sums['count'].sum():,.0f} fish"
                f"{whose.format(listing(sums.index))} are read as returned ({rows}), which leaves "
                "hardly any to have died.",
                f"{remedy}. If so many did come back, say {accepting('most returned')}.",
            )
            return


def large_shares(account: Account, start: int = 0, date: str | None = None) -> Iterator[str]:
    """Warn of each reason, from entry `start` on, that sets aside a large share of the data.

    `date` is the heading of the release dates, which a remedy may name.
    """
    aside = [
        entry
        for entry in account.entries[start:]
        if entry.treatment == "set aside" and not entry.reason.startswith("not selected")
    ]
    # Second recaptures are no loss, and recaptures without a release have a warning of their own.
    aside = [e for e in aside if e.fish and e.reason not in (SECOND_RECAPTURE, FURTHER_ROW)]
    fish, returns = sum(e.fish for e in aside), sum(e.returns for e in aside)
    shares = fish / account.fish_read, returns / max(account.returns_read, 1)
    if max(shares[0] * (fish > _LONE), shares[1] * (returns > _LONE)) > _LARGE_SHARE:
        aside.sort(key=lambda entry: -entry.fish)
        reasons = (f"{e.fish:,.0f} fish: {e.reason} ({spell_rows(e.rows, 3)})." for e in aside[:3])
        remedies = (
            text.replace("{date}", date or "HEADING")
            for key, text in _REMEDIES.items()
            if aside[0].reason.startswith(key)
        )
        yield (
            f"A large share is set aside: {shares[0]:.0%} of the fish and {shares[1]:.0%} of the "
            f"returns. {' '.join(reasons)} {next(remedies, 'Check that this is as it should be.')}"
        )


def _in_account(tags: TagData) -> Iterator[tuple[Fault, bool]]:
    """Yield what the account says of fish still in the data, and whether it concerns many."""
    for entry in _entries(tags.account, RIVAL_NOT_SELECTED):
        if said := _share_of(entry, tags.returns, "returns"):
            found = (
                f"{said[0]} may be of other fish with the same tag numbers, which are not selected "
                f"({said[1]}). If they are, F is too high and M too low."
            )
            remedy = (
                "Add a column that tells the tags apart, such as tag_colour. If they are of the "
                f"selected fish, say {accepting('shared numbers')}."
            )
            yield Fault("shared numbers", found, remedy), too_many(said[2], tags.n_returned)
    for entry in _entries(tags.account, NOT_RELEASED):
        if said := _share_of(entry, tags.releases, "fish"):
            found = (
                f"{said[0]} have no recapture, yet are marked as dead or kept by column"
                f"{entry.reason.removeprefix(NOT_RELEASED)} ({said[1]}). They count as released "
                "and never returned."
            )
            remedy = (
                "If they died at tagging, leave them out with where; if they were caught, mark "
                "them in a column recovered. If they were released alive, say "
                f"{accepting('marked dead')}."
            )
            yield Fault("marked dead", found, remedy), too_many(said[2], tags.n_released)
    for entry in _entries(tags.account, BEFORE_RELEASE):
        said = _share_of(entry, tags.returns[tags.returns["first_day"].isna()], "returns")
        if said and said[2] > max(_MOST_EARLY * tags.n_returned, _LONE):
            found = (
                f"{said[2] / tags.n_returned:.0%} of recaptures are dated before their release "
                f"({said[1]}), and are taken as undated. Other dates may be as wrong."
            )
            remedy = (
                "Check the date columns, and whether day and month are swapped (date_order). If "
                f"the other dates are right, say {accepting('dates before release')}."
            )
            yield Fault("dates before release", found, remedy), True


def _share_of(entry: Entry, frame: pd.DataFrame, what: str) -> tuple[str, str, float] | None:
    """Say how many of some releases or returns an entry concerns, and where; with that number."""
    if (own := frame[frame["row"].isin(entry.rows)]).empty:
        return None
    count = own["count"].sum()
    said = f"{count:,.0f} of the {frame['count'].sum():,.0f} {what}"
    return said, spell_rows(np.unique(own["row"]), 3), count


def _entries(account: Account, reason: str) -> list[Entry]:
    return [entry for entry in account.entries if entry.reason.startswith(reason)]
