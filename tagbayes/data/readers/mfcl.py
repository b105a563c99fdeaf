"""Reading MULTIFAN-CL .tag files."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.dates import EARLIEST_YEAR, LATEST_YEAR, month_span
from tagbayes.data.readers.number_stream import NumberStream
from tagbayes.data.readers.options import ReadOptions
from tagbayes.data.tables.date_spellings import read_date
from tagbayes.data.tags import ONLY_PROGRAMME, TagData, tag_data
from tagbayes.errors import located


def read_mfcl_tags(path: Path, options: ReadOptions) -> TagData:
    """Read a .tag file, whose releases are already reduced for initial tag loss."""
    stream = NumberStream(path, options.encoding)
    header = stream.take(4, "the header")
    n_groups, n_bins = (
        stream.size(header[0], "release groups"),
        stream.size(header[2], "length bins"),
    )
    shortest = float(stream.read(header[1], "the first length", 0, whole=False))
    width = float(stream.read(header[3], "the bin width", 1e-6, whole=False))
    n_rows = stream.read(stream.take(n_groups, "the list of recapture rows"), "a row count", 0)

    heads, bins, rows = [], [], []
    for number, count in enumerate(n_rows, start=1):
        group = f"release group {number} of {n_groups}"
        heads.append(stream.take(3, f"the region and date of {group}"))
        bins.append(stream.take(n_bins, f"the releases of {group}"))
        rows.append(stream.take(5 * count, f"the recaptures of {group}").reshape(-1, 5))
    head, row = np.array(heads), np.concatenate(rows)
    row_group = np.repeat(np.arange(n_groups), n_rows)

    release_month = _months(stream, head[:, 1], head[:, 2])
    recapture_month = _months(stream, row[:, 2], row[:, 3])
    if (early := recapture_month < release_month[row_group]).any():
        raise stream.fault(row[:, 2], early, "dates a recapture before its release")
    longest = shortest + n_bins * width - 1e-6
    length = stream.read(row[:, 0], "a release length", shortest, longest, whole=False)
    cell = row_group * n_bins + np.floor((length - shortest) / width + 1e-9).astype(np.int64)
    released = stream.read(np.concatenate(bins), "a number released", 0, whole=False)
    returned = stream.read(row[:, 4], "a number recaptured", 0, whole=False)
    if stream.at < len(stream.numbers):
        raise stream.fault(stream.at, True, f"follows the last of the {n_groups} release groups")
    # What the format cannot say, `TagData.to_tag` puts in comments.
    marks = {match[1]: match[2] for *_, match in stream.comments(r"^ tagbayes (\w+) = (\S+)")}

    # Months three apart throughout are labels of quarters, not real months.
    months = 3 if len(np.unique(np.append(release_month, recapture_month) % 3)) == 1 else 1
    months = 1 if marks.get("step") == "month" else months
    first, last = month_span(release_month // months * months, months)
    caught_first, caught_last = month_span(recapture_month // months * months, months)
    used = np.union1d(np.flatnonzero(released), cell)
    group_of, bin_of = np.divmod(used, n_bins)
    named = stream.comments(r"Tag_program(?:me)?\s+(\S.*)")
    programmes = {end: " ".join(match[1].split()) for _, end, match in named}
    programme = np.array([programmes.get(start, ONLY_PROGRAMME) for start in head[:, 0]])
    releases = {
        "programme": programme[group_of],
        "region": stream.read(head[:, 0], "a region", 1).astype(str)[group_of],
        "first_day": first[group_of],
        "last_day": last[group_of],
        "length": shortest + (bin_of + 0.5) * width,
        "count": released[used],
        "group": group_of + 1,
        "row": stream.lines[np.concatenate(bins)[used]],
    }
    returns = {
        "release": np.searchsorted(used, cell),
        "first_day": caught_first,
        "last_day": caught_last,
        "fleet": stream.read(row[:, 1], "a fishery", 1).astype(str),
        "count": returned,
        "row": stream.lines[row[:, 0]],
    }
    if homes := dict(re.findall(r"(\d+):(\d+)", marks.get("fleet_regions", ""))):
        returns["region"] = pd.array([homes.get(fleet, "") for fleet in returns["fleet"]], "str")
    details: dict[str, Any] = {"adjusted": marks.get("adjusted") != "false"}
    details |= {"simulated": marks.get("simulated") == "true", "source": path.name}
    details["notes"] = stream.notes
    if "study_end" in marks:
        with located(f"{path}, study_end"):
            details["study_end"] = read_date(marks["study_end"])[1]
    return tag_data(releases, returns, length_bins=(shortest, n_bins, width), **details)


def _months(stream: NumberStream, years: Any, months: Any) -> NDArray[np.int64]:
    year = stream.read(years, "a year", EARLIEST_YEAR, LATEST_YEAR)
    return 12 * year + stream.read(months, "a month", 1, 12) - 1
