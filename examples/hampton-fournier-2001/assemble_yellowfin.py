"""Assemble a five-region yellowfin assessment from two public sets of files.

    python assemble_yellowfin.py FOLDER_2023 FOLDER_2024

The 2023 assessment's .frq file is not public. The single-region model of 2024 has the same 32
fisheries with their regions erased, so this puts the regions back, and adds the 2023 indices.

FOLDER_2023 holds yft.ini, yft.tag, yft.age_length and cpue.csv, which are in MFCL and TAF/data of
PacificCommunity/ofp-sam-yft-2023-diagnostic on GitHub. FOLDER_2024 holds yft_2024_1region.frq, from
PacificCommunity/ofp-sam-yft-single-region. The files for yellowfin-2023.toml are written in the
present folder.
"""

import csv
import shutil
import sys
from itertools import combinations
from pathlib import Path

REGIONS = "1 1 1 4 4 2 2 3 4 5 5 5 4 4 4 4 2 2 1 1 4 3 2 2 3 3 5 2 5 2 2 2".split()
INDEX_REGIONS = "1 2 3 4 5".split()
NEIGHBOURS = {(1, 2), (1, 4), (2, 3), (2, 4), (3, 4), (3, 5), (4, 5)}


def lines_of(path: Path) -> list[list[str]]:
    """Return the words of each line that has any, without comments."""
    lines = (line.partition("#")[0].split() for line in path.read_text("utf-8").splitlines())
    return [words for words in lines if words]


def assemble(folder_2023: Path, folder_2024: Path, out: Path) -> None:
    """Write yft.frq, and copy the files that go with it."""
    lines = lines_of(folder_2024 / "yft_2024_1region.frq")
    first = lines.index(["0", "-1"]) + 1
    head, units, layout = lines[0], lines[3], lines[first - 2]
    # Its effort is for the last three years only, and its last fishery is an index of one region.
    records = [[*r[:5], "-1", "-1", *r[7:]] for r in lines[first:] if int(r[3]) <= len(REGIONS)]
    with (folder_2023 / "cpue.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            when = [row["year"], 3 * int(row["season"]) - 1, 1]
            records.append([*when, row["fishery"], 1, 1 / float(row["index"]), -1, -1, -1])

    regions, fisheries = len(INDEX_REGIONS), len(REGIONS) + len(INDEX_REGIONS)
    groups = lines_of(folder_2023 / "yft.tag")[0][0]
    frq = [
        [regions, fisheries, 1, groups, *head[4:]],
        [1] * regions,
        REGIONS + INDEX_REGIONS,
        [int(pair in NEIGHBOURS) for pair in combinations(range(1, regions + 1), 2)],
        units[: len(REGIONS)] + [0] * len(INDEX_REGIONS),
        *[[0] * fisheries] * 4,
        *[[1] * regions] * 4,
        [4, 5, 17, 29, 41],
        [len(records), *layout[1:], 0, -1],
        *records,
    ]
    text = "".join(" ".join(map(str, line)) + "\n" for line in frq)
    (out / "yft.frq").write_text(text, encoding="utf-8")
    for name in ("yft.ini", "yft.tag", "yft.age_length"):
        if folder_2023.resolve() != out.resolve():
            shutil.copyfile(folder_2023 / name, out / name)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    assemble(Path(sys.argv[1]), Path(sys.argv[2]), Path())
    print("Wrote yft.frq, with yft.ini, yft.tag and yft.age_length.")
