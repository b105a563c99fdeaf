"""Sample `build(compiled=False)` with PyMC, and take its Hessian, beside the compiled model.

python tests/benchmarks/plain_form.py attrition|brownie
"""

import sys
import time
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import tagbayes as tb
from tagbayes.inference.compiler.forms import program
from tagbayes.inference.density import Density

sys.path.insert(0, str(Path(__file__).parents[1]))
from independent.fish_by_fish import by_class, follow_fish, release_fish

rng = np.random.default_rng(1)
released = release_fish({"A": 2000}, 4, 1500, [36, 45, 50, 62], rng)
fish = follow_fish(
    released, rng, M=by_class([1.5, 0.6], [50]), F=lambda _: {"": 0.6}, reporting=0.7
)
fish["release_date"] = fish["release_date"].dt.to_period("Q").astype(str)
priors = {"reporting": {"mean": 0.7, "sd": 0.05}, "Linf": 80, "K": {"mean": 0.8, "sd": 0.05}}
kind = {"attrition": tb.Attrition, "brownie": tb.Brownie}[sys.argv[1]]
model = kind(fish.drop(columns="fleet"), size_classes=[50], horizon=6, priors=priors)
plain, fast = model.build(compiled=False), Density(model.build(), compiled=False)

began = time.process_time()
# Products with a direction, run in NumPy: compiling second derivatives takes many minutes.
direction, variables = pt.vector(), plain.value_vars
bend = pt.grad(plain.dlogp() @ direction, variables)
times = program([direction, *variables], [pt.concatenate([each.ravel() for each in bend])])
point = [plain.initial_point()[variable.name] for variable in variables]
hessian = np.array([times(axis, *point)[0] for axis in np.eye(len(fast.start))])
steps = 1e-5 * np.eye(len(fast.start))
differences = [(fast(fast.start + h)[1] - fast(fast.start - h)[1]) / 2e-5 for h in steps]
error = np.abs(hessian - differences).max() / np.abs(hessian).max()
print(f"Hessian: {error:.1e} from differences, in {time.process_time() - began:.0f} s", flush=True)

began = time.process_time()
options = {"draws": 300, "tune": 300, "chains": 2, "cores": 1, "random_seed": 1}
M = pm.sample(model=plain, progressbar=False, **options)["posterior"]["M"]
median, sd = M.median(["chain", "draw"]).values, M.std(["chain", "draw"]).values
print(f"pm.sample: M {median}, sd {sd} (true 1.5, 0.6), in {time.process_time() - began:.0f} s")
