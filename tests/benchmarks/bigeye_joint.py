"""Growth and mortality of the real bigeye by the plain model, together and in two steps.

TAGBAYES_DATA=... python tests/benchmarks/bigeye_joint.py OUT [SEED]

The fits are kept in OUT.
"""

import os
import sys
import time
from pathlib import Path

import pandas as pd

import tagbayes as tb

sys.path.insert(0, str(Path(__file__).parents[1]))
from default_models import plain


def fitted(model, path, seed):
    if not path.exists():
        began, fit = time.time(), model.fit(seed=seed)
        print(f"{path.stem}: {time.time() - began:.0f} s", fit.diagnostics)
        fit.save(path)
    return tb.load(path)


def main(out, seed=1):
    (out := Path(out)).mkdir(parents=True, exist_ok=True)
    tags = tb.read_tags(Path(os.environ["TAGBAYES_DATA"]) / "iotc-bigeye/iotc_bigeye.csv")
    growth = tb.Growth(tags, growth_curve="two-stanza", outliers=True)
    mortality = plain(tb.Attrition(tags, size_classes=[51, 61, 81], priors="indian-bigeye"))

    fits = {"growth alone": fitted(growth, out / "growth.nc", int(seed))}
    second = mortality.replace(priors={"growth": fits["growth alone"]})
    fits["two steps"] = fitted(second, out / "two-steps.nc", int(seed))
    joint = tb.Joint(tags=mortality, growth=growth, share=["growth"])
    fits["together"] = fitted(joint, out / "together.nc", int(seed))

    def written(fit):
        limits = (
            fit.conf_int().assign(estimate=fit.params).rename(lambda n: n.removeprefix("tags_"))
        )
        return limits.apply(lambda r: f"{r.estimate:.3g} ({r.lower:.3g} to {r.upper:.3g})", axis=1)

    table = pd.DataFrame({name: written(fit) for name, fit in fits.items()})
    print(table.filter(regex=r"^(M\[|Linf|K|stanza|reporting$)", axis=0).fillna("").to_string())
    print({name: fit.converged for name, fit in fits.items()})


if __name__ == "__main__":
    main(*sys.argv[1:])
