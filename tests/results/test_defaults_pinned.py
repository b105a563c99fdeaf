"""What release 5a705ec gave by default: gradual mixing and movement, as densities and fits.

The settings of the changelog restore them.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from default_models import REAL, SAVED, SIMULATED, plain
from pins import evaluate_pin

import tagbayes as tb
from tagbayes.inference.density import Density
from tagbayes.studies.reopened import Reopened, pointwise

FOLDER = Path(__file__).parents[1] / "saved/defaults"
PINS = json.loads((FOLDER / "densities.json").read_text())


def assert_pinned(model, name):
    density, pin = Density(model.build(), compiled=False), PINS[name]
    assert {v.name for v in density.model.free_RVs} == set(pin["point"])
    logp, gradient = evaluate_pin(density, pin["point"])
    assert logp == pytest.approx(pin["logp"], rel=1e-10)
    for variable, expected in pin["gradient"].items():
        assert gradient[variable] == pytest.approx(expected, rel=1e-6, abs=1e-6), variable


@pytest.mark.parametrize("name", SIMULATED)
def test_the_density_and_gradient_are_as_released(name):
    assert_pinned(plain(SIMULATED[name]()), name)


@pytest.mark.parametrize("name", REAL)
def test_and_so_they_are_on_the_real_skipjack(name, data):
    assert_pinned(plain(REAL[name](data)), name)


@pytest.mark.slow
@pytest.mark.parametrize("file", SAVED)
def test_a_saved_fit_opens_whole(file, tmp_path):
    fit = tb.load(FOLDER / f"{file}.nc")
    saved = pd.read_csv(FOLDER / f"{file}.csv")
    assert fit.estimates()["parameter"].tolist() == saved["parameter"].tolist()
    np.testing.assert_allclose(fit.estimates()["estimate"], saved["estimate"], rtol=1e-9)
    assert fit.model.check()["scored"] == fit.description["scored"]
    assert_pinned(fit.model, SAVED[file])
    opened = Reopened.of(fit)
    np.testing.assert_allclose(opened.density.scores(opened.points)[1], pointwise(fit), atol=1e-6)
    fit.report(tmp_path / "report.html")
    assert "could not be" not in (tmp_path / "report.html").read_text(encoding="utf-8")
