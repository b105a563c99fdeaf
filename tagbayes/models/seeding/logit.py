"""A proportion's logistic regression, as variables of the PyMC model that is being built."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from tagbayes.components.growth.classes import growth_nodes
from tagbayes.components.priors.variables import Variables
from tagbayes.models.seeding.design import RowDesign

# Rows whose standardised columns are this close are averaged as one.
_GRAIN = 0.1
_NODES = 9


class Logit:
    """Makes the variables of one proportion. The prior under its `name` is for a typical row."""

    def __init__(self, name: str, design: RowDesign, variables: Variables) -> None:
        self.design, one = design, np.zeros(1, dtype=int)
        self._level = pm.math.logit(variables.independent(name, f"{name}_level", one)[0])
        slopes, effects = (matrix.shape[1] for matrix in design.matrices(design.rows))
        parts = [pt.zeros(0)]
        if slopes:
            prior = f"{name}_slope"
            parts.append(variables.independent(prior, f"{prior}_raw", one.repeat(slopes)))
            for k, (text, sd) in enumerate(design.slopes.items()):
                called = re.sub(r"\W+", "_", f"{prior}_{text}").rstrip("_")
                variables.report(called, parts[-1][k] / sd, (), "real")
        if effects:
            parts.append(variables.effects(f"{name}_effects", effects, f"{name}_effect_sd"))
        self._coefficients = pt.concatenate(parts)
        self._sd, self._departures = {}, {}
        for group, labels in design.groups.items():
            sd, called = f"{name}_group_sd", f"{name}_{group}_sd"
            self._sd[group] = variables.quantity(sd, called)
            raw = f"{name}_{group}_raw"
            self._departures[group] = variables.effects(raw, len(labels), sd, called)

    def of_rows(self) -> Any:
        """Return the proportion in each of the design's rows."""
        rows = self.design.rows
        logit = self._level + np.hstack(self.design.matrices(rows)) @ self._coefficients
        for group, labels in self.design.groups.items():
            logit += self._departures[group][pd.Index(labels).get_indexer(rows[group])]
        return pt.sigmoid(logit)

    def averages(self, rows: pd.DataFrame, count: Any, group: str | None) -> Any:
        """Return the mean proportion of these rows in each level of a `group`, or in one.

        Other pooled terms are averaged over their distribution, and not over the levels seen.
        """
        matrix = np.hstack([np.ones((len(rows), 1)), *self.design.matrices(rows)])
        pool = np.unique(np.round(matrix / _GRAIN), axis=0, return_inverse=True)[1].ravel()
        weight = np.bincount(pool, count)
        pooled = np.column_stack([np.bincount(pool, count * c) / weight for c in matrix.T])
        logit = self._level + pooled[:, 1:] @ self._coefficients
        own = self._departures[group] if group else pt.zeros(1)
        others = [sd**2 for name, sd in self._sd.items() if name != group]
        nodes, shares = growth_nodes(_NODES if others else 1)
        spread = pt.sqrt(sum(others)) * nodes if others else nodes
        rates = pt.sigmoid(own[:, None, None] + logit[:, None] + spread)
        return (rates * np.outer(weight / weight.sum(), shares)).sum(axis=(1, 2))

    def average(self, rows: pd.DataFrame, count: Any, shares: Mapping[str, Any]) -> Any:
        """Return the mean proportion of these rows, with any `shares` of one group's levels."""
        group = next(iter(shares), None)
        return (self.averages(rows, count, group) * (shares[group] if group else 1.0)).sum()
