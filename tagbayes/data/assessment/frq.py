"""Reading MULTIFAN-CL .frq and .age_length files."""

from itertools import combinations, compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.assessment.assessment import RECORD, tidy
from tagbayes.data.assessment.biology import PERIODS_A_YEAR
from tagbayes.data.assessment.ini import Sizes
from tagbayes.data.dates import EARLIEST_YEAR, LATEST_YEAR
from tagbayes.data.readers.number_stream import NumberStream


class Frq:
    """A .frq file of version 6, of which only the head is read until `tables` is called.

    Attributes
    ----------
    biology : dict
        Its part of `Biology`.
    sizes : Sizes
        What a .ini file needs of it.
    warnings : list of str
        What `tables` passed over.
    """

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.stream = stream = NumberStream(path, encoding)
        head, self.warnings = stream.take(10, "the header"), list[str]()
        if stream.numbers[head[9]] != 6:
            raise stream.fault(head[9], True, "is its version, and only version 6 can be read")
        regions, fisheries = stream.size(head[0], "regions"), stream.size(head[1], "fisheries")
        groups = stream.size(head[3], "release groups", least=0)
        steps = {count: name for name, count in PERIODS_A_YEAR.items()}
        if (periods := stream.numbers[head[7]]) not in steps:
            raise stream.fault(head[7], True, "recruitments a year cannot be used; give 1, 4 or 12")
        self._periods, self._by_age = int(periods), bool(stream.numbers[head[6]])
        month = max(int(stream.read(head[8], "the month of recruitment", 0, 12)), 1)

        def take(count: float, what: str, low: float, high: float = 1e12) -> Any:
            return stream.read(stream.take(count, what), what, low, high, whole=high < 1e12)

        areas = take(regions, "a region's size", 1e-9)
        home = take(fisheries, "a fishery's region", 1, regions)
        pairs = list(combinations(map(str, range(1, regions + 1)), 2))
        neighbours = list(compress(pairs, take(len(pairs), "a mark of neighbours", 0, 1)))
        units = stream.take(5 * fisheries, "the data flags")[:fisheries]
        unit = np.where(stream.read(units, "a catch unit", 0, 1), "tonnes", "number")
        recruiting = take(periods * regions, "a season-region flag", 0, 1).reshape(-1, regions)
        movements = int(take(1, "the number of movements a year", 0, 48)[0])
        stream.take(movements, "the weeks of movement")
        self._layout = layout = stream.take(11, "the layout of the records")
        bins = stream.size(layout[1], "length bins", 0)
        stream.read(layout[4], "the grouping of length bins", 0, 1)
        first, width = (float(stream.read(layout[k], "a length", 0, whole=False)) for k in (2, 3))

        names = np.arange(1, fisheries + 1).astype(str)
        self._fisheries = {"fishery": names, "region": home.astype(str), "unit": unit}
        self.sizes = Sizes(groups, fisheries, regions, len(neighbours), bins, movements)
        self.biology: dict[str, Any] = {
            "step": steps[self._periods],
            "recruitment_month": month,
            "recruiting": () if recruiting.all() else recruiting.astype(bool).tolist(),
            "length_bins": (first, bins, width) if bins else (0, 2, 1),
            "regions": [str(k + 1) for k in range(regions)],
            "neighbours": neighbours if movements else [],
            "region_sizes": areas.tolist(),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Read the records, and add to `biology` any `record_step` and `weight_bins`."""
        stream, layout = self.stream, self._layout
        count = stream.size(layout[0], "rows")
        places = {"length": 1, "weight": 5, "age": 9}
        bins = {name: stream.size(layout[k], "length bins", 0) for name, k in places.items()}
        heads, samples = [], {name: dict[int, Any]() for name in bins}
        for k in range(count):
            record = f"record {k + 1} of {count}"
            heads.append(stream.take(7, record))
            for name, size in bins.items():
                if size and stream.numbers[stream.take(1, record)[0]] != -1:
                    stream.at -= 1
                    samples[name][k] = stream.take(size, f"the {name}s of {record}")
        if stream.at < len(stream.numbers):
            raise stream.fault(stream.at, True, f"follows the last of the {count} records")
        if self._by_age:  # the header says that what stands in the place of lengths is ages
            samples |= {"age": samples["age"] | samples["length"], "length": {}}
        if aged := len(samples["age"]):
            self.warnings.append(
                f"{stream.path.name} has {aged:,} samples of age frequencies, which are not used."
            )

        row = np.array(heads)
        records = self._periods_of(row)
        catch = records.copy()
        for k, name in enumerate(("catch", "effort", "precision"), start=4):
            values = stream.numbers[row[:, k]]
            if (bad := (values < 0) & (values != -1)).any():
                raise stream.fault(row[:, k], bad, f"cannot be a {name}; write -1 if it is unknown")
            catch[name] = np.where(values == -1, np.nan, values)
        tables = {"fisheries": self._fisheries, "catch": catch}
        for name in ("length", "weight"):
            where = np.array(list(samples[name].values()), dtype=np.int64)
            where = where.reshape(-1, max(bins[name], 1))
            counts = stream.read(where, "a frequency", -1e-9, whole=False)
            sample, place = np.nonzero(counts > 0)
            first, width = stream.numbers[layout[places[name] + 1 :][:2]]
            if name == "weight" and len(sample) and bins[name] > 1:
                self.biology["weight_bins"] = (float(first), bins[name], float(width))
            owners = records.iloc[np.array(list(samples[name]), dtype=np.int64)[sample]]
            columns = {name: first + place * width, "count": counts[sample, place]}
            tables[f"{name}s"] = owners.assign(**columns)
        return {name: tidy(name, table) for name, table in tables.items()}

    def _periods_of(self, row: Any) -> pd.DataFrame:
        """Date the records by the longest period that holds no two of one fishery."""
        late = (self.biology["recruitment_month"] - 1) % (12 // self._periods)
        finer = [(n, 0, name) for name, n in reversed(PERIODS_A_YEAR.items()) if n > self._periods]
        for periods, shift, step in [(self._periods, late, None), *finer]:
            dates = row[:, 0], row[:, 1], row[:, 3]
            records = _records(self.stream, *dates, periods, shift, self.sizes.fisheries)
            if not (again := records.duplicated()).any():
                self.biology["record_step"] = step
                return records
        raise self.stream.fault(
            row[:, 0], again, "begins a second record of that fishery and month"
        )


def read_age_length(
    path: Path,
    ages: int,
    length_bins: Any,
    periods_a_year: int = 4,
    months_late: int = 0,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a .age_length file, given the age classes and (first, number, width) of length bins."""
    stream, (first, bins, width) = NumberStream(path, encoding), length_bins
    count = stream.size(stream.take(1, "the header")[0], "rows")
    weights = stream.read(stream.take(count, "the multipliers"), "a multiplier", 0, whole=False)
    blocks = np.array(
        [stream.take(4 + bins * ages, f"sample {k + 1} of {count}") for k in range(count)]
    )
    if stream.at < len(stream.numbers):
        problem = f"follows the last of {count} samples of {bins} lengths by {ages} ages"
        raise stream.fault(stream.at, True, problem)
    records = _records(
        stream, blocks[:, 0], blocks[:, 1], blocks[:, 2], periods_a_year, months_late, 1e12
    )
    counts = stream.read(blocks[:, 4:], "a number of fish", 0, whole=False).reshape(-1, bins, ages)
    sample, size, age = cells = np.nonzero(counts)
    columns = {"length": first + size * width, "age_class": age + 1, "count": counts[cells]}
    multiplier = weights[sample] if weights.any() else 1.0
    return tidy("ages", records.iloc[sample].assign(**columns, multiplier=multiplier))


def _records(
    stream: NumberStream, year: Any, month: Any, fishery: Any, periods: int, late: int, most: float
) -> pd.DataFrame:
    """Name records, given the `periods` in a year that begins so many months `late`."""
    months = 12 * stream.read(year, "a year", EARLIEST_YEAR, LATEST_YEAR)
    months += stream.read(month, "a month", 1, 12) - 1 - late
    names = stream.read(fishery, "a fishery", 1, most).astype(str)
    columns = names, months // 12, months % 12 * periods // 12 + 1
    return pd.DataFrame(dict(zip(RECORD, columns, strict=True)))
