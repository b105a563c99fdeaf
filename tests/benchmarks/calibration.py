"""Simulation-based calibration of the sampler for the attrition and Brownie models.

    python tests/benchmarks/calibration.py OUT [attrition] [brownie]

Finished replicates are kept in OUT, so the study resumes if it is stopped.
"""

import os
import sys
from pathlib import Path

import pandas as pd

import tagbayes as tb

sys.path.insert(0, str(Path(__file__).parents[1]))
from default_models import plain

PRIORS = {
    "library": "wcpo-skipjack",
    "M": {"median": 1.2, "log_sd": 0.4},
    "F": {"median": 0.5, "log_sd": 0.4},
    "shedding_rate": {"median": 0.05, "log_sd": 0.5},
    "overdispersion": {"median": 1, "log_sd": 0.5},
    "event_sd": {"median": 0.3, "log_sd": 0.4},
    "event_period_sd": {"median": 0.3, "log_sd": 0.4},
}


def design():
    """Return two programmes of five quarterly releases, with simulated returns during mixing."""
    releases = [
        (programme, f"{year + quarter // 4}-Q{quarter % 4 + 1}", length, "", 800)
        for programme, year in (("A", 2000), ("B", 2001))
        for quarter in range(5)
        for length in (34, 48, 62)
    ]
    columns = ["programme", "release_date", "release_length", "recapture_date", "count"]
    tags = tb.read_tags(pd.DataFrame(releases, columns=columns), study_end=2003)
    model = tb.Attrition(tags, size_classes=[45, 60], horizon=8, priors=PRIORS)
    return model.simulate({"M": 1.2, "F": 0.5}, seed=1)


def main(out, *kinds):
    shared = {"size_classes": [45, 60], "horizon": 8, "priors": PRIORS}
    shared |= {"M": "size + (size | programme)", "mixing_fade": False, "mixing_selectivity": False}
    models = [tb.Attrition(design(), **shared), tb.Brownie(design(), F="size + time", **shared)]
    where = {"checkpoints": out, "workers": int(os.environ.get("WORKERS", 0)) or None}
    for model in (plain(model) for model in models if not kinds or model.kind in kinds):
        result = tb.calibrate(model, 200, seed=1, **where)
        print(f"\n{model}\n{result}")
        M = result.table[result.table["estimate"].str.startswith("M[")]
        print("M:", M[["inside_50", "inside_90"]].mean().round(3).to_dict())
        print(
            "all:", result.table[["inside_50", "inside_90"]].mean().round(3).to_dict(), flush=True
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
