"""The models in plain PyMC, sampled by nutpie. See `workloads.arrays_of` for the data."""

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt


def spent(d, Linf, K):
    """Return the years (class, length, offset, time) spent in each class by each time."""
    length, edge, limit = d["lengths"][:, None], d["edges"][:, None, None], Linf + d["offsets"]
    reach = pt.log(pt.maximum(limit - length, 1e-9) / pt.maximum(limit - edge, 1e-9)) / K
    reach = pt.where(length >= edge, 0, pt.where(limit > edge, reach, 1e3))
    below = pt.minimum(reach[..., None], d["times"])
    bounds = pt.concatenate([0 * below[:1], below, 0 * below[:1] + d["times"]])
    return bounds[1:] - bounds[:-1]


def by_event(d, values):
    return pt.zeros((len(d["early"]), *values.type.shape[1:]))[d["event"]].inc(values)


def attrition(d, M, F, reporting, Linf, K):
    """Return each unit's chances of capture during mixing, of escaping it, and of capture later."""
    years, mixed = spent(d, Linf, K), len(d["early_times"])
    alive = pt.exp(-(M[:, None, None, None] * years[..., : mixed + 1]).sum(axis=0))
    alive *= d["shares"][:, None]
    fishing = F[d["owner"]].T[:, :, None, None]
    Z = M[:, None, None, None] + fishing
    hazard = Z * (years[..., mixed + 1 :] - years[..., mixed : mixed + 1])
    entering = alive[..., -1:] * pt.exp(hazard[..., -1:] - hazard[..., -1:].cumsum(axis=0))
    caught = (entering * fishing / Z * (1 - pt.exp(-hazard))).sum(axis=(0, 2))
    later = pt.concatenate([caught[:, :1], caught[:, 1:] - caught[:, :-1]], axis=1)

    exposure = (alive[..., :-1].sum(axis=1) * d["early_weights"])[d["path"]]
    exposure = pt.specify_shape(exposure, (len(d["path"]), mixed))
    at_risk, target = by_event(d, d["released"][:, None] * exposure), d["early"] / reporting
    rate = -pt.log1p(-pt.minimum(target * d["first"] / at_risk.sum(axis=1), 0.95)) / d["first"]
    for _ in range(2):  # Newton's method
        terms = at_risk * pt.exp(-rate[:, None] * d["early_times"])
        total = terms.sum(axis=1)
        rate += (target - rate * total) / (total - rate * (terms @ d["early_times"]))
    weights = rate[:, None] * pt.exp(-rate[:, None] * d["early_times"])
    early = (weights[d["event"]] * exposure).sum(axis=1)
    return early, pt.exp(-rate * d["first"])[d["event"]], later[d["path"]]


def transition(d, years, Linf, K):
    kept, gap = pt.exp(-K * years), np.maximum(d["lengths"] - d["lengths"][:, None], 1e-30)
    mean = (pt.softplus(Linf - d["lengths"]) * (1 - kept))[:, None]
    variance = d["Linf_sd"] ** 2 * pt.tanh(K / 2) * (1 - kept**2)
    sd = pt.sqrt(pt.log(1.01 + variance / (mean**2 + variance / 4)))
    z = (np.log(gap) - pt.log(mean)) / sd + sd / 2
    short = gap * pm.math.invprobit(z) - mean * pm.math.invprobit(z - sd)
    below = (short[:, 1:] - short[:, :-1]) / np.diff(d["lengths"])
    below = pt.concatenate([0 * mean, below, 0 * mean + 1], axis=1)
    return below[:, 1:] - below[:, :-1]


def brownie(d, M, F, reporting, Linf, K):
    """Return the same, where F is (stratum, class)."""
    years = spent(d, Linf, K)[:, :, 0]
    Z = (M + F)[:, :, None]
    hazard = Z * years[..., 1]
    surviving = pt.exp(-hazard.cumsum(axis=1))
    entering = pt.concatenate([pt.ones_like(surviving[:, :1]), surviving[:, :-1]], axis=1)
    catch = (F[:, :, None] / Z * (entering - surviving)).sum(axis=1)
    state = d["start"] * pt.exp(-M @ years[..., 0])
    z = -pt.log(state.sum(axis=1))

    def step(surviving, catch, state, growth):
        return (state * surviving) @ growth, (state * catch).sum(axis=1)

    _, later = pytensor.scan(
        step,
        [surviving[:, -1][d["stratum"].T], catch[d["stratum"].T]],
        [state @ transition(d, d["first"], Linf, K), None],
        transition(d, d["whole"], Linf, K),
        return_updates=False,
    )

    def taken(rate):
        total = rate[d["event"]] + z
        left = pt.exp(-total)
        share = (1 - left) / total
        return rate[d["event"]] * share, share + rate[d["event"]] * (left - share) / total

    target = d["early"] / reporting
    at_risk = by_event(d, d["released"] * (1 - pt.exp(-z)) / z)
    rate = -pt.log1p(-pt.minimum(target / at_risk, 0.95))
    for _ in range(2):
        total, slope = (by_event(d, d["released"] * each) for each in taken(rate))
        rate += (target - total) / slope
    return taken(rate)[0], pt.exp(-rate)[d["event"]], later.T


def event_likelihood(d, expected, a, b, c):
    cohorts = len(d["cohort_event"]), d["totals"].shape[1]
    cells = pt.zeros(cohorts)[d["cohort"]].inc(expected)
    means, y = pt.zeros(d["totals"].shape)[d["cohort_event"]].inc(cells), d["totals"]

    def step(mu, y, shape, rate, a, c):
        weight = 1 / (1 + a + c**2 * mu * shape / rate)
        return shape + weight * y, rate + weight * mu

    first = pt.ones(len(y)) / b**2
    periods = [means.T, pt.as_tensor(y.T)]
    after = pytensor.scan(step, periods, [first, first], [a, c], return_updates=False)
    shape, rate = (pt.concatenate([first[None], each[:-1]]).T for each in after)
    mean = means * shape / rate
    excess = a + c**2 * mean + (1 + c**2) * means / rate
    size, some = mean / excess, np.nonzero(y)

    def rising(alpha, count):
        return (pt.gammaln(alpha + count) - pt.gammaln(alpha)).sum()

    totals = (y * pt.log(excess) - (size + y) * pt.log1p(excess)).sum()
    splits = rising(cells[d["seen_row"], d["seen_column"]] / a, d["seen"])
    return totals + rising(size[some], y[some]) + splits - rising(means[some] / a, y[some])


def build(d):
    with pm.Model(check_bounds=False) as model:
        M = pm.LogNormal("M", np.log(1.5), 1, shape=5)
        F = pm.LogNormal("F", np.log(0.5), 1, shape=(d["programmes"], 5))
        reporting, Linf, K = pm.Beta("reporting", mu=0.58, sigma=0.05), 80.3, 0.848
        if d["by_event"]:
            Linf, K = pm.LogNormal("Linf", np.log(Linf), 0.009), pm.LogNormal("K", np.log(K), 0.05)
            noise = pm.LogNormal("noise", np.log([1, 0.3, 0.3]), [1.5, 1, 1])
        if d["brownie"]:
            sd = pm.LogNormal("time_sd", np.log(0.5), 0.5)
            effects = pm.ZeroSumNormal("effects", sd, shape=len(d["calendar"]))
            F = F[d["owner"]] * pt.exp(effects)[d["stratum_time"], None]
        follow = brownie if d["brownie"] else attrition
        early, escape, later = follow(d, M, F, reporting, Linf, K)
        chances = (reporting * escape / (1 - reporting * early))[:, None] * later
        if d["by_event"]:
            score = event_likelihood(d, d["remaining"][:, None] * chances, *noise)
        else:
            score = pt.log(chances[d["seen_row"], d["seen_column"]]) @ d["seen"]
            score += pt.log1p(-chances.sum(axis=1)) @ d["never"]
        pm.Potential("returns", score)
    return model


def sample(compiled, adaptation, tune, draws):
    options = {"chains": 2, "cores": 2, "seed": 1, "progress_bar": False, "save_warmup": False}
    return nutpie.sample(compiled, tune=tune, draws=draws, adaptation=adaptation, **options)
