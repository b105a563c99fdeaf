"""Drawing the true values behind a simulation."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from tagbayes.components.priors.variables import Variables
from tagbayes.errors import InputError, listing
from tagbayes.inference.compiler.forms import draw


def refuse_unused(given: Iterable[str], used: Iterable[str]) -> None:
    """Refuse true values of quantities that a model does not have."""
    if unused := set(given) - set(used):
        raise InputError(f"this model has no use for {listing(sorted(unused))}. Remove it.")


def draw_truth(
    model: Any,
    variables: Variables,
    wanted: Sequence[Any],
    labels: Mapping[str, Sequence[Any]],
    rng: np.random.Generator,
) -> tuple[list[Any], xr.Dataset]:
    """Draw from a PyMC model's priors; return the `wanted` variables and the values used."""
    names = [*variables.reported, *(name for name in variables.kept if name.endswith("_curve"))]
    outputs = [*wanted, *(model[name] for name in names)]
    drawn = draw(outputs, 1, rng)
    fixed = {name: (p.dims, p.medians) for name, p in variables.assignments.items() if p.fixed}
    dims = (model.named_vars_to_dims.get(name, ()) for name in names)
    values = dict(zip(names, zip(dims, drawn[len(wanted) :], strict=True), strict=True))
    truth = xr.Dataset(fixed | values)
    return drawn[: len(wanted)], truth.assign_coords({d: list(labels[str(d)]) for d in truth.dims})
