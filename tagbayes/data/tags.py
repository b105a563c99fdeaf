"""Validated tag releases and returns."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from tagbayes.atomic import replacing
from tagbayes.data.account import Account, Entry, Treatment
from tagbayes.data.dates import ONE_DAY, as_days
from tagbayes.data.fates import RELEASED, RELEASED_TAGGED, has_fate
from tagbayes.data.faults import Fault, standing
from tagbayes.data.other_columns import OtherColumns, copy_columns, usable_names
from tagbayes.data.periods import DAYS_A_YEAR, Step
from tagbayes.data.readers.columns import Columns
from tagbayes.data.readers.mfcl_writer import format_tag_file
from tagbayes.data.readers.table_writer import as_table
from tagbayes.data.reading import Reading
from tagbayes.data.remarks import narrow_remarks
from tagbayes.data.repeats import Repeats
from tagbayes.data.selection import describe_held, label_keys, meets
from tagbayes.data.study_end import without_stray_end
from tagbayes.data.tables.csv_writer import write_csv
from tagbayes.data.tables.table import label_key
from tagbayes.data.unrecorded import describe_unrecorded
from tagbayes.document import displayed
from tagbayes.errors import InputError, TagBayesWarning, listing, located, unknown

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
        before any split), ``region``, ``event``, ``tag_type``, ``species`` ('' where not given),
        ``tags`` (1 or 2), ``first_day``, ``last_day``, ``length`` (cm; a bin's midpoint),
        ``count``, ``group`` (an assessment file's release group, or 0) and its ``row`` in the file;
        where it is known, the ``release_age`` (years) on ``first_day``, with the years
        ``since_birthday`` to add if a table gave whole years; where amounts differ among
        tags, the ``reward`` (0 for none); and any columns that `with_columns` has added.
    returns : pandas.DataFrame
        ``release`` (a position in `releases`), ``first_day``, ``last_day`` (NaT if undated),
        ``fleet``, ``species``, ``length`` (cm, at recapture), ``count`` and ``row``; and, where
        the table gives them, the ``tags`` left and, in place of dates, ``years_at_liberty``.
        Where only part of the catch was searched, each tag stands for ``expansion`` returns.
        Where the data tell where tags were recaptured, each has a ``region``, or ''.
        If any fish was let go, each has a ``fate``: "kept", "released" (with its tag removed),
        "released with tag" (after which it may have further returns) or '' if it is not known.
    account : Account
        What was read, and what was set aside and why.
    study_end : numpy.datetime64
        The last day on which a return could have been seen.
    adjusted : bool
        Whether releases are already reduced for initial shedding and tagging mortality.
    simulated : bool
        Whether the returns are simulated.
    source, returns_source : str
        The names of the files that the releases and the returns came from.
    notes, warnings : tuple of str
        How anything doubtful was read, and what looks wrong.
    length_bins : tuple or None
        For binned lengths: the first lower edge and the number of bins (0 if unknown), and width.
    columns : Columns or None
        The table of releases that was read, whose other columns `select` can use.
    truth : xarray.Dataset or None
        The parameters behind data that `simulate` has just made.
    reading : mapping of str to str
        Which column became what, which were not used, the unit of length and what set the end.
    release_at : {"middle", "start"}
        Where models place, by default, a release known only to its period.
    repeats : Repeats or None
        The rows set aside for repeating a tag number, which a selection can bring back.
    year_starts : int
        The month (1 to 12) in which a fishing year begins.
    others : OtherColumns or None
        The cells behind `other_columns`.
    faults : tuple of Fault
        What the reader found that would bias M. A model's ``faults()`` lists all that stop its fit.
    accepted : tuple of str
        The kinds of fault that the setting ``accept`` names.
    unrecorded : tuple of (str, str)
        The first and last day of each period in which returns were not recorded.
    """

    releases: pd.DataFrame
    returns: pd.DataFrame
    account: Account
    study_end: np.datetime64
    adjusted: bool = False
    simulated: bool = False
    source: str = ""
    returns_source: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    length_bins: tuple[float, int, float] | None = None
    columns: Columns | None = None
    truth: Any = None
    reading: Reading = field(default_factory=dict)
    release_at: Literal["middle", "start"] = "middle"
    repeats: Repeats | None = None
    year_starts: int = 1
    others: OtherColumns | None = None
    faults: tuple[Fault, ...] = ()
    accepted: tuple[str, ...] = ()
    unrecorded: tuple[tuple[str, str], ...] = ()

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
        """Number of returns, dated or not."""
        return float(self.returns["count"].sum())

    @property
    def dated(self) -> bool:
        """Whether the data have dates, and not just times at liberty."""
        return "years_at_liberty" not in self.returns

    @property
    def dated_to_years(self) -> bool:
        """Whether every release is known only to its year."""
        return bool(((self.releases["last_day"] - self.releases["first_day"]).dt.days > 300).all())

    @property
    def other_columns(self) -> list[str]:
        """Names of the columns of the releases that a formula could use, such as sex or lake."""
        return usable_names(self)

    def with_columns(self, names: str | Iterable[str]) -> "TagData":
        """Copy some of the `other_columns` into `releases`, under the names given.

        A name matches its heading whatever the letter case, spacing and unit. A column of numbers
        becomes floats, with NaN where one is missing, and any other becomes labels, with ''.
        Names that `releases` already has are left as they are.
        """
        return copy_columns(self, [names] if isinstance(names, str) else names)

    def without_idle_columns(self) -> "TagData":
        """Drop the fates if no fish was let go, and the rewards if they are all alike."""
        releases, returns = self.releases, self.returns
        if "fate" in returns and not has_fate(returns, RELEASED, RELEASED_TAGGED).any():
            returns = returns.drop(columns="fate")
        if "reward" in releases and releases["reward"].nunique() < 2:
            releases = releases.drop(columns="reward")
        return replace(self, releases=releases, returns=returns)

    def years(self, frame: pd.DataFrame) -> NDArray[np.int64]:
        """Return the fishing year of each of some releases or dated returns."""
        return Step("year", self.year_starts).period(as_days(frame["first_day"]))

    def years_at_liberty(self) -> NDArray[np.float64]:
        """Return each return's time at liberty; NaN unless both dates are known to the quarter."""
        if not self.dated:
            return np.asarray(self.returns["years_at_liberty"])
        middles = []
        for frame in (self.releases, self.returns):
            first, last = (
                as_days(frame[c]) - np.datetime64(0, "D") for c in ("first_day", "last_day")
            )
            middles.append(
                np.where(last - first < 92 * ONE_DAY, (first + last) / ONE_DAY / 2, np.nan)
            )
        return np.asarray(
            np.maximum(middles[1] - middles[0][self.returns["release"]], 0) / DAYS_A_YEAR
        )

    def select(
        self,
        *,
        region: Any = None,
        programme: Any = None,
        released_from: Any = None,
        released_until: Any = None,
        box: Mapping[str, Any] | None = None,
        where: Mapping[str, Any] | None = None,
        **columns: Any,
    ) -> "TagData":
        """Keep some releases, with all their returns wherever they were caught.

        Repeated tag numbers are looked for afresh, among the releases that are kept.

        Parameters
        ----------
        region, programme : label or list of labels, optional
            The releases to keep. Letter case is ignored.
        released_from, released_until : year or date, optional
            Inclusive limits on the release date.
        box : mapping, optional
            Release positions, as in ``{"latitude": [-10, 5], "longitude": [140, 165]}``.
            Longitude runs eastward from the first to the second.
        where : mapping, optional
            Conditions on any other columns, by heading: a label, a list of labels, or inclusive
            limits such as ``{"min": 40, "max": 70}``.
        **columns
            The same by keyword, as in ``species="BET"``.
        """
        named = {"region": region, "programme": programme or columns.pop("program", None)}
        named |= {"released_from": released_from, "released_until": released_until, "box": box}
        conditions = {
            n: c for n, c in (named | columns | {**(where or {})}).items() if c is not None
        }
        selected = self._with_repeats(lambda tags: tags._select(conditions, self.repeats))
        return without_stray_end(narrow_remarks(self, selected)).without_idle_columns()

    def _with_repeats(self, change: "Callable[[TagData], TagData]") -> "TagData":
        """Make a change to the rows that repeat a tag number too, and then settle them again."""
        if self.repeats is None or self.columns is None:
            return replace(change(self), repeats=None)
        return self.repeats.settle(change(self.repeats.restore(self)))

    def _select(self, conditions: Mapping[str, Any], repeats: Repeats | None) -> "TagData":
        marks = {}
        for name, condition in conditions.items():
            with located(f"Selecting {name} = {condition}"):
                marks[name] = meets(self, name, condition)
        tags, left, applied = self, np.ones(len(self.releases), dtype=bool), []
        if repeats and marks:
            tags = repeats.gather(tags, np.logical_and.reduce([*marks.values()]))
        for name, met in marks.items():
            applied.append(f"{name} = {conditions[name]}")
            if not self.releases["count"][left & met].sum() > 0:
                raise InputError(
                    f"No fish in {self.source} match {' and '.join(applied)}."
                    f"{describe_held(tags, name)} Widen the selection."
                )
            tags, left = tags.set_aside(~met[left], f"not selected by {applied[-1]}"), left & met
        return tags

    def split(self, at: Mapping[str, Any] | None = None, /, **named: Any) -> "TagData":
        """Divide programmes by release date into NAME-early and NAME-late.

        Parameters
        ----------
        at : mapping of programme to year or date
            The start of each late part, as in ``split({"PTTP": 2011})`` or ``split(PTTP=2011)``.
        """
        dates = {**(at or {}), **named}
        return self._with_repeats(lambda tags: tags._split(dates)) if dates else self

    def _split(self, dates: Mapping[str, Any]) -> "TagData":
        programme = self.releases["programme"].copy()
        for name, date in dates.items():
            with located(f"Splitting {name} at {date}"):
                names = [p for p in self.programmes if label_key(p) == label_key(name)]
                if not names:
                    raise unknown("programme", name, self.programmes)
                name = names[0]
                own = (programme == name).to_numpy()
                late = meets(self, "released_from", date)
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
        return self._with_repeats(lambda tags: tags._group_fleets(groups))

    def _group_fleets(self, groups: Mapping[str, Any]) -> "TagData":
        fleets = sorted(set(self.returns["fleet"].unique()) - {""})
        merged: dict[str, str] = {}
        rest = None
        for group, members in groups.items():
            if isinstance(members, str) and members == "rest":
                rest = group
                continue
            for fleet in label_keys(members):
                if merged.setdefault(fleet, group) != group:
                    raise InputError(
                        f"fleets: {fleet!r} is in both {merged[fleet]!r} and {group!r}. "
                        "Keep it in one group."
                    )
            if not set(label_keys(members)) & set(label_keys(fleets)):
                with located(f"fleets.{group}"):
                    raise unknown("fleet", members, fleets)
        names = {"": ""} | {fleet: merged.get(label_key(fleet), rest or fleet) for fleet in fleets}
        fleet = self.returns["fleet"].map(names).astype("str")
        return replace(self, returns=self.returns.assign(fleet=fleet))

    def set_aside(self, marked: Any, reason: str) -> "TagData":
        """Drop the marked releases with their returns, and enter them in the account."""
        marked = np.asarray(marked)
        return self.remark(marked, reason, "set aside").keep(~marked) if marked.any() else self

    def set_aside_returns(self, marked: Any, reason: str) -> "TagData":
        """Drop the marked returns, and enter them in the account."""
        if not np.any(marked):
            return self
        returns = self.returns[~np.asarray(marked)].reset_index(drop=True)
        return replace(self.remark_returns(marked, reason, "set aside"), returns=returns)

    def remark(self, marked: Any, reason: str, treatment: Treatment = "kept") -> "TagData":
        """Enter the marked releases in the account."""
        if not (marked := np.asarray(marked)).any():
            return self
        fish, rows = (self.releases[column].to_numpy()[marked] for column in ("count", "row"))
        returned = self.returns["count"][marked[self.returns["release"]]].sum()
        entry = Entry(treatment, reason, float(fish.sum()), float(returned), self.source, rows)
        return replace(self, account=self.account.plus(entry))

    def remark_returns(self, marked: Any, reason: str, treatment: Treatment = "kept") -> "TagData":
        """Enter the marked returns in the account."""
        count, rows = (self.returns[c].to_numpy()[np.asarray(marked)] for c in ("count", "row"))
        entry = Entry(treatment, reason, 0.0, float(count.sum()), self.returns_source, rows)
        return replace(self, account=self.account.plus(entry))

    def keep(self, rows: NDArray[np.bool_]) -> "TagData":
        """Keep the marked releases with their returns, leaving the account as it is."""
        returns = self.returns[rows[self.returns["release"].to_numpy()]]
        renumbered = (np.cumsum(rows) - 1)[returns["release"].to_numpy()]
        return replace(
            self,
            releases=self.releases[rows].reset_index(drop=True),
            returns=returns.assign(release=renumbered).reset_index(drop=True),
            repeats=None,
        )

    def returned(self) -> NDArray[np.float64]:
        """Return the number of tags from each row of `releases` that came back for good.

        A recapture after which the fish swam on with its tag does not count.
        """
        final = self.returns["count"] * ~has_fate(self.returns, RELEASED_TAGGED)
        return np.bincount(self.returns["release"], final, len(self.releases))

    def recaptured(self) -> NDArray[np.float64]:
        """Return the number of returns, of any fate, from each row of `releases`."""
        return np.bincount(self.returns["release"], self.returns["count"], len(self.releases))

    def by_programme(self) -> pd.DataFrame:
        """Tabulate releases, returns, years and release lengths (cm) by programme."""
        table = (
            self.releases.assign(returned=self.returned(), year=self.years(self.releases))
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
        return as_table(self)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `to_frame` to a CSV file."""
        if (excess := np.maximum(self.returned() - self.releases["count"], 0).sum()) > 1e-9:
            caution = f"Where returns exceed releases, {excess:,.1f} fish are added to match them."
            warnings.warn(caution, TagBayesWarning, stacklevel=2)
        write_csv(self.to_frame(), path, float_format="%.12g")
        self._warn_of_lost_faults()

    def to_tag(self, path: str | os.PathLike[str], length_bin: float | None = None) -> None:
        """Write a MULTIFAN-CL .tag file, warning of anything that the format cannot hold.

        Parameters
        ----------
        path : path
            The file to write.
        length_bin : float, optional
            The width of its length bins (cm); by default the data's own, or 1.
        """
        self.require_dates("a .tag file")
        text, cautions = format_tag_file(self, length_bin)
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="utf-8", newline="\n")
        for caution in cautions:
            warnings.warn(caution, TagBayesWarning, stacklevel=2)
        self._warn_of_lost_faults()

    def _warn_of_lost_faults(self) -> None:
        """Warn of what the reader found or was told, which a file that is written does not hold."""
        faults = standing((fault for fault in self.faults if fault.bears_on(self)), self)
        cautions = [f"The file written may hide this fault. {fault}" for fault in faults]
        if self.unrecorded:
            when = describe_unrecorded(self)
            cautions += [f"The file written does not say that {when} was not recorded."]
        for caution in cautions:
            warnings.warn(caution, TagBayesWarning, stacklevel=3)

    def require_dates(self, purpose: str) -> None:
        """Refuse data that give only times at liberty."""
        if not self.dated:
            raise InputError(
                f"{self.source} gives times at liberty in place of dates, which {purpose} cannot "
                'use. Add release_date and recapture_date, or use kind "growth" or "shedding".'
            )

    def _repr_html_(self) -> str:
        return displayed(self, self.by_programme().reset_index() if self.dated else self.to_frame())

    def __repr__(self) -> str:
        return (
            f"<TagData{' (simulated)' * self.simulated}: {self.n_released:,.0f} released, "
            f"{self.n_returned:,.0f} returned; programmes {listing(self.programmes)}>"
        )


def tag_data(releases: dict[str, Any], returns: dict[str, Any], **details: Any) -> TagData:
    """Assemble tag data from a reader's columns, filling in the optional ones."""
    labels = {"programme": ONLY_PROGRAMME, "region": "", "event": "", "tag_type": "", "species": ""}
    released = _frame(labels, {"tags": 1, "group": 0} | releases)
    released.insert(1, "parent_programme", released["programme"])
    returned = _frame({"fleet": "", "species": ""}, {"length": np.nan} | returns)
    last_days = pd.Series([released["last_day"].max(), returned["last_day"].max()], dtype="M8[s]")
    details.setdefault("study_end", last_days.max())
    details["study_end"] = np.datetime64(details["study_end"], "D")
    details.setdefault("returns_source", details["source"])
    if "adjusted" not in details and (released["count"] != np.rint(released["count"])).any():
        details["adjusted"] = True
        details["notes"] = (
            *details.get("notes", ()),
            "Some releases are fractions of a fish, so they are taken to be already reduced for "
            "initial tag loss, as in assessment files. If they are not, set adjusted = false.",
        )
    account = Account(float(released["count"].sum()), float(returned["count"].sum()))
    return TagData(released, returned, account, **details)


def _frame(labels: dict[str, str], columns: dict[str, Any]) -> pd.DataFrame:
    size = len(columns["count"])

    def repeated(label: str) -> Any:
        ends = np.arange(size + 1) * len(label) if label else np.zeros(size + 1, dtype=np.int64)
        buffers = map(pa.py_buffer, (ends, label.encode() * size))
        return pd.array(pa.LargeStringArray.from_buffers(size, *buffers), "str")

    text = {
        name: pd.array(columns[name], "str") if name in columns else repeated(v)
        for name, v in labels.items()
    }
    return pd.DataFrame(text | columns | text, copy=False)
