"""The review of tag data for what is unlikely to be true, made after reading and selection."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.account import Account, Entry, spell_rows
from tagbayes.data.faults import Fault, as_warning, standing
from tagbayes.data.periods import Step
from tagbayes.data.readers.columns import thinned
from tagbayes.data.readers.fates import NOT_RELEASED, RELEASED_ALIVE
from tagbayes.data.repeats import FURTHER_ROW, RIVAL_NOT_SELECTED, SECOND_RECAPTURE
from tagbayes.data.screening import IMPLAUSIBLE_LENGTH
from tagbayes.data.tags import TagData
from tagbayes.errors import listing

_YEAR = np.timedelta64(365, "D")
_LARGE_SHARE = 0.1
# So few dates can be slips; and it takes so many to show how closely dates follow one another.
_LONE, _NEIGHBOURS = 3, 10
# Fish tagged in one study differ less than this in typical length, unless the unit does.
_APART = 4
# Where the table states its unit, juveniles and adults are the likelier cause below this.
_APART_IF_STATED = 7
# A year without returns is odd if so many of the fish then at liberty came back the year after.
_RETURNS_AFTER = 6
_REMEDIES = {
    "no release date": 'If a date is written once for each trip, say fill_down = ["{date}"].',
    "the tag number repeats": "If numbers were reused, name the column that tells the tags apart "
    'with columns = { tag_colour = "..." }, or say columns = { tag_id = "" }.',
    "different releases share": "Add the tag's colour, type or programme to both tables, or "
    "select the rows of first releases.",
}


def review_tags(tags: TagData, mortality: bool = True) -> list[str]:
    """Return every warning about some tag data, beginning with those of their reading.

    Without `mortality`, those that matter only to estimates of M and F are left out.
    """
    found = [*tags.warnings, *_mixed_species(tags), *_lengths_apart(tags)]
    if mortality and tags.dated:
        found += [as_warning(fault, tags) for fault in tags.faults if fault.bears_on(tags)]
        date = tags.columns.found.get("release_date") if tags.columns else None
        found += [*_empty_years(tags), *large_shares(tags.account, date=date), *_fates(tags)]
        found += _all_returned(tags)
    return found


def stopping_faults(tags: TagData, by_length: bool = False) -> list[Fault]:
    """Return the faults that stop a fit of mortality, which may use lengths, until settled."""
    return standing((fault for fault in tags.faults if fault.bears_on(tags)), tags)


def _mixed_species(tags: TagData) -> list[str]:
    """Warn if the data hold more than one species."""
    species = sorted(set(tags.releases["species"].unique()) - {""})
    warning = (
        f'These fish are of several species ({listing(species)}). Select one: species = "...".'
    )
    return [warning] if len(species) > 1 else []


def stray_dates(tags: TagData) -> Iterator[str]:
    """Warn of a few dates that lie years from all the rest, as after a mistyped year.

    This is asked before selection, since any row can set the study's end.
    """
    if not tags.dated:
        return
    out, back = tags.releases, tags.returns[tags.returns["first_day"] <= tags.study_end]
    days = np.concatenate([out["first_day"], back["first_day"]])
    # A row of releases is one entry however many fish it holds, but each return was seen apart.
    weight = np.concatenate([np.ones(len(out), np.float32), back["count"]], dtype=np.float32)
    weight[: len(out)][out["first_day"] > tags.study_end] = 0
    # A trip's date is typed once and copied down, so with no return after it, it is one entry.
    unseen = np.flatnonzero(
        days[: len(out)] > (days[len(out) :].max() if len(back) else days.max())
    )
    once = weight.copy() if len(unseen) else weight
    once[unseen[pd.Series(days[unseen]).duplicated()]] = 0
    if len(late := _lone(days, once, least=1)):
        late = np.flatnonzero((days >= days[late].min()) & (weight > 0))
        rest = np.concatenate([out["last_day"], back["last_day"]])[days < days[late].min()].max()
        n, apart = len(out), tags.source != tags.returns_source
        rows = {tags.source: out["row"].iloc[late[late < n]]}
        rows[tags.returns_source] = np.append(
            rows.get(tags.returns_source, late[:0]), back["row"].iloc[late[late >= n] - n]
        )
        places = (
            spell_rows(np.unique(each), 5) + f" of {name}" * apart
            for name, each in rows.items()
            if len(each)
        )
        yield (
            f"The date in {' and '.join(places)} ({_day(days[late].max())}) lies years after all "
            f"others, which end on {_day(rest)}, and the study is taken to run until "
            f"{tags.study_end}. Time in which no return could be seen inflates M. Correct the "
            f'date, or say study_end = "{_day(rest)}" if that was the last day.'
        )
    days = out["first_day"].to_numpy()
    if len(early := _lone(days[0] - (days - days[0]), weight[: len(out)], least=2)):
        yield (
            f"The release date in {spell_rows(np.unique(out['row'].iloc[early]), 5)} "
            f"({_day(days[early].min())}) lies years before all others, which begin on "
            f"{_day(days[days > days[early].max()].min())}. Check the year."
        )


def _day(moment: Any) -> str:
    return str(moment.astype("M8[D]"))


def _lone(days: Any, weight: NDArray[np.float32], least: int) -> NDArray[np.intp]:
    """Return the positions of the last few dates, if they lie oddly far, and `least` years, out."""
    none = np.zeros(0, np.intp)
    if weight.sum() < 2 * _NEIGHBOURS:
        return none
    counted = np.flatnonzero(weight) if weight.min() == 0 else None
    ticks = (days if counted is None else days[counted]).view(np.int64)
    most = min(_LONE + _NEIGHBOURS + 1, len(ticks))
    last = np.flatnonzero(ticks >= np.sort(ticks[:: len(ticks) // 10_000 + 1])[-most])
    last = last[np.argpartition(ticks[last], -most)[-most:]]
    last = last if counted is None else counted[last]
    last = last[np.argsort(days[last])[::-1]]
    ordered = np.repeat(last, np.ceil(weight[last]).clip(0, 2 * _NEIGHBOURS).astype(int))
    for lone in range(min(_LONE, len(ordered) - _NEIGHBOURS - 1), 0, -1):
        gap = (days[ordered[lone - 1]] - days[ordered[lone]]) / _YEAR
        before = days[ordered[lone : lone + _NEIGHBOURS + 1]]
        # Where returns die away, this mean is the gap to expect before the last of them.
        usual = (before[:-1] - before[-1]).mean() / _YEAR
        abrupt = gap > least + 0.05 and gap > 20 * usual > 0
        if abrupt or (gap > 2.05 and gap > 5 * usual):
            return np.unique(ordered[:lone])
    return none


def _lengths_apart(tags: TagData) -> Iterator[str]:
    """Warn where lengths seem to be in more than one unit."""
    releases = tags.releases
    remedy = "Put all lengths in one unit, or add a column length_unit that gives each row's."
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
                yield (
                    f"Typical lengths differ {own.max() / own.min():.0f}-fold between {by}s: "
                    f"{own.min():g} cm in {small}, and {own.max():g} cm in {large} "
                    f"({spell_rows(np.unique(rows), 3)}). One may be in another unit. {remedy}"
                )
                return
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


def _empty_years(tags: TagData) -> Iterator[str]:
    """Warn of years without returns, though fish then at liberty came back just after."""
    back = tags.returns[tags.returns["first_day"] <= tags.study_end]
    year, name = tags.years(back), Step("year", tags.year_starts).year_label
    years = np.union1d(year, tags.years(tags.releases.nsmallest(1, "first_day")))
    for before, after in pairwise(years):
        if after - before < 2 or any(f"{before + 1}" in w and "matrix" in w for w in tags.warnings):
            continue
        following = back[year == after]
        released = tags.releases["first_day"].iloc[following["release"]].to_numpy()
        survivors = following[released <= np.datetime64(f"{after - 1}-{tags.year_starts:02d}-01")]
        if survivors["count"].sum() >= _RETURNS_AFTER:
            gap = name(before + 1) + f" to {name(after - 1)}" * int(after - before > 2)
            yield (
                f"There are no returns in {gap}, yet {survivors['count'].sum():,.0f} of the fish "
                f"then at liberty came back in {name(after)} "
                f"({spell_rows(np.unique(survivors['row']), 3)}). If returns were not recorded "
                f"then, M and F are biased: say study_end = {before}. If fishing had stopped, let "
                "F vary by year."
            )


def _all_returned(tags: TagData) -> Iterator[str]:
    batches = tags.releases[tags.releases["count"] >= 2 * _NEIGHBOURS]
    if len(batches) and tags.n_returned == tags.n_released and not tags.simulated:
        yield (
            f"Every fish is read as returned, even whole batches "
            f"({spell_rows(np.unique(batches['row']), 3)}). Add the fish that never came back, or "
            'name the number returned from each batch with columns = { recapture_count = "..." }.'
        )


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


def _fates(tags: TagData) -> Iterator[str]:
    """Warn of what the account says of the fate of fish that are still in the data."""
    consequences = {
        RELEASED_ALIVE: "seem to have been released alive, by column{}, which is not read as their "
        "fates. F includes them, as if they had been killed. Give each return its fate, in a "
        "column 'fate'.",
        RIVAL_NOT_SELECTED: "may be of other fish with the same tag numbers, which are not "
        "selected{}. If they are, F is too high.",
        NOT_RELEASED: "have no recapture, yet are marked as dead or kept by column{}. They count "
        "as released and never returned. If they died at tagging, leave them out with where; if "
        "they were caught, mark them in a column recovered.",
    }
    for reason, consequence in consequences.items():
        frame, what = (
            (tags.releases, "fish") if reason == NOT_RELEASED else (tags.returns, "returns")
        )
        for entry in _entries(tags.account, reason):
            if len(own := frame[frame["row"].isin(entry.rows)]):
                place = (
                    f"{entry.reason.removeprefix(reason)} ({spell_rows(np.unique(own['row']), 3)})"
                )
                yield (
                    f"{own['count'].sum():,.0f} of the {frame['count'].sum():,.0f} {what} "
                    + consequence.format(place)
                )


def _entries(account: Account, reason: str) -> list[Entry]:
    return [entry for entry in account.entries if entry.reason.startswith(reason)]
