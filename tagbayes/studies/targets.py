"""The estimates that a study is about: M, or whatever a model without M reports."""

from typing import Any

import numpy as np

from tagbayes.inference.diagnostics import name_cell
from tagbayes.inference.mode import Vector
from tagbayes.results.results import Results


def target_names(fit: Results) -> list[str]:
    """Name the variables of most interest in a fit."""
    reported = fit.description["reported"]
    if named := [name for name in fit.description.get("targets", ()) if name in reported]:
        return named
    if "M" not in reported:
        return [name for name in reported if "_by_" not in name]
    return [name for name in ("M", "M_ratio_overall") if name in reported]


def targets(fit: Results) -> tuple[list[str], Vector]:
    """Return the name of each such estimate that varies, and its draws (estimate, draw).

    Positive quantities are on the log scale.
    """
    names, draws = [], list[Any]()
    for name in target_names(fit):
        array = fit.idata["posterior"][name]
        values = array.to_numpy().reshape(array.sizes["chain"] * array.sizes["draw"], -1).T
        for cell in np.flatnonzero(np.ptp(values, axis=1) > 1e-12):
            names.append(name_cell(array.isel(chain=0, draw=0, drop=True), int(cell)))  # type: ignore[arg-type]
            draws.append(np.log(values[cell]) if values[cell].min() > 0 else values[cell])
    return names, np.reshape(draws, (len(names), values.shape[1]))
