"""Time and memory of reading large tables, beside pandas reading the CSV and parsing its dates.

    python tests/benchmarks/reading.py FOLDER

One table repeats the real bigeye rows, if TAGBAYES_DATA is set; the others are simulated, with
tag numbers. Each reading runs in a fresh process, and the best of three is given.
Peak memory is read as Linux reports it.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

MEASURE = """
import re, sys, time
import pandas as pd
from tagbayes import read_tags
began = time.perf_counter()
{}
seconds = time.perf_counter() - began
print(seconds, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e6)
"""
READERS = {
    "pandas": "pd.read_csv(sys.argv[1], parse_dates=sys.argv[2:])",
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


def repeat_bigeye(path, n):
    source = Path(os.environ["TAGBAYES_DATA"]) / "iotc-bigeye/iotc_bigeye.csv"
    headings, *rows = source.read_text().splitlines(keepends=True)
    path.write_text(headings + "".join((rows * (n // len(rows) + 1))[:n]))


def measure(reader, path, dates):
    command = [sys.executable, "-c", MEASURE.format(READERS[reader]), path, *dates]
    return np.min([np.array(subprocess.check_output(command).split(), float) for _ in range(3)], 0)


def main(folder):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for kind in ["bigeye"] * ("TAGBAYES_DATA" in os.environ) + ["text", "digits"]:
        for n in (350_000, 3_500_000):
            path = Path(folder) / f"{kind}-{n}.csv"
            if not path.exists():
                repeat_bigeye(path, n) if kind == "bigeye" else write_table(path, n, kind)
            dates = (
                ["rel_date", "rec_date"] if kind == "bigeye" else ["release_date", "recapture_date"]
            )
            (theirs, _), (ours, memory) = (measure(reader, path, dates) for reader in READERS)
            print(
                f"{kind:>6}, {n:>9,} rows: pandas {theirs:.2f} s, tagbayes {ours:.2f} s "
                f"({ours / theirs:.2f} times), {memory:.2f} GB"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
