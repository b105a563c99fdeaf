"""Pin the densities of `default_models`, and save small fits of some.

The files in defaults/ were written by release 5a705ec, which this script imports. They are a
promise to users, so never write them again.

    TAGBAYES_DATA=... python tests/saved/make_defaults.py FOLDER
"""

import json
import os
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))
from default_models import REAL, SAVED, SIMULATED
from make_kinds import pins

folder, data = Path(sys.argv[1]), Path(os.environ["TAGBAYES_DATA"])
models = {name: make() for name, make in SIMULATED.items()}
models |= {name: make(data) for name, make in REAL.items()}
lines = (f"{json.dumps(name)}: {json.dumps(pins(model)[1])}" for name, model in models.items())
(folder / "densities.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

for file, name in SAVED.items():
    fit = models[name].fit(seed=1, draws=20, tune=200, chains=2, cores=2, progress=False)
    fit.idata["prior"] = fit.idata["prior"].isel(draw=slice(40))  # to keep the files small
    fit.save(folder / f"{file}.nc")
    fit.estimates().to_csv(folder / f"{file}.csv", index=False)
