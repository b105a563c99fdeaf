"""Fit the real skipjack on five seeds, and print M and the modes that each search finds.

TAGBAYES_DATA=... python tests/benchmarks/skipjack_modes.py
"""

import os
import sys
from itertools import product
from pathlib import Path

import tagbayes as tb

sys.path.insert(0, str(Path(__file__).parents[1]))
from default_models import plain

tags = tb.read_tags(Path(os.environ["TAGBAYES_DATA"]) / "skj-2022/skj.tag")
model = tb.Attrition(
    tags.select(region=[6, 7], programme=["SSAP", "RTTP", "PTTP"], released_until=2017),
    size_classes=[41, 51, 61, 71],
    step="quarter",
    mixing=1,
    horizon=16,
    M="size",
    F="size * programme",
    priors={"library": "wcpo-skipjack", "reporting": {"mean": 0.58, "sd": 0.05}},
)
model = plain(model)
for method, seed in product(("laplace", "nuts"), range(1, 6)):
    fit = model.fit(method, seed=seed, progress=False)
    M = fit.estimates().query("parameter == 'M'").itertuples()
    modes = (f"{mode['share']:.2%} from {mode['starts']}" for mode in fit.diagnostics["modes"])
    print(fit, seed, "; ".join(f"{r.estimate:.2f} ({r.lower:.2f}-{r.upper:.2f})" for r in M))
    print("  modes, with the starts that reached each:", ", ".join(modes), flush=True)
