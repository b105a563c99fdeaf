"""Coverage and speed at an agency's size: 500 fish a year for eight years, with rewards.

python tests/benchmarks/lake.py OUT FIRST LAST
python tests/benchmarks/lake.py examples/lake-walleye/tags.xlsx

The second form writes the example's workbook. The first fits seeds FIRST to LAST with the
defaults, keeps a line for each in OUT, and sums them up.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import tagbayes as tb
from tagbayes.inference.options import FitOptions

sys.path.insert(0, str(Path(__file__).parents[1]))
from default_models import plain
from independent import lake_fishery

YEARS, REWARDS = 8, ((0, 0.8, 0.45), (100, 0.2, 1.0))
MODEL = {"F": "(1 | year)", "reporting": "walk(year)", "step": "year", "mixing": 0}


def replicate(seed):
    """Fishing varies by year, and reporting drifts steadily up or down, which is no random walk."""
    rng = np.random.default_rng([17, seed])
    truth = {"M": rng.uniform(0.15, 0.4)}
    truth |= {
        n: mean * rng.lognormal(0, 0.3, YEARS) for n, mean in (("F", 0.15), ("F_released", 0.2))
    }
    drift = rng.choice([-1, 1]) * rng.uniform(0.05, 0.2)
    sea = {"rewards": REWARDS, "drift": drift, "tagging": (0.25, 0.4), "unknown_fates": 0.05}
    tags = tb.read_tags(*lake_fishery.simulate(seed, **truth, **sea), study_end=2009 + YEARS)
    truth["reporting"] = lake_fishery.reporting(YEARS, REWARDS, drift)[0, 0]
    began = time.perf_counter()
    fit = plain(tb.Attrition(tags, clock="calendar", **MODEL)).solve(FitOptions(seed=seed))
    row = {"seed": seed, "seconds": time.perf_counter() - began, "converged": fit.converged}
    row["warnings"] = fit.warnings
    for name, true in truth.items():
        own = fit.estimates().query("parameter == @name")
        row[f"{name} covered"] = ((own["lower"] < true) & (true < own["upper"])).mean()
        row[f"{name} over truth"] = (own["estimate"] / true).median()
        row[f"{name} upper over lower"] = (own["upper"] / own["lower"]).median()
    return row


def write_example(path):
    sea = {"year_starts": 4, "tagging": (0.02, 0.08), "closed_months": (3, 4), "drift": -0.12}
    sea |= {"F": [0.2, 0.24, 0.22, 0.28, 0.15, 0.12, 0.14, 0.12], "unknown_fates": 0.04}
    sea |= {"F_released": [0.12, 0.15, 0.14, 0.16, 0.25, 0.3, 0.26, 0.28]}
    sea |= {"M": lambda fish: np.where(fish["sex"] == "male", 0.35, 0.2), "first_year": 2015}
    tagged, caught = lake_fishery.simulate(1, initial_shedding=0.03, shedding_rate=0.02, **sea)
    tagged = tagged.drop(columns="tag_type").assign(release_length=10 * tagged["release_length"])
    tagged.columns = ["Tag No.", "Date tagged", "Length (mm)", "Sex", "Lake", "Reward ($)"]
    caught["fate"] = caught["fate"].replace({"kept": "Harvested", "released": "Released"})
    caught.columns = ["Tag No.", "Date caught", "Disposition"]
    with pd.ExcelWriter(path, datetime_format="YYYY-MM-DD") as book:
        tagged.assign(Simulated=1).to_excel(book, sheet_name="Tagged", index=False)
        caught.to_excel(book, sheet_name="Recaptures", index=False)


def main(out, first, last):
    out, seeds = Path(out), range(int(first), int(last) + 1)
    rows = [json.loads(line) for line in out.read_text().splitlines()] if out.exists() else []
    for seed in sorted(set(seeds) - {row["seed"] for row in rows}):
        rows.append(replicate(seed))
        with out.open("a") as file:
            print(json.dumps(rows[-1]), file=file)
    table = pd.DataFrame(rows).query("seed in @seeds").set_index("seed")
    print(f"{len(table)} data sets; {table['warnings'].map(bool).sum()} with a warning")
    print(table.drop(columns="warnings").astype(float).agg(["mean", "median", "max"]).T.round(3))


if __name__ == "__main__":
    (main if sys.argv[2:] else write_example)(*sys.argv[1:])
