"""Time and memory of reading large tables, beside pandas reading the CSV and parsing its dates.

    python tests/benchmarks/reading.py FOLDER

The tables are simulated. Each reading runs in a fresh process, and the best of three is given.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

MEASURE = """
import resource, sys, time
import pandas as pd
from tagbayes import read_tags
began = time.perf_counter()
{}
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""
READERS = {
    "pandas": "pd.read_csv(sys.argv[1], parse_dates=['release_date', 'recapture_date'])",
    "tagbayes": "read_tags(sys.argv[1])",
}


def write_table(path, n, ids):
    rng = np.random.default_rng(0)
    released = np.datetime64("2000-01-01") + rng.integers(0, 5000, n).astype("m8[D]")
    caught = released + rng.exponential(200, n).astype(int).astype("m8[D]")
    back = rng.random(n) < 0.17
    numbers = pd.Series(rng.permutation(n))
    table = {
        "tag_id": numbers if ids == "digits" else "P" + numbers.astype(str).str.zfill(7),
        "programme": rng.choice(["SSAP", "RTTP", "PTTP"], n),
        "region": rng.integers(1, 9, n),
        "release_date": released,
        "release_length": rng.integers(50, 160, n) / 2,
        "latitude": rng.uniform(-10, 10, n).round(3),
        "recapture_date": np.where(back, caught, np.datetime64("NaT", "D")),
        "fleet": np.where(back, rng.choice(["seine", "line"], n), ""),
    }
    pd.DataFrame(table).to_csv(path, index=False)


def measure(reader, path):
    command = [sys.executable, "-c", MEASURE.format(READERS[reader]), path]
    return np.min([np.array(subprocess.check_output(command).split(), float) for _ in range(3)], 0)


def main(folder):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for ids in ("text", "digits"):
        for n in (350_000, 3_500_000):
            path = Path(folder) / f"{ids}-{n}.csv"
            if not path.exists():
                write_table(path, n, ids)
            (theirs, _), (ours, memory) = (measure(reader, path) for reader in READERS)
            print(
                f"{n:>9,} rows, tag numbers of {ids}: pandas {theirs:.2f} s, tagbayes {ours:.2f} s "
                f"({ours / theirs:.2f} times), {memory:.2f} GB"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
