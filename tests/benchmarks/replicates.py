"""Running a simulation study's replicates so that a stopped study resumes."""

import json
from itertools import product
from pathlib import Path

import pandas as pd


def by_case(replicate, out, first, last, cases):
    """Return the rows of each case for some seeds, running those that the file `out` lacks."""
    out, seeds = Path(out), range(int(first), int(last) + 1)
    rows = [json.loads(line) for line in out.read_text().splitlines()] if out.exists() else []
    done = {(row["case"], row["seed"]) for row in rows}
    for seed, case in product(seeds, cases):
        if (case, seed) not in done:
            rows.append(replicate(case, seed))
            with out.open("a") as file:
                print(json.dumps(rows[-1]), file=file)
    return pd.DataFrame(rows).query("seed in @seeds").groupby("case", sort=False)
