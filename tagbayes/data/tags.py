"""Validated tag releases and returns."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.atomic import replacing
from tagbayes.data.dates import as_days, read_date, write_dates
from tagbayes.data.table import plain_label
from tagbayes.errors import InputError, listing, located, unknown

#: The programme of fish whose data name none.
ONLY_PROGRAMME = "all"


@dataclass(frozen=True, eq=False, repr=False)
class TagData:
    """Tag releases and returns, as `tagbayes.read_tags` gives them.

    Methods return new objects. A date is held as the first and last day that it may stand for.

    Attributes
    ----------
    releases : pandas.DataFrame
        A row for each fish or batch of like fish: ``programme``, ``parent_programme`` (its name
        before any split), ``region``, ``event``, ``tag_type`` ('' where not given), ``tags``
        (1 or 2), ``first_day``, ``last_day``, ``length`` (cm; a bin's midpoint) and ``count``.
    returns : pandas.DataFrame
        ``release`` (a row number of `releases`), ``first_day``, ``last_day`` (NaT if undated),
        ``fleet``, ``length`` (cm, at recapture) and ``count``.
    study_end : numpy.datetime64
        The last day on which a return could have been seen.
    adjusted : bool
        Whether releases are already reduced for initial shedding and tagging mortality.
    simulated : bool
        Whether the returns are simulated.
    source : str
        The name of the file that was read.
    notes : tuple of str
        What the reader set aside or changed, and why.
    truth : xarray.Dataset or None
        The parameters behind data that `simulate` has just made.
    """

    releases: pd.DataFrame
    returns: pd.DataFrame
    study_end: np.datetime64
    adjusted: bool = False
    simulated: bool = False
    source: str = ""
    notes: tuple[str, ...] = ()
    truth: Any = None

    @property
    def programmes(self) -> list[str]:
        """Names of the programmes, in order of first release."""
        first = self.releases.groupby("programme")["first_day"].min()
        return list(first.sort_values(kind="stable").index)

    @property
    def n_released(self) -> float:
        """Number of fish released."""
        return float(self.releases["count"].sum())

    @property
    def n_returned(self) -> float:
        """Number of fish returned, dated or not."""
        return float(self.returns["count"].sum())

    def select(
        self,
        *,
        region: Any = None,
        programme: Any = None,
        event: Any = None,
        tag_type: Any = None,
        released_from: Any = None,
        released_until: Any = None,
    ) -> "TagData":
        """Keep some releases, with all their returns wherever they were caught.

        Parameters
        ----------
        region, programme, event, tag_type : label or list of labels, optional
            The releases to keep.
        released_from, released_until : year or date, optional
            Inclusive limits on the release date.
        """
        keep = np.ones(len(self.releases), dtype=bool)
        applied = []
        labels = {"region": region, "programme": programme, "event": event, "tag_type": tag_type}
        limits = {"released_from": released_from, "released_until": released_until}
        for name, value in (labels | limits).items():
            if value is None:
                continue
            applied.append(f"{name} = {value}")
            remaining = self.releases[keep]
            with located(f"Selecting {applied[-1]}"):
                keep &= self._labelled(name, value) if name in labels else self._dated(name, value)
            if not self.releases["count"][keep].sum() > 0:
                held = (
                    f"have {name} {listing(sorted(set(remaining[name])))}"
                    if name in labels
                    else f"were released from {remaining['first_day'].min():%Y-%m-%d} "
                    f"to {remaining['last_day'].max():%Y-%m-%d}"
                )
                raise InputError(
                    f"No fish in {self.source} match {' and '.join(applied)}. Before that last "
                    f"condition, the fish {held}. Widen the selection."
                )
        return self.keep(keep)

    def split(self, at: Mapping[str, Any] | None = None, /, **named: Any) -> "TagData":
        """Divide programmes by release date into NAME-early and NAME-late.

        Parameters
        ----------
        at : mapping of programme to year or date
            The start of each late part, as in ``split({"PTTP": 2011})`` or ``split(PTTP=2011)``.
        """
        programme = self.releases["programme"].copy()
        for name, date in {**(at or {}), **named}.items():
            with located(f"Splitting {name} at {date}"):
                if name not in self.programmes:
                    raise unknown("programme", name, self.programmes)
                own = (programme == name).to_numpy()
                late = self._dated("released_from", date)
                if late[own].all() or not late[own].any():
                    days = self.releases["first_day"][own]
                    raise InputError(
                        f"one part would have no fish. Choose a date after {days.min():%Y-%m-%d} "
                        f"and up to {days.max():%Y-%m-%d}."
                    )
                if taken := {f"{name}-early", f"{name}-late"} & set(programme):
                    raise InputError(f"{listing(sorted(taken))} already exists. Rename it.")
            programme[own] = np.where(late[own], f"{name}-late", f"{name}-early")
        return replace(self, releases=self.releases.assign(programme=programme))

    def group_fleets(self, groups: Mapping[str, Any]) -> "TagData":
        """Merge fleets, as in ``group_fleets({"purse seine": [14, 15], "other": "rest"})``.

        The group given as "rest" takes every fleet that no other group names; without one,
        those fleets keep their labels.
        """
        fleets = sorted(set(self.returns["fleet"]) - {""})
        merged: dict[str, str] = {}
        rest = None
        for group, members in groups.items():
            if isinstance(members, str) and members == "rest":
                rest = group
                continue
            for fleet in _labels(members):
                if merged.setdefault(fleet, group) != group:
                    raise InputError(
                        f"fleets: {fleet!r} is in both {merged[fleet]!r} and {group!r}. "
                        "Keep it in one group."
                    )
            if not set(_labels(members)) & set(fleets):
                with located(f"fleets.{group}"):
                    raise unknown("fleet", members, fleets)
        names = {"": ""} | {fleet: merged.get(fleet, rest or fleet) for fleet in fleets}
        fleet = self.returns["fleet"].map(names).astype("str")
        return replace(self, returns=self.returns.assign(fleet=fleet))

    def keep(self, rows: NDArray[np.bool_]) -> "TagData":
        """Keep the marked rows of `releases`, with their returns."""
        returns = self.returns[rows[self.returns["release"].to_numpy()]]
        renumbered = (np.cumsum(rows) - 1)[returns["release"].to_numpy()]
        return replace(
            self,
            releases=self.releases[rows].reset_index(drop=True),
            returns=returns.assign(release=renumbered).reset_index(drop=True),
        )

    def returned(self) -> NDArray[np.float64]:
        """Return the number of returns from each row of `releases`."""
        return np.bincount(self.returns["release"], self.returns["count"], len(self.releases))

    def by_programme(self) -> pd.DataFrame:
        """Tabulate releases, returns, years and release lengths (cm) by programme."""
        table = (
            self.releases.assign(returned=self.returned(), year=self.releases["first_day"].dt.year)
            .groupby("programme")
            .agg(
                released=("count", "sum"),
                returned=("returned", "sum"),
                first_year=("year", "min"),
                last_year=("year", "max"),
                shortest=("length", "min"),
                longest=("length", "max"),
            )
        )
        return table.loc[self.programmes]

    def to_frame(self) -> pd.DataFrame:
        """Return a table that `read_tags` reads, with a row for each batch of like fish."""
        released = self.releases
        fish = released[["programme", "region", "event", "tag_type", "tags"]].assign(
            release_date=write_dates(as_days(released["first_day"]), as_days(released["last_day"])),
            release_length=released["length"],
        )
        back = self.returns
        returned = fish.iloc[back["release"]].assign(
            recovered=1,
            recapture_date=write_dates(as_days(back["first_day"]), as_days(back["last_day"])),
            recapture_length=back["length"].to_numpy(),
            fleet=back["fleet"].to_numpy(),
            count=back["count"].to_numpy(),
        )
        at_large = fish.assign(
            recovered=0, recapture_date="", fleet="", count=released["count"] - self.returned()
        )
        frame = pd.concat([returned, at_large[at_large["count"] > 0]]).sort_index(kind="stable")
        blank = (frame.isna() | (frame == "")).all()
        frame = frame.drop(columns=[c for c in frame if blank[c] and c != "recapture_date"])
        marks = {name: 1 for name in ("adjusted", "simulated") if getattr(self, name)}
        return frame.assign(**marks, study_end=str(self.study_end)).reset_index(drop=True)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `to_frame` to a CSV file."""
        with replacing(path) as scratch:
            self.to_frame().to_csv(scratch, index=False, float_format="%.12g")

    def __repr__(self) -> str:
        return (
            f"<TagData{' (simulated)' * self.simulated}: {self.n_released:,.0f} released, "
            f"{self.n_returned:,.0f} returned; programmes {listing(self.programmes)}>"
        )

    def _labelled(self, name: str, value: Any) -> NDArray[np.bool_]:
        columns = [name, "parent_programme"] if name == "programme" else [name]
        held = sorted(set(self.releases[columns].to_numpy().ravel()) - {""})
        for label in _labels(value):
            if label not in held:
                raise InputError(
                    f"no fish in {self.source} have this {name}. {unknown(name, label, held)}"
                )
        return self.releases[columns].isin(_labels(value)).any(axis=1).to_numpy()

    def _dated(self, limit: str, date: Any) -> NDArray[np.bool_]:
        earliest, latest = read_date(date)
        first, last = as_days(self.releases["first_day"]), as_days(self.releases["last_day"])
        # A release known only to its period falls on the side that holds the period's middle.
        middle = first + (last - first) // 2
        return middle >= earliest if limit == "released_from" else middle <= latest


def tag_data(releases: dict[str, Any], returns: dict[str, Any], **details: Any) -> TagData:
    """Assemble tag data from a reader's columns, filling in the optional ones."""
    released = pd.DataFrame(
        {"programme": ONLY_PROGRAMME, "region": "", "event": "", "tag_type": "", "tags": 1}
        | releases
    ).astype(dict.fromkeys(["programme", "region", "event", "tag_type"], "str"))
    released.insert(1, "parent_programme", released["programme"])
    returned = pd.DataFrame({"fleet": "", "length": np.nan} | returns).astype({"fleet": "str"})
    days = np.concatenate([as_days(released["last_day"]), as_days(returned["last_day"])])
    details.setdefault("study_end", np.nanmax(days))
    return TagData(released, returned, **details)


def _labels(value: Any) -> list[str]:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return [plain_label(label) for label in (value if several else [value])]
