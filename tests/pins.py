"""A density at a pinned point, in terms that are the same on every processor."""

import re

import numpy as np


def evaluate_pin(density, point):
    """Return the log density, and its gradient by free variable.

    The basis of a rate's effects is defined only up to a rotation. So they keep the length that
    the point gives them, but lie along the gradient at 0; and their gradient is given as a length.
    """
    places = {name: density.positions([name]) for name in point}
    turned = [name for name in point if re.search(r"_raw\d+$", name)]
    x = np.full(len(density.start), np.nan)
    for name, own in places.items():
        x[own] = 0 if name in turned else point[name]
    slope = density(x)[1] if turned else None
    for name in turned:
        along = slope[places[name]]
        x[places[name]] = along * np.linalg.norm(point[name]) / np.linalg.norm(along)
    logp, slope = density(x)
    gradient = {name: slope[own].tolist() for name, own in places.items()}
    return logp, gradient | {name: [float(np.linalg.norm(gradient[name]))] for name in turned}
