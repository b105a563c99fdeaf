"""The guide's mapping of fishmethods' phi and lambda, against that package's likelihood."""

import json

import numpy as np
import pandas as pd
import pytest
from conftest import rows
from scipy import optimize

import tagbayes as tb

YEARS = np.arange(2011, 2016)
TAGGED = np.array([900, 1200, 800, 1000, 700])
PLAIN = {"mixing": 0, "likelihood": "multinomial", "F": "1"}
ONES = np.ones(len(YEARS))


def chances(M, rates, known):
    """Jiang et al. (2007), with phi x lambda `known` by fate and year of recovery as in irm_cr."""
    Z, lag = M + sum(rates), YEARS - YEARS[:, None]
    dying = np.where(lag >= 0, np.exp(-Z * lag), 0) * -np.expm1(-Z) / Z
    return np.array([dying * rate * each for rate, each in zip(rates, known, strict=True)])


def optimum(returns, known):
    def cost(logs):
        p = chances(np.exp(logs[0]), np.exp(logs[1:]), known)
        never = (TAGGED - returns.sum(axis=(0, 2))) @ np.log1p(-p.sum(axis=(0, 2)))
        return -never - returns[p > 0] @ np.log(p[p > 0])

    start, options = np.full(1 + len(known), -1.5), {"xatol": 1e-7, "fatol": 1e-9}
    return np.exp(optimize.minimize(cost, start, method="Nelder-Mead", options=options).x)


def by_year(values):
    return dict(zip(YEARS, values, strict=True))


HLAMBDA, HPHI = np.array([0.5, 0.55, 0.4, 0.45, 0.6]), np.array([0.95, 0.9, 0.8, 0.85, 0.9])
BY_FATE = {"kept": by_year(HLAMBDA * HPHI), "released": 0.3 * 0.7}


@pytest.mark.parametrize(
    ("known", "priors"),
    [
        ([0.45 * 0.9 * ONES], {"reporting": 0.45, "tagging_mortality": 0.1}),
        (
            [HLAMBDA * 0.72],
            {"reporting": by_year(HLAMBDA), "tagging_mortality": 0.1, "initial_shedding": 0.2},
        ),
        (
            [0.45 * 0.8 * ONES, 0.3 * 0.8 * ONES],
            {"reporting": {"kept": 0.45, "released": 0.3}, "initial_shedding": 0.2},
        ),
        ([HLAMBDA * HPHI, 0.3 * 0.7 * ONES], {"reporting": BY_FATE}),
    ],
    ids=["phi", "lambda by year", "equal hphi and rphi", "hphi by year and its own rphi"],
)
def test_the_mapping_gives_the_same_estimates(known, priors):
    expected = TAGGED[:, None] * chances(0.25, [0.3, 0.15][: len(known)], known)
    returns = np.random.default_rng(0).poisson(expected)
    kept, *released = (
        pd.DataFrame(each, columns=YEARS).assign(release_year=YEARS, released=TAGGED)
        for each in returns
    )
    tags = tb.read_tags(kept, released=released[0] if released else None)
    hmrate = {"release_mortality": 0.09} if released else {}
    fit = tb.Attrition(tags, priors=priors | hmrate, **PLAIN).fit("mle", progress=False)
    names = ["M", "F", "F_released"][: 1 + len(known)]
    found = [rows(fit, name)["estimate"].item() for name in names]
    assert found == pytest.approx(optimum(returns, known), rel=1e-4)


def test_phi_against_the_packages_own_fit(data):
    # Its phi of 1 and lambda of 0.18 are, in its likelihood, a phi of 0.75 and a lambda of 0.24.
    folder = data / "fishmethods" / "hoenig"
    tags = tb.read_tags(folder / "releases.csv", recaptures=folder / "returns.csv")
    priors = {"reporting": 0.24, "tagging_mortality": 0.25}
    fit = tb.Attrition(tags, release_at="start", priors=priors, **PLAIN).fit("mle", progress=False)
    fits = json.loads((folder / "irm_h.json").read_text(encoding="utf-8"))["fits"]
    for name, peer in fits["constant_M_constant_F"]["peer"]["estimate"].items():
        assert rows(fit, name)["estimate"].item() == pytest.approx(peer, rel=2e-4)
