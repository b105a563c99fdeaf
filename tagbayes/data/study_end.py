"""The last day of a study, and the dates that would put it later than it was.

Time in which no return could be seen passes for time in which the fish were dead.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.account import spell_rows
from tagbayes.data.dates import ONE_DAY, as_days
from tagbayes.data.faults import Fault
from tagbayes.data.tables.date_spellings import read_date
from tagbayes.errors import located

if TYPE_CHECKING:
    from tagbayes.data.tags import TagData

_LABEL, _LAST_DATE = "Study end", "the last date in the data"
_YEAR = np.timedelta64(365, "D")
# So few dates can be slips; and it takes so many to show how closely dates follow one another.
_LONE, _NEIGHBOURS = 3, 10
_INFLATES = "Time in which no return could be seen inflates M."


def end_study(tags: "TagData", setting: Any, last_used: np.datetime64) -> "TagData":
    """Apply the `setting` study_end, say what set the end, and look for stray dates.

    `last_used` is the last day that is named by a row in use, even by one that counts no fish.
    """
    if setting is not None:
        with located("study_end"):
            tags = replace(tags, study_end=read_date(setting, tags.year_starts)[1])
    if not tags.dated:
        return tags
    in_column = tags.columns.found.get("study_end") if tags.columns else None
    if setting is not None:
        tags = _ended(tags, "from the setting study_end")
    elif in_column:
        tags = _ended(tags, f"from column '{in_column}'")
    elif tags.study_end > last_used + _YEAR and tags.account.total("set aside").any():
        why = f"{_LAST_DATE}, but for rows that are set aside"
        tags = _ended(replace(tags, study_end=last_used), why)
    else:
        why, tags = "the end of the last period in the file", _without_vague_end(tags)
        for day in ("first_day", "last_day"):
            for event, frame in (("release", tags.releases), ("recapture", tags.returns)):
                if len(rows := frame["row"][frame[day] == tags.study_end]):
                    why = f"{_LAST_DATE}: a {event} in {spell_rows(np.unique(rows), 3)}"
        tags = _ended(tags, why)
    if not (stray := _stray_last_dates(tags, future=setting is None and not tags.simulated)):
        return tags
    # A table that tagbayes wrote has such a column, whose end may be the stray date itself.
    if setting is not None or (in_column and tags.study_end > last_used):
        return replace(tags, warnings=(*tags.warnings, str(stray)))
    return replace(tags, faults=(*tags.faults, stray))


def _without_vague_end(tags: "TagData") -> "TagData":
    """Keep a few dates such as "2018", among more exact ones, from running the study to December.

    They show only that it lasted into that year.
    """
    columns = ["first_day", "last_day", "count"]
    dates = pd.concat([tags.releases[columns].assign(count=0), tags.returns[columns]])
    days = (dates["last_day"] - dates["first_day"]).dt.days + 1
    closing = dates["last_day"] == tags.study_end
    # Months differ a little in length, and are equally exact.
    finer = days < days[closing].min() / 1.5
    if dates["count"][finer].sum() < _NEIGHBOURS:
        return tags
    end = dates["last_day"][finer].max()
    recent = dates["count"][finer & (dates["last_day"] > end - _YEAR)].sum()
    vague = ~finer & (dates["last_day"] > end)
    if dates["count"][vague].sum() > max(_LONE, recent / 4):
        return tags  # which is how the newest returns are dated
    shown = np.datetime64(max(end, dates["first_day"].max()), "D")
    return _without_vague_end(replace(tags, study_end=shown)) if shown < tags.study_end else tags


def without_stray_end(tags: "TagData") -> "TagData":
    """Bring the study's end back, if the stray dates that set it have all been left out."""
    for fault in tags.faults:
        if fault.kind == "study end" and fault.span and not fault.bears_on(tags):
            others = tuple(each for each in tags.faults if each is not fault)
            tags = replace(tags, study_end=fault.span[0] - ONE_DAY, faults=others)
            return _ended(tags, f"{_LAST_DATE}, but for stray ones in rows that are left out")
    return tags


def _ended(tags: "TagData", why: str) -> "TagData":
    return replace(tags, reading={**tags.reading, _LABEL: f"{tags.study_end}, {why}"})


def _stray_last_dates(tags: "TagData", future: bool) -> Fault | None:
    """Find a few dates that lie years after all the rest, or any in the `future`."""
    out, back = tags.releases, tags.returns[tags.returns["first_day"] <= tags.study_end]
    if out.empty:
        return None
    days, n = as_days(pd.concat([out["first_day"], back["first_day"]])), len(out)
    # A row of releases is one entry however many fish it holds, but each return was seen apart.
    weight = np.concatenate([days[:n] <= tags.study_end, back["count"]], dtype=np.float32)
    # A trip's date is typed once and copied down, so with no return after it, it is one entry.
    unseen = np.flatnonzero(days[:n] > (days[n:].max() if len(back) else days.max()))
    once = weight.copy()
    once[unseen[pd.Series(days[unseen]).duplicated()]] = 0
    lone, today = lone_dates(days, once, least=1), np.datetime64("today")
    late = days >= days[lone].min() if len(lone) else np.zeros(len(days), dtype=bool)
    how = "lies years after all others, which end on"
    # A plan has no returns yet, or none but invented ones.
    if future and (days[n:] <= today).any() and (~late & (days > today + ONE_DAY)).any():
        late, how = days > today + ONE_DAY, "is in the future. The others end on"
    if not (stray := late & (weight > 0)).any():
        return None
    rest = as_days(pd.concat([out["last_day"], back["last_day"]]))[~late].max()
    rows = {tags.source: out["row"][stray[:n]].to_numpy()}
    rows[tags.returns_source] = np.append(
        rows.get(tags.returns_source, np.zeros(0, np.int64)), back["row"][stray[n:]]
    )
    places = [
        spell_rows(np.unique(each), 5) + (f" of {name}" if len(rows) > 1 else "")
        for name, each in rows.items()
        if len(each)
    ]
    fish = np.union1d(np.flatnonzero(stray[:n]), back["release"][stray[n:]])
    remedy = f'Correct the date, or say study_end = "{rest}" if that was the last day.'
    if tags.study_end <= today:
        remedy += f' If returns were sought all along, say study_end = "{tags.study_end}".'
    return Fault(
        "study end",
        f"The date in {' and '.join(places)} ({days[stray].max()}) {how} {rest}, and the study is "
        f"taken to run until {tags.study_end}. {_INFLATES}",
        remedy,
        out["row"].to_numpy()[fish],
        (rest + ONE_DAY, tags.study_end),
    )


def lone_dates(days: Any, weight: NDArray[np.float32], least: int) -> NDArray[np.intp]:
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


def stops_abruptly(tags: "TagData", watched_until: pd.Timestamp) -> Fault | None:
    """Find returns that stop dead while fish are still being followed, as after a mistyped year."""
    seen = tags.returns[tags.returns["first_day"] <= tags.study_end]
    count = seen.groupby("last_day")["count"].sum()
    bulk = count[count[::-1].cumsum()[::-1] > _LONE]
    if bulk.empty:
        return None
    last, year = bulk.index[-1], pd.Timedelta(days=366)
    later = seen[seen["last_day"] > last]
    days = pd.DatetimeIndex([last, *count.index[len(bulk) :], pd.Timestamp(tags.study_end)])
    silent = np.flatnonzero(days[1:] - days[:-1] > year)
    busy = bulk[bulk.index > last - year / 4].sum() >= 20
    if not (busy and len(silent) and watched_until > last + year / 2):
        return None
    rows = f", but for {spell_rows(np.unique(later['row']))}" if len(later) else ""
    end, resumed = as_days(pd.Series(days[silent[0] : silent[0] + 2]))
    return Fault(
        "study end",
        f"Returns stop abruptly after {last:%Y-%m-%d}{rows}, yet the study is taken to run until "
        f"{tags.study_end}. {_INFLATES}",
        f'Check the last dates, and say study_end = "{end}" if that was the last day. If returns '
        f'were sought all along, say study_end = "{tags.study_end}".',
        span=(end + ONE_DAY, resumed - ONE_DAY),
    )


def unexplained_end(tags: "TagData") -> Fault | None:
    """Return the fault of returns that stop abruptly, where nobody has said when the study ended.

    A stray date that explains it is a fault of its own. An end that was set by fish which are not
    selected shows that returns were still being taken.
    """
    own = any((each["last_day"] == tags.study_end).any() for each in (tags.releases, tags.returns))
    guessed = own and _LAST_DATE in tags.reading.get(_LABEL, "")
    if not guessed or any(fault.kind == "study end" for fault in tags.faults):
        return None
    found = stops_abruptly(tags, pd.Timestamp(tags.study_end))
    # A shorter silence may be a poor season or a closure, and is only warned of.
    return found if found and found.span and found.span[1] - found.span[0] > 2 * _YEAR else None
