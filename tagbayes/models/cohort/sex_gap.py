"""Coordinates in which to sample the two sexes' M."""

from typing import Any

import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform, Transform
from pymc.util import get_transformed_name

# Per year. The mean's coordinate is its log well below this, and linear above, where the numbers
# of fish grow exponentially in M and would make a wall in its log.
_BEND = 0.1


class SexGap(Transform):
    """Two positive rates as their geometric mean, unbounded by a softplus, and their difference.

    Sex ratios fix the difference, a ridge that is curved in the rates' logs and straight here.
    """

    name = "gap"
    ndim_supp = 1

    def forward(self, value: Any, *_: Any) -> Any:
        """Return the coordinates of rates (..., sex)."""
        mean = pt.sqrt(value.prod(axis=-1)) / _BEND
        return pt.stack([mean + pt.log(-pt.expm1(-mean)), value[..., 0] - value[..., 1]], axis=-1)

    def backward(self, value: Any, *_: Any) -> Any:
        """Return the rates."""
        middle = pt.log(_BEND * pt.softplus(value[..., 0]))
        half = pt.arcsinh(value[..., 1] / 2 * pt.exp(-middle))
        return pt.exp(pt.stack([middle + half, middle - half], axis=-1))

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        """Return the log of the change in area."""
        slope = 2 * _BEND**2 * pt.softplus(value[..., 0]) * pt.sigmoid(value[..., 0])
        return pt.log(slope / self.backward(value).sum(axis=-1))


def sample_by_gap(model: Any, name: str) -> None:
    """Use those coordinates for a variable, if it is two rates under one prior."""
    rates = model.named_vars.get(name)
    if isinstance(model.rvs_to_transforms.get(rates), LogTransform) and rates.type.shape == (2,):
        model.rvs_to_transforms[rates] = SexGap()
        model.rvs_to_values[rates].name = get_transformed_name(name, SexGap())
