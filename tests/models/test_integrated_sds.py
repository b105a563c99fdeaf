"""The sds of recruitment, against an exact marginal likelihood and an independent simulator."""

from types import SimpleNamespace

import numpy as np
import pytest
from independent import assessment
from scipy import optimize, stats

import tagbayes as tb
from tagbayes.inference.gaussian import Gaussian
from tagbayes.inference.linearised import sd_factors


def test_the_steps_lead_to_the_sd_of_greatest_marginal_likelihood():
    rng = np.random.default_rng(1)
    noise = rng.uniform(0.1, 1, 200)
    seen = rng.normal(0, np.hypot(0.4, noise))
    problem = SimpleNamespace(times={"raw": 0, "other": 0}, sources={"raw": "sd"})
    density = SimpleNamespace(positions=lambda _: np.arange(200))

    def factors(sd):
        variance = 1 / (1 + (sd / noise) ** 2)
        normal = Gaussian(variance * sd * seen / noise**2, np.diag(variance**0.5))
        return sd_factors(problem, density, normal)

    sd = 2
    for _ in range(50):
        sd *= factors(sd)["sd"]
    best = optimize.minimize_scalar(
        lambda sd: -stats.norm.logpdf(seen, 0, np.hypot(sd, noise)).sum(), bounds=(0, 2)
    )
    assert sd == pytest.approx(best.x, rel=0.005)
    assert not factors(0.01)  # which leaves the data almost nothing to decide


@pytest.fixture(scope="module")
def model():
    parts = assessment.simulate_assessment(assessment.SMALL | {"quarters": 60}, 1)[0]
    wide = tb.Integrated(tb.read_assessment(parts), **assessment.settings(assessment.SMALL))
    return wide.replace(priors={"recruitment_sd": 1.5, "regional_recruitment_sd": 1.5})


@pytest.mark.slow
def test_sds_that_are_far_off_are_noted_and_then_recovered(model, tmp_path):
    notes = " ".join(model.fit(seed=1, draws=10, progress=False).description["notes"])
    assert "imply recruitment_sd = 0." in notes
    fit = model.replace(recruitment_sds="estimated").fit(seed=1, draws=10, progress=False)
    assert fit.converged and "estimated sds are" in " ".join(fit.description["notes"])
    fit.save(tmp_path / "fit.nc")
    again = tb.load(tmp_path / "fit.nc").model
    assert again.describe()["recruitment_sds"] == "fixed"
    assert again.assignments()["effort_sd"].medians[2] == 0.07
    # The simulator adds a wave to the first. Allow three standard errors of an sd of 30 values.
    for name, true in (("recruitment_sd", 0.3 * 1.5**0.5), ("regional_recruitment_sd", 0.4)):
        assert abs(np.log(again.assignments()[name].medians / true)) < 3 / np.sqrt(2 * 30)


@pytest.mark.slow
def test_a_fit_says_when_it_has_no_sd_to_estimate(model):
    none = dict.fromkeys(["recruitment_sd", "regional_recruitment_sd"], 0.001)
    model = model.replace(data=model.data.until(1967), priors=none, recruitment_sds="estimated")
    fit = model.fit(seed=1, draws=10, progress=False)
    assert any("were not estimated" in warning for warning in fit.warnings)
