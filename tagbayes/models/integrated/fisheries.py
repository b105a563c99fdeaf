"""An assessment's records in time order, and the groups that its fisheries fall into."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.assessment.assessment import RECORD, Assessment
from tagbayes.data.tables.table import label_key
from tagbayes.errors import InputError, listing, located, unknown
from tagbayes.models.integrated.settings import IntegratedSettings
from tagbayes.models.integrated.sizes import Sizes, bin_of

# Fewer records of effort than this are placeholders.
_FEW_EFFORTS = 8


class Fisheries:
    """The fisheries, and their data as arrays.

    Attributes
    ----------
    records : pandas.DataFrame
        By time and then region: the numbers of the ``fishery``, ``region`` and ``time`` (periods
        from the start of the first year), with ``catch``, ``effort`` and ``precision``.
    table : pandas.DataFrame
        For each fishery: its ``region``; whether its catch is ``in_weight``; whether it is an
        ``index``, its effort is ``used`` and ``weighted`` by precision, and its catchability
        ``walks`` or is ``seasonal``; whether its selectivity ``rises``; and the numbers of its
        selectivity ``curve``, ``size_group``, ``catchability`` group and ``return_group`` (-1 for
        none).
    sizes : dict of Sizes
        The samples of ``lengths``, and of any ``weights``.
    """

    def __init__(self, data: Assessment, s: IntegratedSettings) -> None:
        self.data, biology = data, data.biology
        self.names, self.notes = list(data.fisheries["fishery"]), list[str]()
        self.first_year, self.periods = int(data.catch["year"].min()), biology.periods_a_year
        region = pd.Index(biology.regions).get_indexer(data.fisheries["region"])
        fishery = pd.Index(self.names).get_indexer(data.catch["fishery"])
        time = self.time(data.catch["year"], data.catch["period"])
        records = data.catch.assign(number=fishery, region=region[fishery], time=time)
        records = records.sort_values(["time", "region", "number"], ignore_index=True)
        self._keys = pd.MultiIndex.from_frame(records[RECORD])
        effort = records["effort"].where((records["effort"] > 0) & (records["catch"] != 0))
        self.records = records.assign(fishery=records.pop("number"), effort=effort)
        self.times = int(time.max()) + 1
        self.years = [str(self.first_year + k) for k in range(-(-self.times // self.periods))]

        self.sizes = {}
        for measure in ("length", "weight")[: 1 + s.use_weights]:
            if (rows := getattr(data, f"{measure}s"))["count"].any():
                bins = data.weight_bins if measure == "weight" else biology.length_bins
                self.sizes[f"{measure}s"] = Sizes.of(measure, rows, self.record_of(rows), bins)
        if "lengths" not in self.sizes:
            raise InputError(f"{data.source} has no length samples, which selectivity needs.")
        self.table = pd.DataFrame(
            {"region": region, "in_weight": data.fisheries["unit"] == "tonnes"}
        )
        self._sort_fisheries(s)

    @property
    def starts(self) -> NDArray[np.int64]:
        """The first record of each (time, region), and the end of the last."""
        regions = len(self.data.biology.regions)
        place = self.records["time"] * regions + self.records["region"]
        return np.searchsorted(place, np.arange(self.times * regions + 1))

    def time(self, year: Any, period: Any) -> Any:
        """Return periods from the start of the first year."""
        return (year - self.first_year) * self.periods + period - 1

    def record_of(self, table: pd.DataFrame) -> NDArray[np.int64]:
        """Return the record of each row of a table of samples."""
        return np.asarray(self._keys.get_indexer(pd.MultiIndex.from_frame(table[RECORD])))

    def bin_of(self, lengths: Any) -> NDArray[np.int64]:
        """Return the bin that holds each length (cm), or the nearest."""
        return bin_of(lengths, self.data.biology.length_bins)

    def by_fishery(self, setting: str, given: Any, default: Any) -> NDArray[Any]:
        """Return each fishery's value of a setting: one for all, or a table with any default."""
        if not isinstance(given, Mapping):
            return np.full(len(self.names), given)
        own = {name: value for name, value in given.items() if name != "default"}
        values = dict(zip(self._numbers([*own], setting), own.values(), strict=True))
        return np.array([values.get(k, given.get("default", default)) for k in self.table.index])

    def of_records(self, column: str) -> NDArray[Any]:
        """Return a column of `table` for each record."""
        return np.asarray(self.table[column].to_numpy()[self.records["fishery"]])

    def members(self, column: str) -> list[str]:
        """Name each group in a column of `table` by its fisheries."""
        groups = pd.Series(self.names).groupby(self.table[column]).agg("+".join)
        return list(groups.drop(-1, errors="ignore"))

    def _sort_fisheries(self, s: IntegratedSettings) -> None:
        records, table = self.records, self.table

        def share(marks: Any) -> Any:
            return marks.groupby(records["fishery"]).mean().reindex(table.index, fill_value=0)

        known, counts = records["effort"].notna(), np.bincount(records["fishery"], None, len(table))
        efforts, dummy = share(known) * counts, share(records["catch"] == 1) == 1
        table["index"] = index = self._chosen(s, "index", dummy & (efforts > 0))
        usual = (efforts >= _FEW_EFFORTS) & (s.fishing == "effort" or not index.any())
        needed = share(known & records["catch"].isna()) > 0
        table["used"] = used = (self._chosen(s, "use_effort", usual) | needed | index) & (
            efforts > 0
        )
        table["weighted"] = ~index & (
            share(known & (records["precision"] > 0)) * counts > efforts / 2
        )
        fished = used & ~index
        table["walks"] = fished & ~self._chosen(s, "constant_catchability", table["weighted"])
        table["seasonal"] = fished & self._chosen(s, "seasonal_catchability", self.periods > 1)
        table["trends"] = fished & self._chosen(s, "trending_catchability", False)
        table["rises"] = self._chosen(s, "non_decreasing", ~table["in_weight"])
        table["catchability"] = self._grouped(s, "catchability", used)
        table["return_group"] = self._grouped(s, "return_groups", ~index)
        table["curve"] = self._borrowed(self._grouped(s, "selectivity", True))
        own = s.size_groups is not None
        table["size_group"] = self._grouped(s, "size_groups", True) if own else table["curve"]
        for group, alike, what in (
            ("curve", "rises", "non_decreasing"),
            ("catchability", "walks", "constant_catchability"),
            ("catchability", "trends", "trending_catchability"),
            ("catchability", "index", "index"),
        ):
            mixed = (table[table[group] >= 0].groupby(group)[alike].nunique() > 1).to_numpy()
            if mixed.any():
                raise InputError(
                    f"fisheries {self.members(group)[np.argmax(mixed)]} share their "
                    f"{'selectivity' if group == 'curve' else group}, but only some are in {what}. "
                    "Put all of them there, or none."
                )

    def _borrowed(self, curve: NDArray[np.int64]) -> NDArray[np.int64]:
        """Give each curve that has no samples that of the most alike fishery that has."""
        sampled = np.concatenate([each.records for each in self.sizes.values()])
        table, samples = self.table, self.records["fishery"].to_numpy()[sampled]
        measured, lent = np.bincount(samples, minlength=len(table)), []
        for f in np.flatnonzero(~np.isin(curve, curve[samples])):
            alike = [table[c] == table[c][f] for c in ("region", "in_weight", "rises")]
            other = np.lexsort([measured, *alike, measured > 0])[-1]
            curve[f], table.loc[f, "rises"] = curve[other], table["rises"][other]
            lent.append(f"{self.names[f]} takes that of {self.names[other]}")
        if lent:
            self.notes.append(f"For want of lengths, selectivity is borrowed: {listing(lent)}.")
        return np.unique(curve, return_inverse=True)[1]

    def _numbers(self, labels: Sequence[str], setting: str) -> list[int]:
        keys = [label_key(name) for name in self.names]
        with located(setting):
            for label in labels:
                if label_key(label) not in keys:
                    raise unknown("fishery", label, self.names)
        return [keys.index(label_key(label)) for label in labels]

    def _chosen(self, s: IntegratedSettings, setting: str, default: Any) -> NDArray[np.bool_]:
        if (labels := getattr(s, setting)) is None:
            return np.broadcast_to(default, len(self.names)).astype(bool)
        return np.isin(np.arange(len(self.names)), self._numbers(labels, setting))

    def _grouped(self, s: IntegratedSettings, setting: str, included: Any) -> NDArray[np.int64]:
        group, seen = np.arange(len(self.names)), set[int]()
        for labels in getattr(s, setting) or ():
            numbers = self._numbers(labels, setting)
            if twice := seen & set(numbers):
                raise InputError(f"{setting}: fishery {self.names[min(twice)]} is in two groups.")
            group[numbers], seen = min(numbers, default=0), seen | set(numbers)
        included = np.broadcast_to(included, len(group))
        return np.where(included, np.searchsorted(np.unique(group[included]), group), -1)
