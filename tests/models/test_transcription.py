"""The collapsed kernel against a plain transcription of the equations, and its gradient."""

import math

import numpy as np
import pandas as pd
import pytest
from default_models import NO_TROUBLES
from independent.transcription import Truth, log_likelihood

import tagbayes as tb
from tagbayes.inference.density import Density

M = {"A": [1.7, 0.9, 0.4], "B": [1.2, 0.7, 0.6]}
F = {"seine": [0.3, 0.6, 0.4], "line": [0.1, 0.15, 0.3]}
REPORTING = {"A": {"seine": 0.8, "line": 0.5}, "B": {"seine": 0.7, "line": 0.6}}
STEPS = {1: "month", 3: "quarter", 12: "year"}
LOSSES = {"initial_shedding": 0.1, "tagging_mortality": 0.05, "shedding_rate": 0.2}

CASES = {
    "defaults": {},
    "everything": {"Linf_sd": 9.0, "mixing": 2, "fleets": True, "timed": True, **LOSSES},
    "one Dirichlet for the event": {"c": 0.0, "fleets": True},
    "calendar clock": {"clock": "calendar", "timed": True, "Linf_sd": 4.0},
    "monthly": {"months": 1, "horizon": 15, "mixing": 3, "timed": True},
    "annual": {"months": 12, "horizon": 3, "mixing": 0, "clock": "calendar"},
    "released by month": {"vague": True, "timed": True, **LOSSES},
    "released at the start": {"vague": True, "release_at": "start", "months": 1, "horizon": 20},
    "negative binomial": {"likelihood": "negative-binomial", "fleets": True},
    "multinomial": {"likelihood": "multinomial", "mixing": 2, "fleets": True, **LOSSES},
    "no mixing": {"mixing": 0, "likelihood": "multinomial"},
    "Hampton": {"size_at": "middle", "mixing_by": "group", "likelihood": "multinomial"},
    "Peatman": {
        "size_at": "end",
        "mixing_by": "group",
        "likelihood": "multinomial",
        "mixing": 2,
        "fleets": True,
        "vague": True,
    },
    "groups with the event likelihood": {"mixing_by": "group"},
    "mixing by class": {"mixing_by": "class", "mixing": 2},
    "ages": {"ages": True, "t0": -0.2, "Linf_sd": 9.0},
    "fish above Linf": {"Linf": 58.0, "Linf_sd": 3.0},
}


def effort(period):
    return 1 + 0.5 * math.sin(period)


def make_case(
    fish, *, fleets=False, timed=False, vague=False, kind=tb.Attrition, own=(), **settings
):
    """Return the table, the transcription's values, and the same as arguments of Attrition."""
    table = fish
    if vague:
        table = fish.assign(release_date=fish["release_date"].str[:7])
    t = Truth(None, None, None, "2002-04-10", **settings)
    t.edges, t.release_edges = ((0.8, 1.6) if t.ages else (45, 60)), (45, 60)
    t.fleets = tuple(F) if fleets else ("",)
    t.score_mixing = t.mixing_by == "group" and t.likelihood == "multinomial"
    periods = np.arange(2000 * 12 // t.months, 2003 * 12 // t.months)
    efforts = np.array([effort(p) if timed else 1.0 for p in periods])

    classes = "age" if t.ages else "size"
    priors = {name: getattr(t, name) for name in ("Linf", "K", "Linf_sd", "t0", *LOSSES)}
    priors |= NO_TROUBLES | {"M": M, "overdispersion": t.a, "event_sd": t.b, "event_period_sd": t.c}
    priors |= {"F": F, "reporting": REPORTING} if fleets else {"F": F["seine"], "reporting": 0.7}
    months = periods * t.months
    arguments = {
        f"{classes}_classes": t.edges,
        "release_classes": t.release_edges,
        "step": STEPS[t.months],
        "M": f"{classes} * programme",
        "F": classes + " * fleet" * fleets + " + offset(log(effort))" * timed,
        "priors": priors,
        "covariates": pd.DataFrame(
            {"year": months // 12, "effort": efforts}
            | {1: {"month": months % 12 + 1}, 3: {"quarter": months % 12 // 3 + 1}, 12: {}}[
                t.months
            ]
        ),
    }
    same = ("mixing", "horizon", "release_at", "clock", "size_at", "mixing_by", "likelihood")
    arguments |= {name: getattr(t, name) for name in same} | dict(own)
    model = kind(tb.read_tags(table, study_end=t.study_end), **arguments)
    t.M = lambda programme, size, _: M[programme][size]
    t.reporting = lambda programme, fleet: REPORTING[programme][fleet] if fleets else 0.7
    return table, t, model, dict(zip(periods, efforts, strict=True))


def set_fishing(t, fit, efforts):
    # An F given with an offset is the rate at the geometric mean effort of the periods fished.
    times = fit.estimates().query("parameter == 'F'")["time"].dropna().unique()
    fished = [pd.Period(time.replace("-Q", "Q")) for time in times]
    numbers = [(p.year * 12 + p.month - 1) // t.months for p in fished]
    typical = math.exp(np.mean([math.log(efforts[n]) for n in numbers])) if numbers else 1.0
    t.F = lambda _, size, when, fleet: F[fleet or "seine"][size] * efforts[when] / typical


@pytest.mark.parametrize("case", CASES)
def test_log_likelihood_equals_the_transcription(fish, case):
    table, t, model, efforts = make_case(fish, **CASES[case])
    fit = model.fit("mle", progress=False)
    set_fishing(t, fit, efforts)
    assert fit.loglik == pytest.approx(log_likelihood(table, t), abs=1e-6)


def assert_gradient(model):
    density = Density(model.build(), compiled=False)
    point = density.start + np.random.default_rng(2).normal(0, 0.05, len(density.start))
    # Growth puts small kinks in the density, which a wider step would sometimes straddle.
    steps = 1e-7 * np.eye(len(point))
    differences = [(density(point + h)[0] - density(point - h)[0]) / 2e-7 for h in steps]
    np.testing.assert_allclose(density(point)[1], differences, rtol=1e-5, atol=1e-4)


def free_priors(t):
    uncertain = {
        name: {"mean": getattr(t, name) or 0.05, "sd": abs(getattr(t, name)) / 20 or 0.01}
        for name in ("Linf", "K", "Linf_sd", "t0", *LOSSES)
    }
    reporting = {"mean": 0.7, "sd": 0.05}
    uncertain["reporting"] = dict.fromkeys(F, reporting) if len(t.fleets) > 1 else reporting
    return uncertain | dict.fromkeys(["M", "F", "overdispersion", "event_sd", "event_period_sd"])


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_gradient_equals_finite_differences(fish, case):
    _, t, model, _ = make_case(fish, **CASES[case])
    assert_gradient(model.replace(priors=free_priors(t)))


def test_gradient_stays_right_where_mixing_has_no_solution(small_model):
    model = small_model.replace(priors={"reporting": {"mean": 0.08, "sd": 0.005}}, mixing=2)
    assert_gradient(model)
    warnings = model.fit("mle", progress=False).warnings
    assert any("A 2000-Q1" in w and "capped" in w for w in warnings)


def test_wild_values_give_no_exception(small_model):
    density = Density(small_model.replace(priors="wcpo-skipjack").build(), compiled=False)
    rng = np.random.default_rng(3)
    with np.errstate(all="ignore"):
        heights = [density(rng.normal(0, s, len(density.start)))[0] for s in (5, 50, 500) * 10]
    assert not np.isposinf(heights).any()
