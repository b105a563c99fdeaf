"""The checks that tag data of every format go through, each entered in the account."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tagbayes.data.dates import as_days, stands_for_months, widened
from tagbayes.data.limits import check_size
from tagbayes.data.readers.columns import thinned
from tagbayes.data.readers.options import ReadOptions
from tagbayes.data.study_end import end_study, stops_abruptly, unexplained_end, without_stray_end
from tagbayes.data.tags import TagData
from tagbayes.data.unrecorded import describe_unrecorded, read_spans
from tagbayes.errors import InputError, listing

IMPLAUSIBLE_LENGTH = "an implausible release length"
BEFORE_RELEASE = "recaptured before release"
_SPANS = {1: "month", 3: "quarter", 12: "year"}
# A length this many times above or below its species' median has lost or gained a digit.
_IMPLAUSIBLE = 5


def screen(tags: TagData, options: ReadOptions, typed: bool) -> TagData:
    """Check freshly read data; `typed` says that its dates and lengths were entered by people."""
    repeats = tags.repeats
    check_size(tags.source, tags.n_released, "fish")
    if not tags.n_released > 0:
        raise InputError(f"{tags.source}: no fish are released. Check the numbers released.")
    last_used = _last_day_used(tags)
    tags = tags.set_aside_returns(tags.returns["count"] == 0, "")
    if (empty := tags.releases["count"] == 0).any():
        tags = tags.set_aside(empty & (tags.recaptured() == 0), "")
    tags = tags.set_aside(tags.releases["first_day"].isna(), "no release date")
    if typed:
        tags = _check_lengths(_check_dates(_widen_labels(tags)), options)
        tags = _check_species(tags)
    tags = end_study(_settled(tags, options), options.study_end, last_used)
    tags = without_stray_end(repeats.settle(tags)) if repeats else tags
    late = tags.returns["first_day"] > tags.study_end
    # Undated returns may be late too, so the share that is usable must count the late dated ones.
    tags = tags.remark_returns(late, f"after the study's end, {tags.study_end}; no model uses them")
    return tags if options.adjusted is None else replace(tags, adjusted=options.adjusted)


def _last_day_used(tags: TagData) -> np.datetime64:
    """Return the last day of any release that has a date, or of any of their returns."""
    released = tags.releases["last_day"]
    returned = tags.returns["last_day"][released.notna().to_numpy()[tags.returns["release"]]]
    return as_days(pd.Series([released.max(), returned.max()], dtype="M8[s]").dropna()).max()


def _settled(tags: TagData, options: ReadOptions) -> TagData:
    """Keep the settings that settle faults, and say what they are."""
    tags = replace(
        tags,
        accepted=tuple(options.accept or ()),
        unrecorded=read_spans(options.unrecorded or (), tags.year_starts),
    )
    said = {"Accepted": listing(tags.accepted), "Not recorded": describe_unrecorded(tags)}
    return replace(tags, reading={**tags.reading, **{k: v for k, v in said.items() if v}})


def _widen_labels(tags: TagData) -> TagData:
    """Read 1 March as March, where every recapture is dated like that."""
    releases, returns = tags.releases, tags.returns
    first, last = as_days(returns["first_day"]), as_days(returns["last_day"])
    dated = ~np.isnat(first)
    # Fewer dates than this could share a day of the month by chance.
    enough = returns["count"][dated].sum() >= 10 and len(np.unique(first[dated])) >= 3
    if not enough or not (months := stands_for_months(first, last)):
        return tags
    first, last = widened(first, months, tags.year_starts)
    returns = returns.assign(first_day=first, last_day=last)
    note = (
        f"Every recapture is dated on the same day of the {_SPANS[months]}, so those dates are "
        f"read as whole {_SPANS[months]}s"
    )
    first, last = as_days(releases["first_day"]), as_days(releases["last_day"])
    if months := min(months, stands_for_months(first, last)):
        first, last = widened(first, months, tags.year_starts)
        releases = releases.assign(first_day=first, last_day=last)
        note += f", and release dates as whole {_SPANS[months]}s"
    holding = returns["last_day"][returns["first_day"] <= tags.study_end]
    end = np.nanmax([tags.study_end, *as_days(holding)])
    notes = (*tags.notes, f"{note}.")
    return replace(tags, releases=releases, returns=returns, notes=notes, study_end=end)


def _check_dates(tags: TagData) -> TagData:
    returns = tags.returns
    fate = "; counted through the share of returns that are usable"
    tags = tags.remark_returns(returns["first_day"].isna(), f"no recapture date{fate}")
    early = returns["last_day"] < tags.releases["first_day"].to_numpy()[returns["release"]]
    tags = tags.remark_returns(early, f"{BEFORE_RELEASE}, so taken as undated{fate}")
    days = {column: returns[column].mask(early) for column in ("first_day", "last_day")}
    return replace(tags, returns=returns.assign(**days))


def _check_lengths(tags: TagData, options: ReadOptions) -> TagData:
    releases, length = tags.releases, tags.releases["length"]
    if tags.columns is None or "release_length" not in tags.columns:
        return tags
    if options.length_range:
        low, high = options.length_range
    else:
        sample = thinned(releases[["species", "length"]])
        medians = sample[sample["length"] > 0].groupby("species")["length"].median()
        median = releases["species"].map(medians).to_numpy() if len(medians) > 1 else medians.max()
        low, high = median / _IMPLAUSIBLE, median * _IMPLAUSIBLE
        # Whoever binned the lengths has already looked at them.
        low, high = (0, np.inf) if options.length_bin else (low, high)
    least, most = (np.broadcast_to(limit, len(length)) for limit in (low, high))
    fate = "; only models without classes can use them"
    odd = (length > 0) & ((length < least) | (length > most))
    tags = tags.remark(length.isna(), f"no release length{fate}")
    tags = tags.remark(length <= 0, f"a release length of 0 or less{fate}")
    tags = tags.remark(odd, f"{IMPLAUSIBLE_LENGTH} (the setting is length_range){fate}")

    grown, of = tags.returns["length"], tags.returns["release"].to_numpy()
    wrong = (grown <= 0) | (grown < least[of]) | (grown > 2 * most[of])
    tags = tags.remark_returns(wrong, "a zero or implausible recapture length, taken as missing")
    return replace(
        tags,
        releases=releases.assign(length=length.mask(odd | (length <= 0))),
        returns=tags.returns.assign(length=grown.mask(wrong)),
    )


def _check_species(tags: TagData) -> TagData:
    if tags.columns is None or "species" not in tags.columns:
        return tags
    caught = tags.returns["species"].str.lower()
    released = pd.Series(tags.releases["species"].array.take(tags.returns["release"])).str.lower()
    # Like mistakes among fish never returned cannot be seen, so dropping these would bias F.
    changed = (caught != released) & (caught != "") & (released != "")
    return tags.remark_returns(
        changed, "another species at recapture, or none known; the one at release is used"
    )


def abrupt_end(tags: TagData, watched_until: pd.Timestamp) -> list[str]:
    """Warn if returns stop dead while fish are still being followed, unless that is a fault."""
    if not tags.dated or unexplained_end(tags):
        return []
    found = stops_abruptly(tags, watched_until)
    return [f"{found.found} Check the last dates, and study_end."] if found else []
