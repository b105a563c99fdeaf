"""The population's start in equilibrium, and its course through time. Rates are per period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from tagbayes.kernels.op import COMPILED, primitive
from tagbayes.kernels.population import BY_CATCH, BY_F, REMOVES_NOTHING
from tagbayes.models.integrated import twins
from tagbayes.models.integrated.fisheries import Fisheries

#: The start is in equilibrium with the mean recruitment and F of so many years (A.3).
FIRST_YEARS = 5


@dataclass(frozen=True, eq=False)
class Course:
    """Numbers after movement and Z (time, region, age); log F (record); mean selected numbers."""

    numbers: Any
    Z: Any
    log_F: Any
    selected: Any


@dataclass(frozen=True, eq=False)
class Population:
    """The rates that the fish live by.

    Attributes
    ----------
    moves : variable, (season, destination, origin, age)
    M, weight : variable, (age,)
    selectivity : variable, (fishery, age)
    """

    fisheries: Fisheries
    moves: Any
    M: Any
    weight: Any
    selectivity: Any

    def equilibrium(self, recruits: Any, F: Any = 0.0) -> Any:
        """Return numbers (region, age), with the seasons' mean movement and any F (region, age)."""
        shape = len(self.fisheries.data.biology.regions), self.fisheries.data.biology.ages
        inputs = self.moves.mean(axis=0), pt.exp(-self.M - F) * np.ones(shape), recruits
        if not COMPILED.get():
            return twins.equilibrium(*inputs)
        return pt.specify_shape(primitive("equilibrium", *inputs), shape)

    def fished(self, recruits: Any, kind: Any, drive: Any, first_Z: Any = None) -> Course:
        """Follow recruits (time, region), given each record's `kind` and its log catch or log F.

        The start is in equilibrium with `first_Z` (region, age), or else with the early years' F.
        """
        if first_Z is None:
            F = self._first_F(self._early_mean(recruits), kind, drive)
        else:
            F = first_Z - self.M
        return self.run(self._first_numbers(recruits, F), recruits, kind, drive)

    def unfished(self, recruits: Any) -> Any:
        """Return the numbers (time, region, age) had there been no fishing."""
        none = np.zeros(0, np.int64)
        return self.run(self._first_numbers(recruits, 0.0), recruits, none, np.zeros(0)).numbers

    def run(self, first: Any, recruits: Any, kind: Any, drive: Any) -> Course:
        """Follow the population from its `first` numbers after movement."""
        f, biology, records = self.fisheries, self.fisheries.data.biology, len(kind)
        inputs = [self.moves, self.M, self.weight, self.selectivity, first, recruits, drive]
        if not COMPILED.get():
            return Course(*twins.course(f, kind, *inputs))
        inputs[5] = pt.specify_shape(recruits, (f.times, len(biology.regions)))
        starts = f.starts if records else np.zeros_like(f.starts)
        data = starts, f.records["fishery"][:records], kind, f.table["in_weight"]
        return Course(*primitive("population", *inputs, *data))

    def _early_mean(self, recruits: Any) -> Any:
        return recruits[1 : FIRST_YEARS * self.fisheries.periods].mean(axis=0)

    def _first_numbers(self, recruits: Any, F: Any) -> Any:
        numbers = self.equilibrium(self._early_mean(recruits), F)
        return pt.concatenate(
            [(self.moves[0, :, :, 0] @ recruits[0])[:, None], numbers[:, 1:]], axis=1
        )

    def _first_F(self, recruits: Any, kind: Any, drive: Any) -> Any:
        """Return the early years' mean F (region, age).

        Where F follows from the catch it would depend on these very numbers, so the mean catch is
        taken from the equilibrium instead, by a few rounds of substitution.
        """
        f, time = self.fisheries, self.fisheries.records["time"].to_numpy()
        periods = min(FIRST_YEARS * f.periods, f.times)
        early = np.flatnonzero((time > 0) & (time < periods) & (kind != REMOVES_NOTHING))
        own = (f.records["fishery"].to_numpy()[early] == np.arange(len(f.names))[:, None]) / (
            periods - 1
        )
        level, catch = (
            own * (kind[early] == each) @ pt.exp(drive[early]) for each in (BY_F, BY_CATCH)
        )
        region = f.table["region"].to_numpy()
        home = 1.0 * (region == np.arange(len(f.data.biology.regions))[:, None])
        F = given = (home * level) @ self.selectivity
        selected = self.selectivity * pt.where(f.table[["in_weight"]].to_numpy(), self.weight, 1.0)
        available = []
        for turn in range(3 if (kind == BY_CATCH).any() else 0):
            Z = self.M + F
            lived = self.equilibrium(recruits, F) * -pt.expm1(-Z) / Z
            available.append((selected * (home.T @ lived)).sum(axis=1) + 1e-12)
            solved = catch / available[turn]
            if turn == 1:  # the rounds close in geometrically, so jump to their limit (Aitken)
                gain = available[0] / available[1] - 1
                solved = catch / available[0] / (1 - gain / (1 + (gain / 0.8) ** 4) ** 0.25)
            F = given + (home * solved / pt.sqrt(1 + solved**2)) @ self.selectivity
        return F
