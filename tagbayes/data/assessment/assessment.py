"""The data of a stock assessment, as tidy tables."""

import json
import os
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.atomic import replace_together, write_text
from tagbayes.data.account import Account
from tagbayes.data.assessment.biology import Biology
from tagbayes.data.tables.csv_writer import write_csv
from tagbayes.data.tags import TagData
from tagbayes.document import displayed
from tagbayes.errors import InputError

#: The columns that name one fishery's record for one period.
RECORD = ["fishery", "year", "period"]
#: Each table's columns.
TABLES = {
    "fisheries": ["fishery", "region", "unit"],
    "catch": [*RECORD, "catch", "effort", "precision"],
    "lengths": [*RECORD, "length", "count"],
    "weights": [*RECORD, "weight", "count"],
    "ages": [*RECORD, "length", "age_class", "count", "multiplier"],
    "reporting": ["programme", "region", "year", "period", "fishery", "group", "mean", "sd"],
}
_MOST_BINS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """Catch, effort, sizes, ages and tags, as `tagbayes.read_assessment` gives them.

    A ``period`` counts from 1 within its ``year``. Lengths (cm) and weights (kg) are the lower
    edges of their bins. Where each record stands for a whole step, its year and period are those
    in which its age classes began.

    Attributes
    ----------
    fisheries : pandas.DataFrame
        Each ``fishery``'s ``region``, and the ``unit`` of its catch: "tonnes" or "number".
    catch : pandas.DataFrame
        The ``catch`` and ``effort`` of each period that had fishing, NaN if unknown, and any
        ``precision`` of that effort.
    lengths, weights : pandas.DataFrame
        The ``count`` in each bin that has any.
    ages : pandas.DataFrame
        The ``count`` by ``length`` and ``age_class`` (from 1), and its sample's ``multiplier``.
    reporting : pandas.DataFrame
        The ``group`` that shares a reporting rate, with its prior's ``mean`` and ``sd``, for each
        ``fishery`` and release. A blank ``programme``, ``region``, ``year`` or ``period`` matches
        any. An sd of 0 fixes the rate.
    biology : Biology
    tags : TagData or None
    source, notes, warnings, simulated, truth
        As in `TagData`.
    run : dict
        The ``settings`` and ``priors`` that the flags of a named ``.par`` file give the model.
    """

    fisheries: pd.DataFrame
    catch: pd.DataFrame
    lengths: pd.DataFrame
    weights: pd.DataFrame
    ages: pd.DataFrame
    reporting: pd.DataFrame
    biology: Biology
    tags: TagData | None = None
    source: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    truth: Any = None
    run: dict[str, Any] = field(default_factory=dict)

    @property
    def weight_bins(self) -> tuple[float, int, float]:
        """The bins of the biology, or else those that span the samples of weight."""
        if self.biology.weight_bins:
            return self.biology.weight_bins
        edges = np.unique(self.weights["weight"])
        width = float(np.diff(edges).min()) if len(edges) > 1 else 1.0
        if (count := round(np.ptp(edges) / width) + 1) > _MOST_BINS:
            raise InputError(
                f"The weights of {self.source} are not the lower edges of even bins. Give "
                "weight_bins in the biology, as [first edge, number, width]."
            )
        return float(edges[0]), max(count, 2), width

    @property
    def account(self) -> Account:
        """The account of the tagged fish."""
        return self.tags.account if self.tags else Account(0.0, 0.0)

    def obstacles(self) -> list[str]:
        """Name whatever in the layout of these data the integrated model cannot fit."""
        b, found = self.biology, []
        if b.records_a_year != b.periods_a_year:
            found.append(f"records by {b.record_step} and age classes a {b.step} wide")
        if not all(map(all, b.recruiting)):
            found.append("a season in which some region has no recruits")
        # Tags are counted by the calendar, and a quarter's are dated to its second month.
        if self.tags and b.months_late > (b.step == "quarter"):
            found.append(f"tags, and age classes that begin in month {b.recruitment_month}")
        return found

    def select(self, **selection: Any) -> "Assessment":
        """Keep some of the tag releases, as `TagData.select` does. All other data stay."""
        return replace(self, tags=self.tags.select(**selection)) if self.tags else self

    def until(self, year: int) -> "Assessment":
        """Keep the records to the end of a year. The model then uses no later tags or returns."""
        dated = (name for name in TABLES if name not in ("fisheries", "reporting"))
        tables = {n: t[t["year"] <= year] for n in dated for t in [getattr(self, n)]}
        some = self.tags and (self.tags.releases["first_day"].dt.year <= year).any()
        kept = {name: table.reset_index(drop=True) for name, table in tables.items()}
        return replace(self, **kept, tags=self.tags if some else None)

    def by_fishery(self) -> pd.DataFrame:
        """Tabulate each fishery's records, total catch, records with effort and length samples."""
        sums = {
            "records": ("year", "size"),
            "catch": ("catch", "sum"),
            "efforts": ("effort", "count"),
        }
        table = self.catch.groupby("fishery").agg(**sums)
        table["length_samples"] = self.lengths[RECORD].drop_duplicates().groupby("fishery").size()
        table = table.reindex(self.fisheries["fishery"]).fillna(0).round().astype(int)
        return self.fisheries.join(table, on="fishery")

    def to_csv(self, folder: str | os.PathLike[str]) -> None:
        """Write a CSV file for each table, and biology.toml, which `read_assessment` reads."""
        tables = {name: getattr(self, name) for name in TABLES}
        if self.simulated:
            tables["catch"] = self.catch.assign(simulated=1)
        tables["tags"] = None if self.tags is None else self.tags.to_frame()
        kept = {name: t for name, t in tables.items() if t is not None and not t.empty}
        writers = {f"{n}.csv": partial(write_csv, t, float_format="%.12g") for n, t in kept.items()}
        given = self.biology.model_dump(exclude_defaults=True)
        lines = (
            f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in given.items()
        )
        out = Path(folder).expanduser()
        replace_together(out, writers | {"biology.toml": partial(write_text, "".join(lines))})
        for name in tables.keys() - kept.keys():
            (out / f"{name}.csv").unlink(missing_ok=True)

    def _repr_html_(self) -> str:
        return displayed(self, self.by_fishery())

    def __repr__(self) -> str:
        years = self.catch["year"]
        return (
            f"<Assessment{' (simulated)' * self.simulated}: {len(self.fisheries)} fisheries in "
            f"{len(self.biology.regions)} regions, {years.min()}-{years.max()}>"
        )


def tidy(name: str, columns: Any = None) -> pd.DataFrame:
    """Return a table with its standard columns and types; an empty one if there are no columns."""
    frame = pd.DataFrame(columns).reindex(columns=TABLES[name]).reset_index(drop=True)
    labels = {"fishery", "region", "unit", "programme", "group"} & set(frame)
    whole = {"year", "period", "age_class"} & set(frame) if name != "reporting" else set()
    kinds = {c: "str" if c in labels else "int64" if c in whole else "float64" for c in frame}
    return frame.astype(kinds).fillna(dict.fromkeys(labels, ""))
