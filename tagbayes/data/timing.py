"""When each fish was released, how long it was followed, and in which period it came back."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.dates import ONE_DAY, as_days, month_number
from tagbayes.data.periods import DAYS_A_YEAR, Step, decimal_years
from tagbayes.data.tags import TagData

#: Times (years) closer than this are the same moment.
INSTANT = 1e-9
#: The period of a return whose date is missing or too vague.
UNDATED = -1
#: The column of the releases, if any, with the years for which their returns were recorded.
FOLLOWED = "years_followed"


@dataclass(frozen=True)
class Clock:
    """The rules that turn dates into periods since release.

    Attributes
    ----------
    step : Step
        The length of a period.
    horizon : int
        Periods followed, counting the release period.
    release_at : {"middle", "start"}
        Where a release known only to its month, quarter or year is placed.
    liberty : bool
        Whether fish released on a known day count whole periods from that day. Other fish
        count calendar periods, of which the first is cut short.
    """

    step: Step
    horizon: int
    release_at: Literal["middle", "start"]
    liberty: bool

    def describe_releases(self, tags: TagData) -> dict[str, str]:
        """Say where releases known only to their period are placed, if there are any."""
        days = (tags.releases["last_day"] - tags.releases["first_day"]).dt.days.max()
        if not days:
            return {}
        span = "year" if days > 300 else "quarter" if days > 31 else "month"
        other = "middle" if self.release_at == "start" else "start"
        return {
            "Releases": f"those known only to their {span} are placed at its {self.release_at}; "
            f'the alternative is release_at = "{other}"'
        }

    def time_releases(self, tags: TagData) -> pd.DataFrame:
        """Time each row of ``tags.releases``.

        Returns
        -------
        pandas.DataFrame
            ``start`` (calendar period of release), ``own_clock``, ``periods`` (the number
            observed, in whole or part) and, in years since release, ``turn`` (the end of that
            calendar period), ``first`` (the end of the fish's first period) and ``followed_for``
            (the end of observation).
        """
        first_day, last_day = (as_days(tags.releases[c]) for c in ("first_day", "last_day"))
        dated = first_day == last_day
        begins, ends = decimal_years(first_day, 0.0), decimal_years(last_day, 1.0)
        released = np.where(dated | (self.release_at == "middle"), (begins + ends) / 2, begins)
        start = self.step.period(first_day)
        turn = self.step.begins(start + 1) - released
        own_clock = dated & self.liberty
        first = np.where(own_clock, self.step.years, turn)

        end = self.last_day_watched(tags)
        followed = np.where(
            own_clock,
            ((end - first_day).astype(np.int64) + 0.5) / DAYS_A_YEAR,
            np.where(last_day <= end, decimal_years(np.array([end]), 1.0) - released, 0.0),
        )
        followed = np.minimum(followed, first + (self.horizon - 1) * self.step.years)
        if FOLLOWED in tags.releases:
            followed = np.fmin(followed, begins + tags.releases[FOLLOWED].to_numpy() - released)
        periods = np.ceil((followed - first - INSTANT) / self.step.years).astype(np.int64) + 1
        timing = {"start": start, "turn": turn, "first": first, "followed_for": followed}
        periods = np.where(followed > INSTANT, periods, 0)
        return pd.DataFrame(timing | {"own_clock": own_clock, "periods": periods}).round(11)

    def time_returns(self, tags: TagData, timing: pd.DataFrame) -> NDArray[np.int64]:
        """Return each return's period since release, from 0, or `UNDATED`.

        Returns after the horizon or the study's end are put at `horizon`.
        """
        release = tags.returns["release"].to_numpy()
        released = as_days(tags.releases["first_day"])[release]
        first, last = (as_days(tags.returns[c]) for c in ("first_day", "last_day"))
        own_clock = timing["own_clock"].to_numpy()[release]
        known = np.where(
            own_clock,
            ~np.isnat(first) & (month_number(last) - month_number(first) < self.step.months),
            self.step.resolves(first, last),
        )
        first, last = np.where(known, first, released), np.where(known, last, released)
        # A recapture known only to its month stands at the middle of the days it could be.
        days = (np.maximum(first, released) - released + (last - released)).astype(np.int64) / 2
        period = np.where(
            own_clock,
            np.floor(days / DAYS_A_YEAR / self.step.years).astype(np.int64),
            self.step.period(first) - timing["start"].to_numpy()[release],
        )
        period = np.where(first > self.last_day_watched(tags), self.horizon, period)
        return np.where(known, np.minimum(period, self.horizon), UNDATED)

    def last_day_watched(self, tags: TagData) -> np.datetime64:
        """Return the study's end, moved back to before any return's span that it cuts."""
        first, last = (as_days(tags.returns[c]) for c in ("first_day", "last_day"))
        cut = self.step.resolves(first, last) & (first <= tags.study_end) & (last > tags.study_end)
        return first[cut].min() - ONE_DAY if cut.any() else tags.study_end
