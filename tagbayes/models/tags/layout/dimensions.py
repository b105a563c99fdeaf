"""The dimensions along which each rate may differ."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from tagbayes.components.growth.classes import Classes
from tagbayes.components.rates.curve import CURVE_DIMENSIONS
from tagbayes.components.rates.formula import Formula
from tagbayes.components.rates.grid import dimensions_of, in_order
from tagbayes.data.covariates import Covariates
from tagbayes.data.periods import Step
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, located
from tagbayes.models.tags.layout.recovery_types import RATES
from tagbayes.models.tags.layout.seasons import SEASON

_MOST_EDGES = 6


def in_formula(rate: str, text: str) -> Any:
    """Make errors name a formula."""
    return located(f"{rate} = {text!r}")


@dataclass(frozen=True, eq=False)
class Scope:
    """What a model has for its formulas to use. `has_seasons` is False if a column has the name."""

    tags: TagData
    step: Step
    covariates: Covariates | None
    classes: Classes | None
    has_regions: bool
    has_seasons: bool
    n_fates: int

    def dimensions(self, rate: str, formula: Formula, columns: Collection[str]) -> tuple[str, ...]:
        """Return those of a formula, refusing any that its rate cannot have."""
        dims = dimensions_of(formula.names, self.covariates, columns)
        by_catch = any(atom.kind != "offset" for atom in formula.offsets)
        if formula.drifts and rate not in RATES.values():
            raise InputError("drift(year) describes fishing. Use walk(year).")
        for name, steps in CURVE_DIMENSIONS.items():
            if name not in dims and steps not in dims:
                continue
            if rate == "reporting":
                raise InputError(f"reporting cannot differ by {name}. Move that term to F.")
            if steps in dims and rate == "movement_rate":
                raise InputError(f"movement has no curve. Use {name} or smooth({name}).")
            if not (self.classes and self.classes.dimension == name):
                raise InputError(f"there are no {name} classes. {self._remedy_for_classes(name)}")
        if rate in ("M", "movement_rate") and ("fleet" in dims or by_catch):
            what = "natural mortality" if rate == "M" else "movement"
            raise InputError(f"{what} has no fleet or catch. Move that term to F.")
        if self.has_regions:
            own, other = ("route", "region") if rate == "movement_rate" else ("region", "route")
            if wrong := {other, "origin"} & set(dims):
                raise InputError(f"{rate} cannot differ by {min(wrong)}. Use {own}.")
        if rate == "movement_rate":
            dims = in_order({*dims, "route"}, columns)
        if self.has_seasons and SEASON in dims and self.step.name == "year":
            raise InputError('a year has no seasons. Use step = "quarter" or "month".')
        if rate == "reporting" and by_catch:
            raise InputError("from_catch() describes fishing. Move that term to F.")
        if "fate" in dims and rate != "reporting":
            raise InputError("only reporting can differ by fate. F_released has its own formula.")
        if "fate" in dims and self.n_fates < 2:
            raise InputError('no fish was let go. Name the column: columns = { fate = "..." }.')
        if "fleet" in dims and not (self.tags.returns["fleet"] != "").any():
            raise InputError('no return has a fleet. Name its column: columns = { fleet = "..." }.')
        return dims

    def _remedy_for_classes(self, name: str) -> str:
        """Say also how to use a column of ages, which the word age in a formula does not name."""
        tags = self.tags
        if name == "age" and "release_age" in tags.releases:
            ages = tags.releases["release_age"]
            first = int(ages.min()) + 1
            edges = [*range(first, max(int(ages.max()), first) + 1)][:_MOST_EDGES]
            return (
                f"{tags.source} gives ages at release. For a rate that changes as fish grow older, "
                f"give the ages at which it changes, as in age_classes = {edges}. For one that "
                "each fish keeps for life, write release_age in place of age."
            )
        if name == "age" and tags.others and (column := tags.others.find("release_age")):
            return (
                "Either give age_classes, or write release_age in place of age for the column "
                f"'{column}'."
            )
        return f"Give {name}_classes, or drop {name}."


def require_fleets(formulas: Mapping[str, Formula], dims: Mapping[str, tuple[str, ...]]) -> None:
    """Refuse fleets in some of the formulas for fishing and reporting, unless every F has them."""
    split = [rate for rate in dims if "fleet" in dims[rate]]
    for rate in (r for r in RATES.values() if split and r in dims and r not in split):
        text = formulas[rate].text
        raise InputError(
            f"{split[0]} differs by fleet, but {rate} = {text!r} does not, so each fleet's share "
            f'of the catch is unknown. Use {rate} = "({text}) * fleet".'
        )
