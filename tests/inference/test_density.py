"""`Density` on models that users write, against PyMC's own log density and gradient."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc import dims
from pymc.distributions import transforms
from pytensor.conditional.op import ifelse
from scipy import stats

import tagbayes as tb
from tagbayes.inference.compiler.forms import INTERPRETED, without_c
from tagbayes.inference.density import Density
from tagbayes.inference.gaussian import Gaussian
from tagbayes.inference.nuts import run_chains
from tagbayes.kernels.op import primitive

rng = np.random.default_rng(1)
Y, X = rng.normal(1, 1, 6), rng.normal(size=(6, 2))
TABLE, COUNTS = rng.normal(size=(4, 3)), rng.multinomial(20, [0.2, 0.3, 0.5], 4)
#: Each function makes a model, and returns the shape of each observed variable's log-likelihood.
MODELS = {}


def case(function):
    MODELS[function.__name__] = function
    return function


@case
def scalar():
    pm.Binomial("y", n=150, p=pm.math.exp(-pm.LogNormal("M", -1, 0.5)), observed=123)
    return {"y": ()}


@case
def matrix_with_named_dimensions():
    pm.modelcontext(None).add_coords({"row": range(4), "column": list("abc")})
    mean = pm.Normal("mean", dims="column") + pm.ZeroSumNormal("effect", dims="row")[:, None]
    pm.StudentT("y", pm.Gamma("nu", 2, 0.1), mu=mean, observed=TABLE, dims=("row", "column"))
    pm.Poisson("z", pm.math.exp(mean), observed=COUNTS)
    return {"y": (4, 3), "z": (4, 3)}


@case
def multinomial_and_dirichlet():
    p, size = pm.Dirichlet("p", np.array([1.0, 2, 3])), pm.Exponential("size", 0.1)
    pm.Multinomial("y", 20, p, observed=COUNTS)
    pm.Dirichlet("z", size * p, observed=(COUNTS[0] + 1) / 23)
    pm.DirichletMultinomial("w", 20, size * p, observed=COUNTS)
    pm.Categorical("v", p, observed=[0, 2, 2, 1])
    return {"y": (4,), "z": (), "w": (4,), "v": (4,)}


@case
def multivariate_normal():
    root = pm.LKJCholeskyCov("root", n=3, eta=2, sd_dist=pm.HalfNormal.dist(shape=3))[0]
    pm.MvNormal("y", pm.StudentT("mean", 4, shape=3), chol=root, observed=TABLE)
    return {"y": (4,)}


@case
def shared_data():
    x, y = pm.Data("x", X), pm.Data("seen", Y)
    slopes = pm.Normal("slopes", shape=x.shape[1])
    pm.Normal("y", x @ slopes + 0.1 * y[::-1], pm.HalfCauchy("sd", 1), observed=y)
    pm.NegativeBinomial("z", pm.math.exp(slopes[0]), 3, observed=pm.Data("n", COUNTS[:, 0] * 1.0))
    return {"y": (6,), "z": (4,)}


@case
def data_equal_to_a_parameter():
    pm.Binomial("y", np.array([3, 3]), pm.Beta("p", 2, 2), observed=np.array([3, 3]))
    return {"y": (2,)}


@case
def potentials():
    a = pm.Normal("a", shape=2)
    y = pm.Normal("y", a[0], observed=Y)
    pm.Potential("penalty", -((a - y.mean()) ** 2))
    return {"y": (6,)}


@case
def nothing_observed():
    pm.Potential("likelihood", pm.logp(pm.Normal.dist(pm.Normal("a")), Y))
    return {}


@case
def censored():
    mean, sd = pm.Normal("mean"), pm.HalfNormal("sd")
    pm.Censored("y", pm.Normal.dist(mean, sd), 0.5, 1.5, observed=Y.clip(0.5, 1.5))
    deaths = pm.Weibull.dist(1 + sd, pm.math.exp(mean))
    pm.Censored("z", deaths, None, 1.0, observed=np.abs(Y).clip(0, 1))
    pm.Censored("w", pm.Exponential.dist(sd), None, 1.0, observed=np.abs(Y).clip(0, 1))
    return {"y": (6,), "z": (6,), "w": (6,)}


@case
def truncated():
    mean, sd = pm.TruncatedNormal("mean", 1, 1, lower=0), pm.LogNormal("sd")
    pm.TruncatedNormal("y", mean, sd, lower=-3, upper=4, observed=Y)
    pm.Truncated("z", pm.Gamma.dist(1 + mean, sd), upper=5, observed=np.abs(Y))
    pm.Truncated("w", pm.Poisson.dist(5 * sd), lower=1, observed=COUNTS[:, 2])
    return {"y": (6,), "z": (6,), "w": (4,)}


@case
def mixtures():
    means = pm.Normal("means", shape=2, transform=transforms.ordered, initval=[-1, 1])
    shares = pm.Dirichlet("shares", np.ones(2))
    pm.NormalMixture("y", shares, means, observed=Y)
    parts = [pm.Normal.dist(means[0]), pm.Laplace.dist(means[1], 2)]
    pm.Mixture("z", shares, parts, observed=Y)
    pm.Mixture("effect", shares, parts)
    pm.ZeroInflatedPoisson("w", shares[0], pm.math.exp(means[1]), observed=[0, 0, 3, 1])
    return {"y": (6,), "z": (6,), "w": (4,)}


@case
def bounds_that_are_variables():
    low = pm.Normal("low", shape=2)
    high = pm.Deterministic("high", low.max() + pm.HalfNormal("width"))
    inside = pm.Uniform("inside", low, high)
    above = pm.TruncatedNormal("above", 0, 3, lower=inside.sum(), shape=3)
    pm.Normal("y", above, observed=TABLE)
    return {"y": (4, 3)}


@case
def links_far_into_their_tails():
    logit = 60 * pm.Normal("a") + pm.Normal("b", initval="prior") * X[:, 0]
    pm.Bernoulli("y", pm.math.invlogit(logit), observed=[0, 1, 1, 0, 1, 0])
    cuts = pm.Normal("cuts", shape=2, transform=transforms.ordered, initval=[0, 1])
    pm.OrderedLogistic("z", logit / 60, cuts, observed=[0, 1, 2, 2, 1, 0])
    return {"y": (6,), "z": (6,)}


@case
def a_series_with_missing_values():
    walk = pm.GaussianRandomWalk(
        "walk", sigma=pm.HalfNormal("sd"), init_dist=pm.Normal.dist(), shape=6
    )
    with pytest.warns(pm.exceptions.ImputationWarning):
        pm.Normal("y", walk, observed=np.where(np.arange(6) == 2, np.nan, Y))
    pm.AR("z", pm.Normal("rho", shape=1), init_dist=pm.Normal.dist(), observed=Y)
    return {"y_observed": (5,), "z": ()}


@case
def a_custom_likelihood_that_sums_its_rows():
    def logp(value, mean):
        return -(pt.cosh(value - mean)).sum(axis=0)

    pm.CustomDist("y", pm.Normal("mean"), logp=logp, observed=Y)
    return {"y": ()}


@case
def a_loop():
    def step(alive, rate):
        return alive * pt.exp(-rate * alive)

    given = {"non_sequences": pm.LogNormal("rate"), "n_steps": 6, "return_updates": False}
    pm.Normal("y", pytensor.scan(step, None, pt.as_tensor(np.float64(2)), **given), observed=Y)
    return {"y": (6,)}


@case
def a_branch():
    a = pm.Normal("a")
    pm.Normal("y", ifelse(a > 0.1, a**2, -a), observed=Y)
    return {"y": (6,)}


@case
def a_selection_whose_size_varies():
    a = pm.Normal("a", np.linspace(-0.5, 0.5, 4))
    pm.Normal("y", a[a > 0].sum() + a[: (a > 0).sum()].size, observed=Y)
    return {"y": (6,)}


@case
def branches_that_are_not_numbers():
    a, b = pm.Normal("a", shape=6), pm.HalfNormal("b")
    pm.Normal("y", pt.where(a > 0, b * pt.log(a) * pt.sqrt(a), a), observed=Y)
    pm.Censored("z", pm.Normal.dist(a, b), None, np.where(Y > 1, Y, np.inf), observed=Y)
    pm.Poisson("w", b * np.array([0.0, 1, 2]), observed=[0, 0, 3])
    return {"y": (6,), "z": (6,), "w": (3,)}


@case
def a_kernel_beside_a_link_in_its_tail():
    a, counts = pm.Normal("a"), COUNTS[:, None] * 1.0

    def logp(value, a):
        expected = pt.sigmoid(a) * np.ones(counts.shape)
        return primitive("multinomial", expected, value[:, None], np.full((4, 1), 50.0))

    pm.CustomDist("y", a, logp=logp, observed=COUNTS * 1.0)
    pm.Potential("link", pt.log(1 - pm.math.invlogit(60 + a)))
    return {"y": (4,)}


OFF_THE_TAPE = ("a_branch", "a_selection_whose_size_varies")


def built(name):
    with pm.Model() as model:
        shapes = MODELS[name]()
    return model, shapes


def pymcs(model):
    """Return PyMC's log density, gradient, units' scores and variables, at a flat point."""
    shapes = {name: value.shape for name, value in model.initial_point().items()}
    options = {"mode": INTERPRETED.including("canonicalize", "stabilize", "specialize")}
    named = model.replace_rvs_by_values([*model.basic_RVs, *model.deterministics])
    rest = [*model.logp(model.observed_RVs, sum=False), *named]
    functions = [model.compile_logp(**options), model.compile_dlogp(**options)]
    functions += [
        model.compile_fn(rest, inputs=model.value_vars, on_unused_input="ignore", **options)
    ]

    def at(x):
        parts = np.split(x, np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()]))
        point = {
            name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=False)
        }
        logp, gradient, rest = (function(point) for function in functions)
        count = len(model.observed_RVs)
        return (
            float(logp),
            gradient,
            np.concatenate([[], *map(np.ravel, rest[:count])]),
            rest[count:],
        )

    return at


@pytest.fixture(autouse=True)
def nothing_is_compiled_or_said(caplog):
    with without_c(), pytensor.config.change_flags(mode=INTERPRETED):
        yield
    assert not [record for record in caplog.get_records("call") if record.name == "tagbayes"]


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_density_is_pymcs(name):
    model, shapes = built(name)
    theirs, variables = pymcs(model), [*model.basic_RVs, *model.deterministics]
    for compiled in (True, False):
        density = Density(model, compiled)
        assert (density.routine is not None) == (compiled and name not in OFF_THE_TAPE)
        assert density.shapes == shapes
        assert density.units == {name: np.prod(shape) for name, shape in shapes.items()}
        points = density.start + np.random.default_rng(2).normal(0, 0.7, (6, len(density.start)))
        values = density.evaluate({v.name: v for v in variables}, points)
        for k, point in enumerate(points):
            logp, gradient, scores, named = theirs(point)
            assert np.isfinite(logp)
            assert density(point)[0] == pytest.approx(logp, rel=1e-7)
            np.testing.assert_allclose(density(point)[1], gradient, rtol=1e-6, atol=1e-8)
            np.testing.assert_allclose(density.scores(point)[1], scores, rtol=1e-7, atol=1e-12)
            assert density.scores(point)[0] == pytest.approx(logp - scores.sum(), rel=1e-6)
            assert density.without(slice(1))(point)[0] == pytest.approx(logp - scores[:1].sum())
            for found, expected in zip(values.values(), named, strict=True):
                np.testing.assert_allclose(found[k], expected, rtol=1e-7, atol=1e-12)
        draws = {name: value.reshape(2, 3, *value.shape[1:]) for name, value in values.items()}
        np.testing.assert_allclose(density.unconstrain(draws), points.reshape(2, 3, -1), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_other_data_give_the_density_of_a_model_that_observed_them(name):
    model, _ = built(name)
    density = Density(model, compiled=True)
    data = {name: np.flip(value) for name, value in density.data.items()}
    if name in ("scalar", "data_equal_to_a_parameter", "potentials"):
        data = {"y": data["y"] - 1}
    if name == "branches_that_are_not_numbers":
        data |= {"z": Y - 1, "w": np.array([0, 2, 0])}
    point = density.start + np.linspace(0.1, 0.3, len(density.start))
    observed = {variable.name: variable for variable in model.observed_RVs}
    density.evaluate(observed, point[None])
    before, other = density(point)[0], density.observing(data)
    for name, value in other.evaluate(observed, point[None]).items():
        np.testing.assert_array_equal(value[0], data[name])
    for name, variable in observed.items():
        model.rvs_to_values[variable] = pt.constant(data[name])
    logp, gradient, *_ = pymcs(model)(point)
    assert (other(point)[0], density(point)[0]) == pytest.approx((logp, before), rel=1e-7)
    np.testing.assert_allclose(other(point)[1], gradient, rtol=1e-6, atol=1e-8)


OUT_OF_BOUNDS = {
    "sd": lambda a: pm.Normal("y", 0, a, observed=Y),
    "chance": lambda a: pm.Binomial("y", 3, 1 - a / 2, observed=3),
    "rate": lambda a: pm.Poisson("y", a, observed=[0, 2]),
    "support": lambda a: pm.Uniform("y", -2, 2 * a, observed=[-1.0, 1.0]),
    "shares": lambda a: pm.Multinomial("y", 3, pt.stack([a, 2 - a]) / 2, observed=[0, 3]),
    "covariance": lambda a: pm.MvNormal("y", np.zeros(2), np.eye(2) * a, observed=X),
    "potential": lambda a: pm.Potential("y", pt.log(a)),
}


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("start", [1.0, -1.0])
@pytest.mark.parametrize("name", OUT_OF_BOUNDS)
def test_a_parameter_out_of_bounds_has_no_density(name, start, compiled):
    with pm.Model() as model:
        OUT_OF_BOUNDS[name](pm.Normal("a", initval=start))
    density = Density(model, compiled)
    assert density(np.array([-0.5]))[0] == -np.inf
    logp, gradient = density(np.array([0.9]))
    assert logp == pytest.approx(model.compile_logp()({"a": 0.9}))
    assert gradient == pytest.approx(model.compile_dlogp()({"a": 0.9}))


@pytest.mark.parametrize("compiled", [True, False])
def test_an_impossible_unit_can_be_left_out(compiled):
    with pm.Model() as model:
        pm.Uniform("y", 0, pm.Normal("a", 6), observed=[1.0, 5.0])
    density, point = Density(model, compiled), np.array([2.0])
    logp, gradient = density.without([1])(point)
    assert density(point)[0] == -np.inf
    assert [logp, *gradient] == pytest.approx([stats.norm.logpdf(2, 6) - np.log(2), 4 - 1 / 2])


@pytest.mark.slow
def test_nuts_serves_a_model_that_no_tape_can_hold():
    with pm.Model() as model:
        a = pm.Normal("a", shape=2)
        pm.Normal("y", a[a > 0].sum() + a[a <= 0].sum(), observed=3.0)
    density, normal = Density(model, compiled=True), Gaussian(np.ones(2), np.eye(2))
    total = run_chains(density, normal, 500, 0.8, np.random.default_rng(1)).points.sum(axis=-1)
    assert not density.routine
    assert (total.mean(), total.var()) == pytest.approx((2, 2 / 3), abs=0.1)


def test_a_discrete_parameter_is_refused_by_name():
    with pm.Model() as model:
        pm.Binomial("y", pm.Poisson("fish", 30), 0.5, observed=12)
    with pytest.raises(tb.InputError, match="discrete: fish"):
        Density(model, compiled=True)


def test_a_variable_of_pymc_dims_is_refused_by_name():
    with pm.Model(coords={"port": list("ab")}) as model:
        dims.Normal("effect", dims="port")
    with pytest.raises(tb.InputError, match="cannot be fitted: effect"):
        Density(model, compiled=True)
