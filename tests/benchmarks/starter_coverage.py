"""How often the file that `tagbayes init` writes holds M and exploitation, on long series.

    python tests/benchmarks/starter_coverage.py OUT.jsonl FIRST LAST [CASE ...]

The manual quotes seeds from 1000. Every fit is by the default sampler. A stopped study resumes.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from replicates import by_case

import tagbayes as tb
from tagbayes.cli.analysis import Analysis
from tagbayes.cli.starter import starter_analysis
from tagbayes.inference.options import FitOptions

sys.path.insert(0, str(Path(__file__).parents[1]))
from independent.long_series import simulate

RATES = ("M", "exploitation_rate")


def replicate(case, seed):
    table, truth = simulate(np.random.default_rng(seed), drifts=case == "drifting")
    began = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        data, analysis = Path(folder) / "tags.csv", Path(folder) / "analysis.toml"
        table.to_csv(data, index=False)
        analysis.write_text(starter_analysis(tb.read_tags(data), data, analysis, {}))
        model = Analysis.read(analysis).model()
    fit = model.solve(FitOptions(seed=seed), review=False)
    found = {"case": case, "seed": seed, "converged": fit.converged}
    for name in RATES:
        rows = fit.estimates().query("parameter == @name")
        true = truth[name][rows["time"].astype(int)].to_numpy()
        found[name] = ((rows["lower"] <= true) & (true <= rows["upper"])).tolist()
        found[f"{name} ratio"] = float(np.median(rows["estimate"] / true))
        found[f"{name} width"] = float(np.median(rows["upper"] / rows["lower"]))
    return found | {"seconds": time.process_time() - began}


def main(out, first, last, *cases):
    for case, rows in by_case(replicate, out, first, last, cases or ("drifting", "steady")):
        print(f"{case}: {len(rows)} series, {rows['converged'].sum()} converged")
        for name in RATES:
            held = np.concatenate(rows[name].tolist())
            ratio, width = (rows[f"{name} {each}"].median() for each in ("ratio", "width"))
            print(
                f"  {name}: held {held.sum()} of {held.size}; ratio {ratio:.2f}; width {width:.2f}"
            )
        print(f"  median CPU seconds {rows['seconds'].median():.0f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
