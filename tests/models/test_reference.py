"""Maximum likelihood against separately written implementations, on real data."""

import numpy as np
import pandas as pd
import pytest
from conftest import rows

import tagbayes as tb

PLAIN = {"release_at": "start", "mixing": 0, "likelihood": "multinomial"}


def fit_pttp(path, region, edges, Linf, K, study_end):
    tags = tb.read_tags(path, study_end=study_end).select(region=region, programme="PTTP")
    priors = {"reporting": 0.58, "Linf": Linf, "K": K}
    model = tb.Attrition(tags, size_classes=edges, M="size", F="size", priors=priors, **PLAIN)
    return model.fit("mle", progress=False)


def assert_rates(fit, name, expected):
    np.testing.assert_allclose(rows(fit, name)["estimate"], expected, rtol=0.005)


def test_skipjack(data):
    arguments = data / "skj-2022/skj.tag", [6, 7], [41, 51, 61, 71], 80.3, 0.848
    fit = fit_pttp(*arguments, "2030-12-31")
    assert fit.loglik == pytest.approx(-124925.907, abs=0.01)
    assert_rates(fit, "M", [7.273, 1.323, 1.321, 2.149, 1.126])
    assert_rates(fit, "F", [0.560, 1.292, 1.307, 0.888, 0.566])
    assert fit.aic == pytest.approx(2 * 124925.907 + 20, abs=0.02)

    censored = fit_pttp(*arguments, None)
    assert censored.loglik == pytest.approx(-124922.189, abs=0.01)
    largest = censored.estimates().query("size_from == 71")
    np.testing.assert_allclose(largest["estimate"], [1.102, 0.558], rtol=0.005)


def test_yellowfin_names_the_rate_at_its_bound(data):
    fit = fit_pttp(data / "yft-2023/yft.tag", 3, [41, 51, 61, 81], 158.9, 0.349, "2030-12-31")
    assert fit.loglik == pytest.approx(-43690.7, abs=0.05)
    assert_rates(fit, "M", [7.14, 2.29, 0.507, 0, 1.14])
    assert_rates(fit, "F", [2.40, 3.01, 1.87, 0.672, 0.676])
    assert fit.converged
    assert fit.warnings[0].startswith("At a bound: M[61-81] = 0.")


def recovery_table(folder):
    return tb.read_tags(folder / "releases.csv", folder / "returns.csv")


@pytest.mark.parametrize(
    ("F", "loglik", "estimates", "sds"),
    [
        ("1", -1082.3329, [0.2256, 0.5817], [0.0668, 0.0563]),
        ("year", -1077.8375, [0.1575, 0.5545, 0.6965, 0.4314], [0.0820, 0.0751, 0.0908, 0.0749]),
    ],
)
def test_hoenig_as_in_fishmethods(data, F, loglik, estimates, sds):
    tags = recovery_table(data / "fishmethods/hoenig")
    fit = tb.Attrition(tags, F=F, priors={"reporting": 0.18}, **PLAIN).fit("mle", progress=False)
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    np.testing.assert_allclose(fit.estimates()["estimate"], estimates, atol=6e-5)
    np.testing.assert_allclose(fit.estimates()["sd"], sds, rtol=0.005)


def test_jiang_with_a_change_in_M_as_in_fishmethods(data):
    years = np.arange(1991, 2004)
    eras = pd.DataFrame({"year": years, "era": np.where(years < 2000, "early", "late")})
    tags = recovery_table(data / "fishmethods/jiang")
    model = tb.Attrition(
        tags, M="era", F="year", covariates=eras, priors={"reporting": 0.43}, **PLAIN
    )
    fit = model.fit("mle", progress=False)
    assert fit.loglik == pytest.approx(-7970.0926, abs=1e-3)
    assert_rates(fit, "M", np.where(years < 2000, 0.2417, 0.7951))
    assert fit.n_parameters == 15
