"""The curve and outliers of a growth model that states neither."""

import pickle

import numpy as np
import pandas as pd
import pytest
from independent.growing_fish import recaptures, with_mistakes

import tagbayes as tb
from tagbayes.models.saved import rebuild
from tagbayes.results.migrations.earlier_defaults import state_defaults
from tagbayes.studies.checkpoints import digest

PLAIN = {"growth_curve": "von-bertalanffy", "outliers": False, "rounding": 0}
STANZAS = {"K1": 0.15, "K2": 0.5, "stanza_length": 55, "stanza_width": 6}
TRUTH = {"Linf": 120, "Linf_sd": 6, "measurement_sd": 1} | STANZAS


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    return tb.Growth(with_mistakes(recaptures("two-stanza", rng, 500, **TRUTH), rng, 0.05))


def is_plain(model):
    return PLAIN.items() <= model.describe().items()


@pytest.mark.slow
def test_a_bayesian_fit_chooses_its_curve_and_says_why(model, tmp_path):
    model.fit("laplace", seed=1, progress=False).save(tmp_path / "fit.nc")
    fit = tb.load(tmp_path / "fit.nc")
    found = fit.estimates().set_index("parameter")
    for name, value in (TRUTH | {"outlier_share": 0.05}).items():
        assert abs(found.loc[name, "estimate"] - value) < 3 * found.loc[name, "sd"], name
    assert "The two-stanza curve was chosen because its BIC" in " ".join(fit.description["notes"])
    assert fit.model.describe() == model.describe()


def test_maximum_likelihood_fits_the_plain_model(model):
    fit, stated = (m.fit("mle", progress=False) for m in (model, model.replace(**PLAIN)))
    assert fit.loglik == stated.loglik
    assert is_plain(fit.model)
    assert model.check("mle")["overview"] == stated.description["overview"]


def test_workers_and_checkpoints_tell_a_default_from_a_setting(model):
    assert is_plain(pickle.loads(pickle.dumps(model)).settled("mle"))
    stated = model.replace(growth_curve="two-stanza", outliers=True)
    assert pickle.loads(pickle.dumps(stated)).settled("mle").describe() == model.describe()
    assert digest(stated) != digest(model)


@pytest.mark.parametrize(
    ("changes", "curve"),
    [
        ({"growth_curve": "gompertz"}, tb.Gompertz),
        ({"priors": {"K": {"median": 0.3, "log_sd": 1}}}, tb.VonBertalanffy),
        ({"priors": "wcpo-bigeye"}, tb.VonBertalanffy),
        ({"priors": {"growth_shape": -1}}, tb.Richards),
        ({"priors": {"Linf": 120, "Linf_sd": 6}}, tb.TwoStanza),
        ({"outliers": False}, tb.TwoStanza),
    ],
)
def test_settings_and_priors_come_before_the_choice(model, changes, curve):
    assert model.replace(**changes).curve is curve


def test_an_implausible_Linf_is_reason_enough():
    rng = np.random.default_rng(0)
    length, years = rng.uniform(30, 60, 60), rng.uniform(0.2, 2, 60)
    later = length + 12 * years + rng.normal(0, 3, 60)
    fish = {"release_length": length, "recapture_length": later, "years_at_liberty": years}
    model = tb.Growth(pd.DataFrame(fish))
    assert "has an implausible Linf" in " ".join(model.check()["notes"])
    assert model.replace(priors={"Linf": 200}).curve is tb.VonBertalanffy


def test_an_earlier_record_keeps_its_model(model):
    record = model.replace(**PLAIN).record()
    record["defaulted"] += ["growth_curve", "rounding"]  # as format 3 has them
    state_defaults(record)
    assert is_plain(rebuild(model.data, record))


def test_simulation_keeps_the_curve_and_adds_outliers_only_if_asked(model):
    assert "outlier_share" not in model.simulate(TRUTH, seed=1).truth
    assert {"outlier_share", "K2"} <= set(model.simulate(TRUTH | {"outlier_share": 0.1}).truth)


def test_a_joint_model_follows_the_choice_unless_it_asks_for_a_curve(model, small_model):
    tags = small_model.replace(priors=dict.fromkeys(["Linf", "K", "Linf_sd"]))
    joint = tb.Joint(tags=tags, growth=model, share=["growth"])
    assert "K2" in joint.models["tags"].assignments()
    plain = joint.settled("mle")
    assert is_plain(plain.models["growth"]) and plain.shared["K"] == "growth"
    assert joint.replace(share=["Linf", "K"]).shared == {"Linf": "growth", "K": "growth"}
    assert joint.replace(tags={"growth_curve": "gompertz"}).models["growth"].curve is tb.Gompertz
