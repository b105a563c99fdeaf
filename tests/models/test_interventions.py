"""`pm.do` on a named rate changes the likelihood as the equations say, or is refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pytensor.graph.traversal import ancestors
from scipy import stats

import tagbayes as tb
from tagbayes.inference.compiler.forms import program
from tagbayes.inference.density import Density

pytestmark = pytest.mark.slow

SAVED = Path(__file__).parents[1] / "saved/kinds"


def saved(kind):
    return tb.load(SAVED / f"{kind}.nc").model


def given(model, observed, **values):
    """Return the parameters of an observed variable, at the start of a model with some set."""
    changed = pm.do(model.build(), values)
    node = changed[observed].owner
    density = Density(changed, compiled=False)
    found = density.evaluate(dict(enumerate(node.op.dist_params(node))), density.start[None])
    return [value.ravel() for value in found.values()][1:], density


def test_catchability_sets_the_slopes_of_catch_curves():
    model = saved("catch-curve")
    (mean, _), _ = given(model, "catch", M=0.25, catchability=0.003)
    first_two = mean.reshape(4, -1)[:, :2]
    Z = np.log(first_two[:, 0] / first_two[:, 1])
    assert pytest.approx(0.25 + 0.003 * np.array([20, 100, 200, 300])) == Z


def test_shedding_follows_its_rates_and_refuses_their_summary():
    model = saved("shedding")
    (_, chance), _ = given(model, "two_tags", shedding_rate=0.4)
    kept = 0.8 * np.exp(-0.4 * model.by_time()[0])
    assert chance == pytest.approx(kept / (2 - kept))
    with pytest.raises(ValueError, match="retention only sums up"):
        given(model, "two_tags", retention=np.full(3, 0.5))


def test_reporting_sets_the_mean_over_seeded_tags():
    tags = {"fleet": list("abab"), "length": [40, 50, 60, 90], "seeded": 50, "returned": 20}
    priors = {"reporting_slope": {"mean": 1, "sd": 0.1}}
    model = tb.Seeding(pd.DataFrame(tags | {"fleet": "a"}), reporting="length", priors=priors)
    for rate in (0.1, 0.9):
        (_, chance), _ = given(model, "returned", reporting=rate)
        assert chance.mean() == pytest.approx(rate) and (np.diff(chance) > 0).all()
    model = tb.Seeding(pd.DataFrame(tags), reporting="fleet")
    (_, chance), density = given(model, "returned", reporting=np.array([0.2, 0.7]))
    assert chance == pytest.approx([0.2, 0.7] * 2)
    by_hand = (
        stats.binom.logpmf(20, 50, chance) - stats.binom.logpmf(20, 50, 0.5) + 50 * np.log(0.5)
    )
    assert density.scores(density.start)[1] == pytest.approx(by_hand)
    with pytest.raises(ValueError, match="reporting_by_port only sums up"):
        given(saved("seeding"), "returned", reporting_by_port=np.full(5, 0.3))


def test_high_reward_tags_follow_the_recapture_rate():
    tags = {"reward": ["high", "standard"], "released": [100, 1000], "returned": [20, 120]}
    model = tb.Seeding(pd.DataFrame(tags))
    (_, chance), _ = given(model, "returned", recapture_rate=0.3, reporting=0.6)
    assert chance == pytest.approx([0.3, 0.18])


@pytest.mark.parametrize("kind", ["shedding", "seeding"])
def test_a_built_model_left_alone_has_the_fitted_density(kind):
    model = saved(kind)
    built, fitted = (Density(each, False) for each in (model.build(), model.problem("nuts").model))
    for ours, theirs in zip(built(built.start + 0.1), fitted(built.start + 0.1), strict=True):
        assert ours == pytest.approx(theirs)


def test_the_integrated_likelihood_flows_through_its_rates():
    built = saved("integrated").build()
    upstream = set(ancestors(built.observed_RVs))
    rates = ["M", "selectivity", "movement_rate", "movement_slope", "length_at_age", "recruits"]
    rates += ["recruitment_share", "reporting", "overdispersion", "predicted_returns", "F"]
    assert [name for name in rates if built[name] not in upstream] == []

    def at_start(name, **values):
        model = pm.do(built, values)
        start = model.initial_point()
        [output] = model.replace_rvs_by_values([model[name]])
        return program(model.value_vars, [output])(*start.values())[0]

    rate = np.zeros(built["movement_rate"].type.shape)
    assert at_start("shares_moving", movement_rate=rate)[..., 0] == pytest.approx(np.eye(2))
    with pytest.raises(ValueError, match="F only sums up"):
        at_start("predicted_catch", F=np.full(built["F"].type.shape, 0.2))
