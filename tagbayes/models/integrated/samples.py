"""The likelihoods of length samples (A.16, A.17 and C.4), and of ages given length."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tagbayes.components.kernels.length_frequency import DIRICHLET, ROBUST
from tagbayes.components.kernels.op import COMPILED, apply_kernel
from tagbayes.components.priors.variables import Variables
from tagbayes.models.integrated import twins
from tagbayes.models.integrated.growth import GrowthAtAge
from tagbayes.models.integrated.study import IntegratedStudy


def observe_lengths(
    study: IntegratedStudy, variables: Variables, growth: GrowthAtAge, selected: Any
) -> None:
    """Add the observed ``lengths`` (sample, length), given the `selected` numbers (record, age)."""
    f, robust = study.fisheries, study.settings.lengths == "robust"
    counts, at_age = f.lengths, selected[f.sampled]
    shares = (at_age / at_age.sum(axis=1, keepdims=True)) @ growth.length_given_age
    size = counts.sum(axis=1)
    pm.Deterministic("predicted_lengths", shares * size[:, None], dims=("sample", "length"))
    scale: Any = np.full(len(counts), 1 / study.settings.length_divisor)
    if not robust:
        precision = variables.for_each(
            "length_precision", "length_level", f.table["curve"].max() + 1
        )
        by_fishery = precision[f.table["curve"].to_numpy()]
        by_fishery = variables.report("length_precision", by_fishery, ["fleet"], "positive")
        scale = by_fishery[f.records["fishery"].to_numpy()[f.sampled]]

    compiled = COMPILED.get()  # PyMC calls `logp` later, after the model is built

    def logp(value: Any, shares: Any, scale: Any, _: Any) -> Any:
        if not compiled:
            return twins.score_lengths(value, shares, scale, robust)
        ints = np.array([len(counts), counts.size + len(counts), ROBUST if robust else DIRICHLET])
        return apply_kernel("length_frequency", [shares, scale], ints, value.ravel(), len(counts))

    def draw(shares: Any, scale: Any, fish: Any, rng: np.random.Generator, size: Any) -> Any:
        # The robust likelihood is no distribution. This one has its effective sample size.
        spread = rng.gamma(np.maximum((scale * fish)[..., None] * shares, 1e-300)) + 1e-300 * shares
        whole = np.maximum(np.rint(fish), 1).astype(np.int64)
        drawn = rng.multinomial(whole, spread / spread.sum(axis=-1, keepdims=True))
        return drawn * (fish / whole)[..., None]

    pm.CustomDist(
        "lengths",
        shares,
        scale,
        size,
        logp=logp,
        random=draw,
        signature="(k),(),()->(k)",
        observed=counts,
        dims=("sample", "length"),
        dtype="float64",
    )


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
