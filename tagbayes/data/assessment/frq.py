"""Reading MULTIFAN-CL .frq and .age_length files."""

from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.assessment.assessment import RECORD, tidy
from tagbayes.data.assessment.biology import PERIODS_A_YEAR
from tagbayes.data.dates import EARLIEST_YEAR, LATEST_YEAR
from tagbayes.data.readers.number_stream import NumberStream


@dataclass(frozen=True, eq=False)
class Frq:
    """A .frq file: its `tables`, its part of the `biology`, and the sizes that a .ini needs."""

    tables: dict[str, pd.DataFrame]
    biology: dict[str, Any]
    release_groups: int
    movements: int


def read_frq(path: Path, encoding: str | None = None) -> Frq:
    """Read a .frq file of version 6."""
    stream = NumberStream(path, encoding)
    head = stream.take(10, "the header")
    if stream.numbers[head[9]] != 6:
        raise stream.fault(head[9], True, "is its version, and only version 6 can be read")
    regions, fisheries = stream.size(head[0], "regions"), stream.size(head[1], "fisheries")
    groups = stream.size(head[3], "release groups", least=0)
    steps = {count: name for name, count in PERIODS_A_YEAR.items()}
    if (periods := stream.numbers[head[7]]) not in steps:
        raise stream.fault(head[7], True, "recruitments a year cannot be used; give 1, 4 or 12")
    periods = int(periods)

    sizes = stream.read(stream.take(regions, "the region sizes"), "a size", 1e-9, whole=False)
    home = stream.read(stream.take(fisheries, "the fisheries' regions"), "a region", 1, regions)
    pairs = list(combinations(map(str, range(1, regions + 1)), 2))
    adjacent = stream.read(stream.take(len(pairs), "the neighbours"), "a mark of neighbours", 0, 1)
    flags = stream.take(5 * fisheries, "the data flags")
    in_tonnes = stream.read(flags[:fisheries], "a catch unit", 0, 1)
    recruits = stream.take(periods * regions, "the season-region flags")
    stream.read(recruits, "a season-region flag here (every region must have recruits)", 1, 1)
    movements = int(stream.read(stream.take(1, "the movements"), "movements a year", 1, 48)[0])
    stream.take(movements, "the weeks of movement")
    layout = stream.take(11, "the layout of the records")
    count = stream.size(layout[0], "rows")
    n_lengths, n_weights = (
        stream.size(layout[1], "length bins", 2),
        stream.size(layout[5], "length bins", 0),
    )
    stream.read(layout[4], "the grouping of length bins", 0, 1)
    first, width = (stream.read(layout[k], "a length", 0, whole=False) for k in (2, 3))

    heads, samples = [], {"length": {}, "weight": {}}  # type: ignore[var-annotated]
    for k in range(count):
        record = f"record {k + 1} of {count}"
        heads.append(stream.take(7, record))
        for name, bins in (("length", n_lengths), ("weight", n_weights)):
            if bins and stream.numbers[stream.take(1, record)[0]] != -1:
                stream.at -= 1
                samples[name][k] = stream.take(bins, f"the {name}s of {record}")
    if stream.at < len(stream.numbers):
        raise stream.fault(stream.at, True, f"follows the last of the {count} records")

    row = np.array(heads)
    records = _records(stream, row[:, 0], row[:, 1], row[:, 3], periods, fisheries)
    if (again := records.duplicated()).any():
        raise stream.fault(row[:, 0], again, "begins a second record of that fishery and period")
    catch = records.copy()
    for k, name in enumerate(("catch", "effort", "precision"), start=4):
        values = stream.numbers[row[:, k]]
        if (bad := (values < 0) & (values != -1)).any():
            raise stream.fault(row[:, k], bad, f"cannot be a {name}; write -1 if it is unknown")
        catch[name] = np.where(values == -1, np.nan, values)
    unit = np.where(in_tonnes, "tonnes", "number")
    names = np.arange(1, fisheries + 1).astype(str)
    tables = {"fisheries": {"fishery": names, "region": home.astype(str), "unit": unit}}
    tables["catch"] = catch
    for name, k, bins in (("length", 2, n_lengths), ("weight", 6, n_weights)):
        where = np.array(list(samples[name].values()), dtype=np.int64).reshape(-1, max(bins, 1))
        counts = stream.read(where, "a frequency", -1e-9, whole=False)
        sample, size = np.nonzero(counts > 0)
        edges = stream.numbers[layout[k]] + size * stream.numbers[layout[k + 1]]
        owners = records.iloc[np.array(list(samples[name]), dtype=np.int64)[sample]]
        tables[f"{name}s"] = owners.assign(**{name: edges}, count=counts[sample, size])
    biology = {
        "step": steps[periods],
        "length_bins": (float(first), n_lengths, float(width)),
        "regions": [str(k + 1) for k in range(regions)],
        "neighbours": [pair for pair, joined in zip(pairs, adjacent, strict=True) if joined],
        "region_sizes": sizes.tolist(),
    }
    return Frq(
        {name: tidy(name, table) for name, table in tables.items()}, biology, groups, movements
    )


def read_age_length(
    path: Path, ages: int, length_bins: Any, periods_a_year: int = 4, encoding: str | None = None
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
    records = _records(stream, blocks[:, 0], blocks[:, 1], blocks[:, 2], periods_a_year, 1e12)
    counts = stream.read(blocks[:, 4:], "a number of fish", 0, whole=False).reshape(-1, bins, ages)
    sample, size, age = cells = np.nonzero(counts)
    columns = {"length": first + size * width, "age_class": age + 1, "count": counts[cells]}
    multiplier = weights[sample] if weights.any() else 1.0
    return tidy("ages", records.iloc[sample].assign(**columns, multiplier=multiplier))


def _records(
    stream: NumberStream, year: Any, month: Any, fishery: Any, periods: int, fisheries: float
) -> pd.DataFrame:
    columns = (
        stream.read(fishery, "a fishery", 1, fisheries).astype(str),
        stream.read(year, "a year", EARLIEST_YEAR, LATEST_YEAR),
        (stream.read(month, "a month", 1, 12) - 1) * periods // 12 + 1,
    )
    return pd.DataFrame(dict(zip(RECORD, columns, strict=True)))
