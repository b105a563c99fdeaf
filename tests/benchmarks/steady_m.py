"""Whether the default's intervals hold what other reasonable settings give, on the real tunas.

    TAGBAYES_DATA=... python tests/benchmarks/steady_m.py OUT [SPECIES ...]

Each setting's estimates are its means over the default's classes. The default is sampled, and the
others are fitted by Laplace. Each fit is kept in OUT, so the study resumes if it is stopped.
"""

import os
import sys
import time
from pathlib import Path

import pandas as pd
from skipjack_design import EDGES, real_tags

import tagbayes as tb
from tagbayes.inference.options import FitOptions

DATA = Path(os.environ["TAGBAYES_DATA"])


def skipjack():
    model = tb.Attrition(real_tags(), size_classes=EDGES, priors="wcpo-skipjack")
    return model, [45, 60], ["wcpo-skipjack-hampton-growth", "wcpo-skipjack-high-growth"]


def yellowfin():
    tags = tb.read_tags(DATA / "yft-2023/yft.tag")
    tags = tags.select(region=[3, 4], programme=["RTTP", "PTTP"], released_until=2017)
    model = tb.Attrition(tags, size_classes=[41, 51, 61, 81], priors="wcpo-yellowfin")
    return model, [45, 70], ["wcpo-yellowfin-hampton-growth", "wcpo-yellowfin-otolith-growth"]


def bigeye():
    tags = tb.read_tags(DATA / "iotc-bigeye/iotc_bigeye.csv")
    model = tb.Attrition(tags, size_classes=[51, 61, 81], priors="indian-bigeye")
    return model, [45, 70, 100], ["indian-bigeye-otolith-growth"]


def variants(model, edges, sets):
    yield "default", model
    yield "other edges", model.replace(size_classes=edges)
    yield "mixing = 2", model.replace(mixing=2)
    yield "horizon = 8", model.replace(horizon=8)
    # The assessments' tags are dated by quarter, so they have no months.
    if model.data.source.endswith(".tag"):
        yield "yearly steps", model.replace(step="year", horizon=5)
    else:
        yield "monthly steps", model.replace(step="month", mixing=3)
    for name in sets:
        yield name, model.replace(priors=name)


def fitted(model, path, sampled):
    if not path.exists():
        began = time.process_time()
        options = FitOptions(seed=1) if sampled else FitOptions(method="laplace", seed=1, draws=250)
        model.solve(options, review=False).save(path)
        print(f"  {path.stem}: {time.process_time() - began:.0f} CPU seconds", flush=True)
    return tb.load(path)


def spelt(row):
    return f"{row.estimate:.2f} ({row.lower:.2f}-{row.upper:.2f})"


def main(out, *species):
    Path(out).mkdir(parents=True, exist_ok=True)
    for name in species or ("skipjack", "yellowfin", "bigeye"):
        inside = []
        for label, model in variants(*globals()[name]()):
            fit = fitted(model, Path(out) / f"{name}, {label}.nc", label == "default")
            if label == "default":
                usual = fit.estimates().query("parameter == 'M'").reset_index()
            spans = zip(usual["size_from"], usual["size_to"], strict=True)
            rows = pd.concat([fit.average("M", sizes=span) for span in spans], ignore_index=True)
            held = rows["estimate"].between(usual["lower"], usual["upper"])
            inside += held.tolist() * (label != "default")
            middle = spelt(fit.average("M", sizes=(45, 70)).iloc[0])
            each = (spelt(row) + "!" * (not held[row.Index]) for row in rows.itertuples())
            print(f"{name}, {label}: {'; '.join(each)}; at 45-70 cm {middle}", flush=True)
            if not fit.converged:
                print("  ", *fit.description["failures"])
        print(f"{name}: {sum(inside)} of {len(inside)} within the default's intervals")


if __name__ == "__main__":
    main(*sys.argv[1:])
