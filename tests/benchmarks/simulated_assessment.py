"""Fit simulated assessments: one of the paper's size, and a small one by both Laplace and NUTS.

python tests/benchmarks/simulated_assessment.py OUT paper published small 101 102 103

"paper" solves F from the catch, and "published" has the paper's own form. With "estimated",
both estimate the sds of recruitment. The numbers are seeds.
"""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from independent import assessment

import tagbayes as tb


def fitted(out, name, design, seed, method, **settings):
    parts, truth = assessment.simulate_assessment(design, seed)
    path, began = Path(out) / f"{name}-{seed}-{method}.nc", time.monotonic()
    if not path.exists():
        model = tb.Integrated(tb.read_assessment(parts), **assessment.settings(design), **settings)
        model.fit(method, seed=1, checkpoints=out).save(path)
    fit = tb.load(path)
    print(f"\n{name}, {seed}, {method}: {time.monotonic() - began:.0f} s, {fit.converged=}")
    print(*fit.warnings, sep="\n")
    table = fit.estimates()
    for parameter, true in truth.items():
        rows = table[table["parameter"] == parameter]
        ratio = rows["estimate"] / true
        inside = ((rows["lower"] < true) & (true < rows["upper"])).sum()
        print(
            f"{parameter}: correlation {np.corrcoef(rows['estimate'], true)[0, 1]:.3f}, "
            f"median ratio {ratio.median():.2f}, "
            f"range {ratio.min():.2f} to {ratio.max():.2f}, "
            f"{inside} of {len(true)} in their intervals"
        )
    return table


def run(out, names, seed):
    published = {"fishing": "effort", "selectivity_nodes": "age", "free_ages": 8, "M": "age"}
    more = {"recruitment_sds": "estimated"} if "estimated" in names else {}
    for name, form in (("paper", {}), ("published", published)):
        if name in names:
            called = name + "-estimated" * bool(more)
            fitted(out, called, assessment.PAPER, seed, "laplace", **form, **more)
    if "small" in names:
        laplace, nuts = (
            fitted(out, "small", assessment.SMALL, seed, m) for m in ("laplace", "nuts")
        )
        gaps = nuts[["parameter"]].assign(
            shift_in_sds=((laplace["estimate"] - nuts["estimate"]) / nuts["sd"]).abs(),
            width_ratio=(laplace["upper"] - laplace["lower"]) / (nuts["upper"] - nuts["lower"]),
        )
        print(gaps.groupby("parameter").agg(["median", "max"]).round(2).to_string())


if __name__ == "__main__":
    out, *words = sys.argv[1:]
    for seed in [int(word) for word in words if word.isdigit()] or [1]:
        run(out, words, seed)
