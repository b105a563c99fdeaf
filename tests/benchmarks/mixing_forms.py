"""Compare forms of mixing on the real skipjack, yellowfin and bigeye, by Laplace.

TAGBAYES_DATA=... python tests/benchmarks/mixing_forms.py [SPECIES ...]
"""

import os
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytensor.tensor as pt

import tagbayes as tb
from tagbayes.components.random_returns import NODES, SHARES
from tagbayes.inference.importance import smoothed
from tagbayes.inference.options import FitOptions
from tagbayes.models.tags.equations import graph
from tagbayes.studies.reopened import pointwise

sys.path.insert(0, str(Path(__file__).parents[1]))
from default_models import plain

DATA = Path(os.environ["TAGBAYES_DATA"])
# Next to nothing, and yet the same compiled model.
NONE = {"median": 1e-4, "log_sd": 0.01}

# The medians of the worked example's fit.
BIGEYE_GROWTH = {"Linf": 165, "Linf_sd": 16.5, "K1": 0.152, "K2": 0.315, "stanza_length": 60.8}
BIGEYE_GROWTH |= {"stanza_width": 0.41}


def heavy_tails(returns, fishing, fade, sd, cells):
    """Events share one fade, and their gamma effects are scaled by a lognormal one."""
    sizes = pt.exp(sd * NODES)
    return returns, (sizes / (sizes @ SHARES))[:, None] * pt.ones_like(fishing)[:, None]


class HeavyTailed(tb.Attrition):
    kind = "heavy-tailed attrition"

    def observe(self, variables, method):
        with patch.object(graph, "vary_among_events", heavy_tails):
            return super().observe(variables, method)


def pacific(file, edges, library, **selection):
    tags = tb.read_tags(DATA / file).select(released_until=2017, **selection).split(PTTP=2011)
    priors = {"library": library, "reporting": {"mean": 0.58, "sd": 0.05}}
    return plain(tb.Attrition(tags, size_classes=edges, priors=priors))


MODELS = {
    "skipjack": lambda: pacific(
        "skj-2022/skj.tag", [41, 51, 61, 71], "wcpo-skipjack", region=[6, 7],
        programme=["SSAP", "RTTP", "PTTP"],
    ),
    "yellowfin": lambda: pacific(
        "yft-2023/yft.tag", [41, 51, 61, 81], "wcpo-yellowfin", region=[3, 4],
        programme=["RTTP", "PTTP"],
    ),
    "bigeye": lambda: plain(tb.Attrition(
        tb.read_tags(DATA / "iotc-bigeye/iotc_bigeye.csv"), size_classes=[51, 61, 81],
        growth_curve="two-stanza", priors={"library": "indian-bigeye", **BIGEYE_GROWTH},
    )),
}  # fmt: skip
FORMS = {
    "mixed at once": lambda m: m.replace(mixing_fade=False, mixing_selectivity=False),
    "no excess": lambda m: m.replace(priors={"mixing_excess": NONE}),
    "one fade": lambda m: m.replace(priors={"mixing_excess_sd": NONE}),
    "one fade, heavy tails": lambda m: HeavyTailed.restore(m.data, m.describe()),
    "each event's own fade": lambda m: m,
}


def report(name, model):
    fit = model.solve(FitOptions.read({"method": "laplace", "seed": 1, "draws": 500}), review=False)
    scores = pointwise(fit).reshape(2000, -1)
    elpd = np.array([np.logaddexp.reduce(smoothed(-each)[0] + each) for each in scores.T])
    table = fit.checks().predictions
    first = table[table["by"].str.contains("liberty")].iloc[0]
    totals = table[table["by"] == "programme"]
    inside = totals["observed"].between(totals["lower"], totals["upper"])
    values = fit.estimates().query("parameter.str.match('M$|mixing|reporting_mean')")["estimate"]
    print(
        f"{name}: elpd {elpd.sum():.1f}; first period {first.observed:.0f} against "
        f"{first.lower:.0f} to {first.upper:.0f}; {inside.sum()} of {len(inside)} totals inside; "
        f"{values.round(2).tolist()}",
        flush=True,
    )
    return elpd


if __name__ == "__main__":
    for species in sys.argv[1:] or MODELS:
        model = MODELS[species]()
        found = {form: report(f"{species}, {form}", make(model)) for form, make in FORMS.items()}
        for form, elpd in found.items():
            gain = elpd - found["each event's own fade"]
            print(f"  {form}: {gain.sum():.1f} +/- {np.sqrt(len(gain) * gain.var()):.1f}")
