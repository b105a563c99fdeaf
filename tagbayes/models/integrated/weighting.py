"""The weights of the size data: Francis's method, and what a fit says of them.

The method is TA1.8 of Francis (2011). A sample's mean size should miss the model's by its standard
error, so the variance of those misses, in standard errors, is how many times too large the samples
are taken to be.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tagbayes.errors import listing
from tagbayes.inference.options import FitOptions
from tagbayes.inference.progress import Reporter
from tagbayes.models.integrated.settings import USUAL_DIVISOR
from tagbayes.models.integrated.study import IntegratedStudy

if TYPE_CHECKING:
    from tagbayes.models.integrated.model import Integrated
    from tagbayes.results.results import Results

# A group with fewer samples takes the variance of them all.
_FEW_SAMPLES = 8
_MOST_ROUNDS, _SETTLED = 4, 1.2
# A shift in M matters if it is over this factor, and over this many of its sds.
_FAR, _SDS = 1.25, 2


def francis_divisors(study: IntegratedStudy, name: str, predicted: Any) -> pd.Series:
    """Return each size group's divisor, given the `predicted` counts (sample, bin)."""
    f, sizes = study.fisheries, study.fisheries.sizes[name]
    middles, fish = (sizes.edges[1:] + sizes.edges[:-1]) / 2, sizes.counts.sum(axis=1)
    shares = predicted / predicted.sum(axis=1, keepdims=True)
    mean = shares @ middles
    error = np.sqrt((shares @ middles**2 - mean**2) / fish)
    misses = pd.Series((sizes.counts @ middles / fish - mean) / error)
    groups = misses.groupby(f.of_records("size_group")[sizes.records])
    # A sample is never taken for more fish than it has.
    return groups.var().where(groups.size() >= _FEW_SAMPLES, misses.var()).fillna(1).clip(lower=1)


def reweighted(
    model: "Integrated", options: FitOptions, reporter: Reporter, start: Mapping[str, Any]
) -> tuple["Integrated", Mapping[str, Any], dict[str, list[str]]]:
    """Return the model with Francis's divisors, a start near its mode, and what to say of them."""
    from threadpoolctl import threadpool_limits

    from tagbayes.inference.density import Density
    from tagbayes.inference.phases import Search

    f, s = model._study.fisheries, model._study.settings
    own = {n: k.measure for n, k in f.sizes.items() if s.divisor(k.measure) == "francis"}
    unsampled = {"length_divisor": USUAL_DIVISOR, "weight_divisor": None}  # for a kind with none
    settled: dict[str, Any] = {k: v for k, v in unsampled.items() if getattr(s, k) == "francis"}
    turn, change = -1, 1.0
    for turn in range(_MOST_ROUNDS * bool(own)):
        reporter.say(f"Weighting the size data by Francis's method, round {turn + 1}:")
        problem = replace(model.problem("laplace"), start=start)
        with threadpool_limits(1):
            density = Density(problem.model, compiled=False)
            search = Search(problem, density, options, reporter)
            search.through_phases()
        start, study, changes = density.named(search.point), model._study, [1.0]
        wanted = {name: problem.model[f"predicted_{name}"] for name in own}
        for name, predicted in density.evaluate(wanted, search.point[None]).items():
            new = f.table["size_group"].map(francis_divisors(study, name, predicted[0])).dropna()
            ratio = new.to_numpy() / study.divisors[name][new.index]
            changes += [*ratio, *(1 / ratio)]
            settled[f"{own[name]}_divisor"] = {f.names[k]: round(v, 2) for k, v in new.items()}
        model, change = model.replace(**settled), max(changes)
        if change < _SETTLED:
            break
    notes = [f"The size data are weighted by Francis's method, after {turn + 1} rounds."]
    unsettled = (
        f"Francis's weights had not settled: one changed {change:.1f} times in the last round. "
        "Put fisheries that have few samples together in size_groups."
    )
    said = {"notes": notes * bool(own), "warnings": [unsettled] * bool(change >= _SETTLED)}
    return model.replace(**settled), start, said


def weights_table(study: IntegratedStudy, fit: "Results") -> list[dict[str, Any]]:
    """Tabulate each group's mean sample: as measured, as weighted, and by Francis's method."""
    f, fitted, rows = study.fisheries, fit.idata["fitted"], []
    for name, sizes in f.sizes.items():
        divisors = francis_divisors(study, name, fitted[f"predicted_{name}"].to_numpy())
        for group, divisor in divisors.items():
            own = f.of_records("size_group")[sizes.records] == group
            means = {
                "fish": sizes.measured[own].mean(),
                "counted as": fitted[f"effective_{name}"].to_numpy()[own].mean(),
                "by Francis": sizes.counts[own].sum(axis=1).mean() / divisor,
            }
            rows += [
                {"data": name, "fisheries": f.members("size_group")[group]}
                | {"samples": int(own.sum())}
                | {key: round(float(value), 1) for key, value in means.items()}
            ]
    return rows


def dependence_on_weights(study: IntegratedStudy, fit: "Results") -> dict[str, list[str]]:
    """Say how far M would move if the size data had half their weight, and warn if that is far."""
    shifts = fit.diagnostics.get("M_shifts", {})
    shift = np.sum([shifts[name] for name in study.fisheries.sizes if name in shifts], axis=0)
    if not np.any(shift):
        return {}
    sd = np.log(fit.idata["posterior"]["M"]).std(["chain", "draw"]).to_numpy()  # type: ignore[call-overload]
    age, far = np.abs(shift).argmax(), np.abs(shift) > np.maximum(np.log(_FAR), _SDS * sd)
    move = np.expm1(shift[age])  # from the Hessian, which overstates large moves
    how = f"would move by up to about {move:+.0%}" if abs(move) < 0.5 else "could move by over 50%"
    said = f"If the size data had half their weight, M {how}, in age class {age + 1}."
    if not far.any():
        return {"notes": [said]}
    classes = listing(map(str, np.flatnonzero(far) + 1))
    said += (
        f" The kinds of data disagree about M in classes {classes}, so do not quote it in those "
        "from this fit alone. See the profile over M, and quote a sensitivity study's ensemble."
    )
    if len(others := np.abs(np.expm1(shift[~far]))):
        said += f" In the other classes it would move by {others.max():.0%} at most."
    return {"warnings": [said]}
