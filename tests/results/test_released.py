"""What release eda10a5 promised: its saved fits of every kind, its densities and its names."""

import inspect
import json
from pathlib import Path
from pydoc import locate

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pins import evaluate_pin

import tagbayes as tb
from tagbayes.components.rates import design
from tagbayes.inference.density import Density
from tagbayes.studies.reopened import Reopened, pointwise

pytestmark = pytest.mark.slow

SAVED = Path(__file__).parents[1] / "saved/kinds"
# Each kind's own plot, and the figures in its report.
KINDS = {
    "attrition": ("mortality", 5),
    "brownie": ("selectivity", 6),
    "tag-cohort": ("mortality", 5),
    "integrated": ("depletion", 18),
    "catch-curve": ("catch_curve", 6),
    "growth": ("growth", 4),
    "shedding": ("shedding", 4),
    "seeding": ("priors", 3),
}
# Flags that only the package itself read, which are now among a model's offers.
REMOVED = ("holds_priors", "generative", "replicates", "is_assessment")


@pytest.fixture(scope="module", params=KINDS)
def fit(request):
    return tb.load(SAVED / f"{request.param}.nc")


@pytest.fixture(scope="module")
def pinned(fit):
    return json.loads((SAVED / f"{fit.description['kind']}.json").read_text())


def test_it_summarises_and_exports(fit, pinned):
    assert fit.estimates()["estimate"].tolist() == pytest.approx(pinned["estimates"], 1e-9, 1e-8)
    assert fit.description["title"] in str(fit.summary())
    if "M" in fit.description["reported"]:
        M = fit.estimates().query("parameter == 'M'")
        exported = fit.M_at_age()["M"]
        assert exported.between(0.5 * M["lower"].min(), 2 * M["upper"].max()).all()
        ages = {"step": "year", "first_age": 0}
        assert all(len(fit.export(to, **ages).splitlines()) > 1 for to in ("csv", "ss3", "mfcl"))


def test_it_plots_and_reports(fit, tmp_path):
    plot, figures = KINDS[fit.description["kind"]]
    assert np.ravel(getattr(fit.plot, plot)())[0].has_data()
    plt.close("all")
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<figure>") == figures and "could not be" not in page


def test_its_model_has_the_same_density_and_gradient(fit, pinned):
    assert fit.model.check(fit.method)["scored"] == fit.description["scored"]
    density = Density(fit.model.problem("nuts").model, compiled=False)
    for pin in pinned["pins"]:
        logp, gradient = evaluate_pin(density, pin["point"])
        assert logp == pytest.approx(pin["logp"], rel=1e-9)
        for name, expected in pin["gradient"].items():
            assert gradient[name] == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_a_fit_reopens_where_its_effects_have_another_basis(monkeypatch):
    compress = design._compress
    monkeypatch.setattr(design, "_compress", lambda basis: -compress(basis)[:, ::-1])
    fit = tb.load(SAVED / "brownie.nc")
    opened = Reopened.of(fit)
    np.testing.assert_allclose(opened.density.scores(opened.points)[1], pointwise(fit), atol=1e-6)


def test_every_public_name_and_argument_is_still_there():
    for name, arguments in json.loads((SAVED / "public-names.json").read_text()).items():
        home, _, own = name.rpartition(".")
        owner = locate(home)
        if own in (*getattr(owner, "__dataclass_fields__", ()), *REMOVED):
            continue
        assert hasattr(owner, own), name
        if arguments:
            now = inspect.signature(getattr(owner, own)).parameters
            assert [each for each in now if each in arguments.split()] == arguments.split(), name
