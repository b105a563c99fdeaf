"""Rate formulas: the priors that they imply, and what they recover."""

import numpy as np
import pandas as pd
import pytest
from components.test_priors import prior_draws
from conftest import rows
from independent.fish_by_fish import follow_fish, release_fish
from models.test_transcription import assert_gradient

import tagbayes as tb

QUARTERS = pd.period_range("2000Q1", "2005Q4", freq="Q")
COVARIATES = pd.DataFrame(
    {
        "year": QUARTERS.year,
        "quarter": QUARTERS.quarter,
        "sst": 28 + 2 * np.cos(np.arange(24) * 0.9),
        "effort": 1000 * (1.2 + np.sin(np.arange(24))),
        "era": np.where(QUARTERS.year < 2001, "old", "new"),
    }
)


def log_M(model, formula, **priors):
    [M] = prior_draws(model.replace(M=formula, priors=priors, covariates=COVARIATES), "M")
    return np.log(M).reshape(len(M), -1)


def test_no_level_is_a_baseline(small_model):
    prior = {"M": {"median": 0.8, "log_sd": 0.5}}
    crossed = log_M(small_model, "size * programme", **prior)
    np.testing.assert_allclose(np.cov(crossed.T), 0.25 * np.eye(6), atol=0.03)
    np.testing.assert_allclose(crossed.mean(axis=0), np.log(0.8), atol=0.05)
    added = log_M(small_model, "programme + size", **prior)
    np.testing.assert_array_equal(added, log_M(small_model, "0 + size + programme", **prior))
    np.testing.assert_allclose(added.var(axis=0), 0.25 + 0.5, rtol=0.12)


@pytest.mark.parametrize(
    ("term", "correlation"),
    [("(1 | programme)", 1), ("(size | programme)", 0.5), ("(0 + size | programme)", 0)],
)
def test_pooled_programmes(small_model, term, correlation):
    logs = log_M(small_model, f"size + {term}", M=1, M_programme_sd=0.3).reshape(-1, 2, 3)
    np.testing.assert_allclose(logs.sum(axis=1), 0, atol=1e-12)
    difference = logs[:, 0] - logs[:, 1]
    expected = 2 * 0.09 * (correlation + (1 - correlation) * np.eye(3))
    np.testing.assert_allclose(np.cov(difference.T), expected, atol=0.025)


def test_pooling_sd_has_its_stated_prior(small_model):
    model = small_model.replace(M="size + (1 | programme)")
    sd, ratio = prior_draws(model, "M_programme_sd", "M_ratio_overall")
    assert (np.log(ratio[:, 0] / ratio[:, 1]) / sd).std() == pytest.approx(np.sqrt(2), rel=0.06)


def test_random_walk_steps(small_model):
    logs = log_M(small_model, "walk(time)", M=1, M_walk_sd=0.4)
    steps = np.diff(logs, axis=1)
    np.testing.assert_allclose(np.cov(steps.T), 0.16 / 4 * np.eye(steps.shape[1]), atol=0.006)


def test_smooth_is_a_line_plus_a_curve(small_model):
    model = small_model.replace(size_classes=[40, 45, 50, 55, 60])
    straight = log_M(model, "smooth(size)", M_smooth_sd=0)
    np.testing.assert_allclose(np.diff(straight, 2), 0, atol=1e-10)
    curve = log_M(model, "smooth(size)", M=1, M_smooth_sd=0.5, M_effect_sd=0)
    assert curve.var(axis=0).mean() == pytest.approx(0.25, rel=0.1)
    assert np.corrcoef(curve[:, 2], curve[:, 3])[0, 1] > 0.5


def test_lorenzen_is_a_power_of_length(small_model):
    logs = log_M(small_model, "lorenzen(size)", M_exponent=-1)
    np.testing.assert_allclose(np.diff(logs + np.log([37.5, 52.5, 67.5])), 0, atol=1e-10)


@pytest.mark.parametrize(
    ("M", "F"),
    [
        ("size + (size | programme) + walk(year)", "size + time"),
        ("smooth(size) + sst", "size * fleet + offset(log(effort)) + (1 | time)"),
        ("lorenzen(size) * programme + era", "size + from_catch(effort)"),
    ],
)
def test_gradient_through_formulas(small_model, M, F):
    assert_gradient(small_model.replace(M=M, F=F, covariates=COVARIATES))


@pytest.fixture(scope="module")
def driven():
    """Fish whose M follows temperature and whose F is 0.0004 times effort."""
    rng = np.random.default_rng(5)

    def column(name, state):
        quarter = (state["date"].astype("M8[M]").astype(int) - 360) // 3
        return COVARIATES[name].to_numpy()[np.minimum(quarter, 23)]

    table = follow_fish(
        release_fish({"A": 2000}, 12, 5000, [50], rng),
        rng,
        M=lambda state: 0.7 * np.exp(0.2 * (column("sst", state) - 28)),
        F=lambda state: {"": 4e-4 * column("effort", state)},
        reporting=0.8,
        study_end="2005-12-31",
    )
    settings = {"mixing": 0, "likelihood": "multinomial", "priors": {"reporting": 0.8}}
    return tb.Attrition(table, covariates=COVARIATES, M="sst", **settings)


def assert_near(estimates, truth):
    assert len(estimates) == np.size(truth)
    assert (abs(estimates["estimate"] - truth) < 3 * estimates["sd"]).all()
    assert (estimates["sd"] < 0.15 * np.abs(truth)).all()


def test_effort_and_a_covariate_are_recovered(driven):
    fit = driven.replace(F="offset(log(effort))").fit("mle", progress=False)
    assert_near(rows(fit, "catchability"), 4e-4)
    assert_near(rows(fit, "M_slope_sst"), 0.2)
    assert_near(rows(fit, "F"), 4e-4 * COVARIATES["effort"].to_numpy())
    assert rows(fit, "F")["time"].tolist()[:2] == ["2000-Q1", "2000-Q2"]
    assert fit.n_parameters == 3


def test_standing_stock_is_recovered_and_can_be_fixed(driven):
    catch = COVARIATES.assign(catch=4e-4 * COVARIATES["effort"] * 250_000)
    model = driven.replace(F="from_catch(catch)", covariates=catch)
    assert_near(rows(model.fit("mle", progress=False), "standing_stock"), 250_000)
    known = model.replace(priors={"standing_stock": 250_000}).fit("mle", progress=False)
    np.testing.assert_allclose(rows(known, "F")["estimate"], catch["catch"] / 250_000)


def test_separable_F_counts_only_what_the_data_tell_apart(small_model):
    model = small_model.replace(M="1", F="size + year", likelihood="multinomial")
    assert model.check("mle")["n_parameters"] == 1 + 3 + 3 - 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"M": "size programme"}, "M = 'size programme': this is not a formula"),
        ({"M": "size +"}, "not a formula"),
        ({"M": "size + ssst"}, "Unknown variable 'ssst'. Did you mean 'sst'"),
        ({"M": "spline(size)"}, "Unknown function 'spline'"),
        ({"M": "size * fleet"}, "has no fleet"),
        ({"M": "age"}, "no age classes"),
        ({"M": "(1 | sst)"}, "no levels to pool over"),
        ({"M": "sst", "covariates": COVARIATES[1:]}, "has no sst for time 2000-Q1"),
        ({"M": "sst", "covariates": pd.concat([COVARIATES] * 2)}, "row 25: an earlier row"),
        ({"F": "offset(effort)"}, r"Use offset\(log"),
        (
            {"F": "offset(log(effort))", "covariates": COVARIATES.assign(effort=[1, 1, 0] * 8)},
            "no fishing at time 200.*yet tags were returned",
        ),
    ],
)
def test_bad_formulas(small_model, changes, message):
    with pytest.raises(tb.InputError, match=message):
        small_model.replace(**{"covariates": COVARIATES, "clock": "calendar"} | changes)


@pytest.mark.parametrize("M", ["size + (1 | programme)", "smooth(size)", "size + walk(year)"])
def test_maximum_likelihood_refuses_pooling(small_model, M):
    with pytest.raises(tb.InputError, match=r"size \* programme"):
        small_model.replace(M=M).fit("mle")
