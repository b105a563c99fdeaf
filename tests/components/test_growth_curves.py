"""Growth curves against their differential equations, and their derivatives against differences."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.integrate import solve_ivp

import tagbayes as tb
from tagbayes.components.growth.choice import curve_class, median_curve
from tagbayes.components.growth.curve import NEVER
from tagbayes.components.priors.prior_set import PriorSet

WEAK = {"Linf": {"median": 100, "log_sd": 1}, "K": {"median": 0.5, "log_sd": 1}}


class ByRate(tb.GrowthCurve):
    priors = WEAK | {"lag": {"mean": 0, "sd": 1}}

    def rate(self, length):
        return self.K * (self.Linf - length) * np.exp(self.lag * length / self.Linf)


class ByAge(tb.GrowthCurve):
    priors = WEAK

    def length_at(self, age):
        return self.Linf * (1 - np.exp(-self.K * (age - self.t0))) ** 2.5


def two_stanzas(L):
    v, s = np.log(60 / (120 - L)), 4 / 64
    second = (1 + v / np.hypot(v, s)) / 2
    return (120 - L) / ((1 - second) / 0.15 + second / 0.5)


CASES = [
    (tb.VonBertalanffy(Linf=120, K=0.4), lambda L: 0.4 * (120 - L)),
    (tb.Gompertz(Linf=120, K=0.4), lambda L: 0.4 * L * np.log(120 / L)),
    (tb.Richards(Linf=120, K=0.4, growth_shape=0.0), lambda L: 0.4 * L * np.log(120 / L)),
    (tb.Richards(Linf=120, K=0.4, growth_shape=-1), lambda L: 0.4 * L * (1 - L / 120)),
    (tb.Richards(Linf=120, K=0.4, growth_shape=2), lambda L: 0.2 * L * ((120 / L) ** 2 - 1)),
    (tb.TwoStanza(Linf=120, K1=0.15, K2=0.5, stanza_length=60, stanza_width=4), two_stanzas),
    (ByRate(Linf=120, K=0.2, lag=1.5), lambda L: 0.2 * (120 - L) * np.exp(L / 80)),
    (ByAge(Linf=120, K=0.4), lambda L: L * ((120 / L) ** 0.4 - 1)),
]
NAMES = [curve.name for curve, _ in CASES]


@pytest.mark.parametrize(("curve", "rate"), CASES, ids=NAMES)
def test_a_curve_follows_its_rate(curve, rate):
    start, years = np.array([5.0, 30, 58, 110]), np.array([0, 0.1, 1, 3, 8])
    solved = solve_ivp(lambda _, L: rate(L), (0, 8), start, t_eval=years, rtol=1e-11, atol=1e-11).y
    assert curve.grow(start[:, None], years) == pytest.approx(solved, rel=2e-6)
    assert curve.time_to(start[:, None], solved) == pytest.approx(np.tile(years, (4, 1)), abs=1e-4)
    assert curve.rate(start) == pytest.approx(rate(start), rel=1e-4)
    dated = curve.replace(t0=-0.3)
    assert dated.length_at(dated.age_at(start) + 1) == pytest.approx(solved[:, 2], rel=2e-6)
    assert curve.grow(np.array([120.0, 150]), 2).tolist() == [120, 150]
    edges = np.array([20, 40, 120, np.inf])
    assert curve.time_to(40.0, edges).tolist() == [0, 0, NEVER, NEVER]


@pytest.mark.parametrize("curve", [CASES[k][0] for k in (0, 1, 3, 5, 6, 7)], ids=lambda c: c.name)
def test_two_derivatives_are_right_even_where_fish_cannot_grow(curve):
    length, years = np.array([0, 31.0, 31, 70, 150])[:, None], np.array([1, 0, 2, 1, 1.0])[:, None]

    def total(x):
        values = {name: x[k] for k, name in enumerate(curve.parameters)}
        each = type(curve)(**values | {"Linf": x[0] + np.array([-130, -75, 0.0])})
        crossed = each.time_to(length + 20, 80.0).clip(-1, 50)
        return each.grow(length, years).sum() + crossed.sum()

    x, at = pt.dvector(), np.array(list(curve.values.values()), dtype=float)
    along = at * np.linspace(0.5, 1, len(at))
    slope = pytensor.grad(total(x), x) @ along
    outputs = [total(x), slope, pytensor.grad(slope, x) @ along]
    found = pytensor.function([x], outputs, mode=pytensor.Mode("py", None))(at)
    low, middle, high = (total(at + h * along) for h in (-1e-3, 0, 1e-3))
    expected = [middle, (high - low) / 2e-3, (high - 2 * middle + low) / 1e-6]
    assert np.array(found) == pytest.approx(expected, rel=2e-3)


def test_a_library_K_serves_only_its_own_curve():
    assert pytest.approx(0.848) == median_curve(None, PriorSet("wcpo-skipjack")).K
    with pytest.raises(tb.InputError, match="K is of the von-bertalanffy curve"):
        median_curve("gompertz", PriorSet("wcpo-skipjack"))
    own = PriorSet({"library": "wcpo-skipjack", "K": 1.2})
    assert median_curve("Gompertz", own, dated=False).K == 1.2
    assert pytest.approx(0.5) == median_curve(ByRate, PriorSet("wcpo-skipjack"), dated=False).K


def test_a_curve_that_cannot_be_used_is_refused():
    with pytest.raises(tb.InputError, match="Did you mean 'gompertz'"):
        curve_class("gompetz", PriorSet(None))
    rate = {"rate": ByRate.rate}
    for message, base, body in [
        ("no Linf", tb.GrowthCurve, rate | {"priors": {"K": 1}}),
        ("needs a method", tb.GrowthCurve, {"priors": WEAK}),
        ("another meaning", tb.GrowthCurve, rate | {"priors": WEAK | {"M": 1}}),
        ("one of ours", tb.GrowthCurve, rate | {"priors": WEAK, "name": "gompertz"}),
        ("level off", tb.GrowthCurve, {"priors": WEAK, "rate": lambda self, L: self.K * L}),
        ("closed forms", tb.Gompertz, rate),
    ]:
        with pytest.raises(tb.InputError, match=message):
            type("Faulty", (base,), body)
