"""The manual's example of a new model, run as it is printed."""

import re
import subprocess
import sys
from contextlib import chdir
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from conftest import rows, run
from loky.backend.reduction import dumps
from scipy import optimize

import tagbayes as tb
from tagbayes import extend
from tagbayes.components.priors.names import QUANTITIES
from tagbayes.models import registry
from tagbayes.models.offers import Offers

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).parents[2] / "docs/extending.md").read_text(encoding="utf-8")
[CODE] = re.findall(r"^```python\n(.*?)^```", PAGE, re.S | re.M)


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    names = {"__name__": "__main__", "folder": tmp_path_factory.mktemp("cages")}
    with chdir(names["folder"]):
        exec(CODE, names)
    yield names
    del QUANTITIES["cage_hazard"]
    registry._added.clear()


def test_it_is_short_and_fits_saves_compares_and_reports(example):
    assert len(CODE.splitlines()) <= 80
    assert example["fit"].converged and "Tagging mortality from" in str(example["fit"].summary())
    assert example["comparison"].table["variant"].tolist() == ["cages kill", "cages are harmless"]
    page = (example["folder"] / "cages.html").read_text(encoding="utf-8")
    assert page.count("<figure>") == 4 and "Deaths in each cage" in page
    assert "could not be" not in page
    again = tb.load(example["folder"] / "cages.nc")
    assert again.plot.deaths().get_xlabel() == "Days held"
    assert again.model.simulate({"cage_hazard": 10}, seed=1).frame["dead"].min() == 100


def test_it_imports_from_one_module_and_the_released_imports_still_work():
    assert set(re.findall(r"from (tagbayes\S*)", CODE)) == {"tagbayes.extend"}
    released = {
        "components.observations": "observe_binomial observe_rows",
        "components.priors.names": "Quantity",
        "data.records": "Records open_table whole_numbers",
        "inference.problem": "Layout",
        "models.experiment": "AbstractExperiment bands",
        "models.offers": "Offers Plot",
    }
    for module, names in released.items():
        for name in names.split():
            assert getattr(import_module(f"tagbayes.{module}"), name) is getattr(extend, name)


def test_it_tells_tags_how_many_fish_die_of_tagging(example, small_model):
    joint = tb.Joint(tags=small_model, cages=example["model"], share=["tagging_mortality"])
    fit = joint.fit("laplace", seed=1, progress=False)
    alone = example["fit"].params["tagging_mortality"]
    assert fit.params["tagging_mortality"] == pytest.approx(alone, rel=0.1)
    assert fit.plot.deaths().get_xlabel() == "Days held"


def test_its_maximum_is_that_of_its_equation(example):
    days, dead = np.array(example["days"]), np.array(example["dead"])

    def cost(x):
        alive = (1 - x[0]) * np.exp(-x[1] * days)
        return -(dead * np.log1p(-alive) + (100 - dead) * np.log(alive)).sum()

    best = optimize.minimize(cost, [0.1, 0.02], method="Nelder-Mead", tol=1e-10)
    fit = example["model"].fit("mle", progress=False)
    assert fit.estimates()["estimate"].tolist() == pytest.approx(best.x, rel=1e-4)
    assert rows(example["fit"], "tagging_mortality")["lower"].item() < best.x[0]


def test_the_command_line_and_a_worker_can_use_it(example, tmp_path):
    example["model"].data.to_csv(tmp_path / "cages.csv")
    (tmp_path / "a.toml").write_text('[data]\nfile = "cages.csv"\n[model]\nkind = "cages"')
    assert "cage_hazard" in run("fit", tmp_path / "a.toml", "--out", tmp_path, "--method", "mle")
    code = "import pickle, sys; print(*pickle.load(sys.stdin.buffer).assignments())"
    sent = bytes(dumps(example["model"]))
    done = subprocess.run([sys.executable, "-c", code], input=sent, capture_output=True)
    assert done.stdout.split() == [b"tagging_mortality", b"cage_hazard"], done.stderr


def test_a_saved_fit_says_to_import_its_model(example, monkeypatch):
    monkeypatch.setattr(registry, "_added", {})
    fit = tb.load(example["folder"] / "cages.nc")
    assert "cage_hazard" in str(fit.summary())
    with pytest.raises(tb.InputError, match="first import the module that defines it"):
        fit.checks()


def test_what_is_not_offered_or_is_taken_is_refused(example):
    cages = example["Cages"]
    only = type("Only", (cages,), {"offers": replace(Offers(), methods={"mle": "mle"}, studies=())})
    model = only(example["model"].data)
    assert only.default_method == "mle"
    with pytest.raises(tb.InputError, match="Choose from: mle"):
        model.fit("nuts")
    with pytest.raises(tb.InputError, match="no study of replicates"):
        tb.power(model)
    with pytest.raises(tb.InputError, match="is taken"):
        type("Mine", (cages,), {"kind": "brownie"})
    with pytest.raises(tb.InputError, match="already a prior"):
        type("Mine", (cages,), {"quantities": {"M": QUANTITIES["cage_hazard"]}})
