"""Ages in cohort analysis: known at release, or from a growth curve that is itself in doubt."""

from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytest
from independent import cohort_study as paper

import tagbayes as tb
from tagbayes.inference.density import Density

pytestmark = pytest.mark.slow

AGED = Path(__file__).parents[1] / "cases/ss3-release-ages-unusable/data.ss"
UNSURE = {"K": {"median": paper.K, "log_sd": 0.15}, "t0": {"mean": paper.T0, "sd": 0.1}}
FORMS = [{}, {"M": "size", "size_classes": [80, 120]}, {"M": "age", "age_classes": [1, 2]}]


@pytest.fixture(scope="module")
def model():
    tags, M, _ = paper.simulate_study(1)
    return tb.TagCohort(tags, priors=paper.true_priors(), release_at="start", M_estimates=M)


def likelihood(model, **values):
    """Return the log-likelihood at the centre of the priors, but for some unconstrained values."""
    density = Density(model.problem("nuts").model, compiled=False)
    point = density.start.copy()
    for name, value in values.items():
        point[density.positions([name])] = value
    assert np.isfinite(density(point)[1]).all()
    return density.scores(point)[1].sum()


@pytest.mark.parametrize("form", FORMS)
def test_another_curve_gives_the_ages_that_it_would_if_it_were_known(model, form):
    known = model.replace(**form, M_estimates=None, priors={"M": {"median": 0.5, "log_sd": 1}})
    if form:
        known = known.replace(priors={"M": [1.5, 0.6, 0.3]})
    unsure = known.replace(priors=UNSURE)
    assert likelihood(unsure, K=np.log(paper.K)) == pytest.approx(likelihood(known))
    older = likelihood(known.replace(priors={"t0": paper.T0 + 0.25}))
    assert likelihood(unsure, K=np.log(paper.K), t0=paper.T0 + 0.25) == pytest.approx(older)
    assert (older == pytest.approx(likelihood(known))) == (form.get("M") == "size")


def test_doubt_about_growth_widens_the_intervals(model):
    unsure = model.replace(priors=UNSURE, size_classes=[60, 100])
    fits = [
        m.fit("laplace", seed=1, progress=False) for m in (unsure, unsure.replace(hold_growth=True))
    ]
    wide, narrow = (np.log(fit.idata["posterior"]["M_0"]).to_numpy().ravel() for fit in fits)
    K, t0 = (fits[0].idata["posterior"][name].to_numpy().ravel() for name in ("K", "t0"))
    growth = np.column_stack([np.ones_like(K), np.log(K), t0])
    given_growth = wide - growth @ np.linalg.lstsq(growth, wide)[0]
    # The spread that growth does not explain is that of the fit which holds it.
    assert given_growth.std() == pytest.approx(narrow.std(), rel=0.15)
    assert wide.var() > 1.5 * given_growth.var()
    assert unsure.assignments("mle")["K"].fixed


def test_another_kind_of_curve_ages_the_fish(model):
    same = model.replace(growth_curve="richards", priors={"growth_shape": 1})
    assert likelihood(same) == pytest.approx(likelihood(model))
    assert likelihood(same.replace(priors={"growth_shape": 0.8})) != pytest.approx(
        likelihood(model)
    )


def test_known_release_ages_need_no_lengths_or_growth():
    settings = {"age_classes": [3], "release_at": "start", "priors": {"reporting": 1}}
    model = tb.TagCohort(tb.read_tags(AGED), **settings)
    fit = model.fit("mle", progress=False)
    M = fit.estimates().query("parameter == 'M'")["estimate"].to_numpy()
    assert pytest.approx([0.7, 0.3], abs=0.03) == M


def test_setting_a_named_rate_is_never_ignored(model):
    sexed = model.replace(sex_ratio=paper.simulate_study(1)[2], size_classes=[60]).build()
    start = {
        name: v + 0.1 * np.arange(v.size).reshape(v.shape)
        for name, v in sexed.initial_point().items()
    }

    def score(built):
        terms = built.logp(built["releases"])
        run = pytensor.function(
            built.value_vars, terms, mode=pytensor.Mode("py", None), on_unused_input="ignore"
        )
        return float(run(*(start[v.name] for v in built.value_vars)))

    def setting(name):
        shape = [len(sexed.coords[d]) for d in sexed.named_vars_to_dims[name]]
        return pm.do(sexed, {name: np.full(shape, 0.37)})

    scores = [score(setting(name)) for name in ("M", "M_0", "M_c", "M_adult", "share_female")]
    assert len({score(sexed), *scores}) == 6
    assert score(setting("M_by_sex")) == pytest.approx(scores[0])
    for name in ("F", "M_by_size"):
        with pytest.raises(ValueError, match=f"{name} only sums up .* Set M"):
            score(setting(name))
