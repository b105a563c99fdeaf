"""The likelihoods of samples of size (A.16, A.17 and C.4), and of ages given length."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from tagbayes.components.priors.variables import Variables
from tagbayes.kernels.length_frequency import DIRICHLET, ROBUST
from tagbayes.kernels.op import COMPILED, primitive
from tagbayes.models.integrated import twins
from tagbayes.models.integrated.growth import GrowthAtAge
from tagbayes.models.integrated.study import IntegratedStudy


def observe_sizes(
    study: IntegratedStudy, variables: Variables, growth: GrowthAtAge, selected: Any, name: str
) -> None:
    """Add the observed ``lengths`` or ``weights``, given the `selected` numbers (record, age)."""
    s, sizes = study.settings, study.fisheries.sizes[name]
    counts, robust, size_given_age = sizes.counts, s.lengths == "robust", growth.length_given_age
    if sizes.measure == "weight":
        size_given_age = growth.between(sizes.lengths_at_edges(study.biology.length_weight)) + 1e-30
    at_age = selected[sizes.records]
    shares = (at_age / at_age.sum(axis=1, keepdims=True)) @ size_given_age
    if s.nominal_size and not robust:
        counts = counts * s.nominal_size / counts.sum(axis=1, keepdims=True)
    size, scale = counts.sum(axis=1), _scale(study, variables, name)
    pm.Deterministic(f"predicted_{name}", shares * size[:, None], dims=sizes.dims)
    effective = size * scale if robust else (1 + size * scale) / (1 + scale)
    pm.Deterministic(f"effective_{name}", pt.as_tensor(effective), dims=sizes.dims[0])
    compiled = COMPILED.get()  # PyMC calls `logp` later, after the model is built

    def logp(value: Any, shares: Any, scale: Any, _: Any) -> Any:
        outside = 0
        if s.compress_tails and not robust:
            some = counts > 0
            inside = 1.0 * (some.cumsum(axis=1) > 0) * (some[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
            within = (shares * inside).sum(axis=1) + 1e-6
            shares = shares / within[:, None]
            outside = (1 + size * scale) / (1 + scale) * pt.log(within)
        if not compiled:
            return outside + twins.score_lengths(value, shares, scale, robust)
        form = [ROBUST if robust else DIRICHLET]
        return outside + primitive("length_frequency", shares, scale, value, form)

    def draw(shares: Any, scale: Any, fish: Any, rng: np.random.Generator, size: Any) -> Any:
        # The robust likelihood is no distribution. This one has its effective sample size.
        spread = rng.gamma(np.maximum((scale * fish)[..., None] * shares, 1e-300)) + 1e-300 * shares
        whole = np.maximum(np.rint(fish), 1).astype(np.int64)
        drawn = rng.multinomial(whole, spread / spread.sum(axis=-1, keepdims=True))
        return drawn * (fish / whole)[..., None]

    pm.CustomDist(
        name,
        shares,
        scale,
        size,
        logp=logp,
        random=draw,
        signature="(k),(),()->(k)",
        observed=counts,
        dims=sizes.dims,
        dtype="float64",
    )


def _scale(study: IntegratedStudy, variables: Variables, name: str) -> Any:
    """Return each sample's weight, or its Dirichlet concentration, for each of its fish."""
    f, s, sizes = study.fisheries, study.settings, study.fisheries.sizes[name]
    fishery, groups = f.records["fishery"].to_numpy()[sizes.records], f.table["size_group"]
    if s.lengths == "robust":
        return 1 / study.divisors[name][fishery]

    def estimated(prior: str, called: str, range: Any = "positive") -> Any:
        values = variables.for_each(prior, f"{called}_level", groups.max() + 1)[groups.to_numpy()]
        reported = f"{called}_precision" if prior == "length_precision" else called
        return variables.report(reported, values, ["fleet"], range)[fishery]

    if not s.nominal_size:
        return estimated("length_precision", sizes.measure)
    group = groups.to_numpy()[fishery]
    relative = sizes.measured / pd.Series(sizes.measured).groupby(group).transform("mean")
    power = estimated("size_power", f"{sizes.measure}_power", "real")
    typical = estimated("size_concentration", f"{sizes.measure}_concentration")
    return typical * pt.exp(power * np.log(relative.to_numpy() + 0.001)) / s.nominal_size


def observe_ages(study: IntegratedStudy, growth: GrowthAtAge, selected: Any) -> None:
    """Add the observed ``ages``, which are multinomial within each sample's length bin."""
    f, table = study.fisheries, study.data.ages
    cells = np.column_stack([f.record_of(table), f.bin_of(table["length"])])
    cells, row = np.unique(cells, axis=0, return_inverse=True)
    counts = np.zeros((len(cells), study.biology.ages))
    np.add.at(counts, (row.ravel(), table["age_class"] - 1), table["count"] * table["multiplier"])
    joint = selected[cells[:, 0]] * (growth.length_given_age.T[cells[:, 1]] + 1e-100)
    # An age that cannot be of this length is taken for a misreading.
    shares = 0.999 * joint / joint.sum(axis=1, keepdims=True) + 0.001 / study.biology.ages

    def draw(shares: Any, fish: Any, rng: np.random.Generator, size: Any) -> Any:
        whole = np.ceil(fish).astype(np.int64)
        return rng.multinomial(whole, shares) * (fish / np.maximum(whole, 1))[..., None]

    pm.modelcontext(None).add_coord("aged_length", range(len(counts)))
    pm.CustomDist(
        "ages",
        shares,
        counts.sum(axis=1),
        logp=lambda value, shares, _: (value * pt.log(shares)).sum(axis=-1),
        random=draw,
        signature="(k),()->(k)",
        observed=counts,
        dims=("aged_length", "age"),
        dtype="float64",
    )
