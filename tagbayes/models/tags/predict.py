"""Predicting the returns of new releases, from the draws of a fit.

The new releases join the fitted ones in one plan, so that both have the same classes, fleets and
rates. The fit's named variables are then put through that plan's equations.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.graph.replace import graph_replace

from tagbayes.components.priors.prior_set import Assignment
from tagbayes.components.priors.variables import Variables
from tagbayes.data.fates import KEPT
from tagbayes.data.other_columns import copied_columns
from tagbayes.data.readers.rewards import reward_columns
from tagbayes.data.rewards import reward_amounts
from tagbayes.data.tables.table import label_key
from tagbayes.data.tags import ONLY_PROGRAMME, TagData
from tagbayes.errors import InputError, TagBayesWarning, listing
from tagbayes.inference.compiler.forms import program
from tagbayes.models.tags.equations.graph import build_graph
from tagbayes.models.tags.layout.cells import count_cells
from tagbayes.models.tags.layout.plan import Plan, make_plan

# Sets the names of new events apart from those that were fitted.
_NEW = "\N{INVISIBLE SEPARATOR}"


class Forecast:
    """The equations of a fitted model, for other releases.

    Parameters
    ----------
    fitted : Plan
    model : pymc.Model
        That of the fit.
    assignments : mapping of Assignment
        Its priors, as its method treated them.
    flat : bool
        Whether it was fitted by maximum likelihood.

    Attributes
    ----------
    needs : list of str
        The fit's variables on which the returns depend.
    cells : int
        The number of values predicted from each draw.
    """

    def __init__(
        self,
        fitted: Plan,
        model: Any,
        assignments: Mapping[str, Assignment],
        flat: bool,
        new: TagData,
    ) -> None:
        used = {d for dims in model.named_vars_to_dims.values() for d in dims}
        used |= {d for prior in assignments.values() for d in prior.dims}
        if fitted.formulas.rewards and fitted.formulas.rewards.amounts is None:
            used.add("tag_type")  # which is what gives the reward
        # Only observed returns tell what was caught during mixing.
        settings = fitted.settings if new.n_returned else fitted.settings.changed(mixing=0)
        plan = make_plan(_joined(fitted, new, used), settings, plain=flat)
        self._events = np.flatnonzero(plan.layout.binned.events["name"].str.contains(_NEW))
        _require_kept(plan, new, len(fitted.tags.releases))
        _require_levels(fitted, plan, used)
        _review_rates(fitted, plan, self._events, flat)

        self._cells = cells = count_cells(plan)
        rates = {name: np.zeros(design.grid.shape) for name, design in plan.rates.items()}
        build_graph(plan, cells, variables := Variables(assignments, flat), rates)
        named = variables.model.named_vars
        names = [f"{name}_curve" if f"{name}_curve" in named else name for name in rates]
        names += [*(name for name in assignments if name not in rates), "reporting_by_reward"]
        names.append("small_fish_errors")
        self.needs = [n for n in dict.fromkeys(names) if n in named]
        # How F will have drifted for new releases is unknown, so each draw has a drift of its own.
        self._unknown = [named[name] for name in ["F_drift_raw"] if name in named]
        inputs, node = [*(named[n] for n in self.needs), *self._unknown], named["returns"].owner
        given = {variable: variable.type() for variable in inputs}
        wanted = graph_replace(node.op.dist_params(node), given, strict=False)
        self._parameters, self._draw = program([*given.values()], wanted), node.op.rng_fn
        self.cells = len(self._events) * int(np.prod(cells.counts.shape[2:]))

    def __call__(self, values: Mapping[str, Any], rng: np.random.Generator) -> xr.Dataset:
        """Return ``returns`` and ``expected_returns`` at each draw of the variables it `needs`."""
        cells, recovery, made = self._cells, self._cells.layout.recovery, []
        for one in zip(*(values[name] for name in self.needs), strict=True):
            fresh = (rng.standard_normal(variable.type.shape) for variable in self._unknown)
            parameters = self._parameters(*map(np.array, one), *fresh)
            both = np.stack([self._draw(rng, *parameters, None), parameters[0]])
            made.append(both.reshape(2, *cells.counts.shape)[:, self._events].sum(axis=2))
        followed = cells.observed[self._events].any(axis=1)
        drawn, expected = np.where(followed[..., None, None, None], np.stack(made, axis=1), np.nan)
        events = cells.layout.binned.events.iloc[self._events]
        dims = "sample", "event", "period", "region", "fleet", "fate"
        coords = {
            "event": events["name"].str.partition(_NEW)[2].tolist(),
            "period": cells.periods,
            "region": list(recovery.regions or [""]),
            "fleet": recovery.fleets,
            "fate": recovery.recorded,
        }
        found = xr.Dataset({"returns": (dims, drawn), "expected_returns": (dims, expected)}, coords)
        found = found.isel(period=followed.any(axis=0))
        found = found if recovery.regions else found.squeeze("region", drop=True)
        found = found if len(recovery.fates) > 1 else found.squeeze("fate", drop=True)
        return found if any(recovery.fleets) else found.squeeze("fleet", drop=True)


@dataclass(frozen=True, eq=False, repr=False)
class _Ordered(TagData):
    """Tags whose programmes keep the fit's order, however early the new releases are."""

    order: tuple[str, ...] = ()

    @property
    def programmes(self) -> list[str]:
        return list(self.order)


def _joined(fitted: Plan, new: TagData, used: set[str]) -> TagData:
    """Return the fitted tags followed by the new, whose labels are spelt as the fit's are."""
    old, step = fitted.tags, fitted.layout.clock.step
    new = new.with_columns(name for name in copied_columns(old.releases))
    fish = new.releases.copy()
    old = replace(old, releases=old.releases.copy())
    for heading in copied_columns(old.releases):
        if heading in fitted.layout.space.columns:
            old.releases[heading], fish[heading] = _as_fitted(fitted, heading, fish[heading])
    if "reward" in old.releases and "reward" not in fish:  # a table with one amount drops it
        fish["reward"] = _one_reward(new) if fitted.formulas.rewards else 0.0
    new.require_dates("a prediction")
    if old.adjusted != new.adjusted:
        warnings.warn(
            f"The fit's releases were {'' if old.adjusted else 'not '}already reduced for initial "
            f"tag loss, so those of {new.source} are taken to be the same.",
            TagBayesWarning,
            stacklevel=2,
        )
    if fitted.formulas.aged and "release_age" not in fish:
        raise InputError(f"{new.source} has no release_age, which this fit used. Add that column.")
    when = pd.Series(step.period(fish["first_day"].to_numpy("M8[D]")), fish.index).map(step.label)
    where = (" region " + fish["region"]).where(fish["region"] != "", "")
    name = fish["programme"] + " " + fish["event"].where(fish["event"] != "", when + where)
    fish["event"] = _NEW + name
    for column, blank in (("programme", ONLY_PROGRAMME), ("tag_type", "")):
        known = list(fitted.layout.levels.labels[column])
        spelt = {label_key(label): label for label in known}
        spelt |= {label_key(blank): known[0]} if len(known) == 1 else {}
        labels = fish[column].map(label_key).map(spelt)
        if column in used and labels.isna().any():
            stray = fish[column][labels.isna()].iloc[0]
            raise InputError(
                f"{new.source} has {f'no {column}' if stray == blank else f'{column} {stray!r}'}, "
                f"and this fit's rates differ by {column}. Give the one that these releases are "
                f"most like: {listing(known)}."
            )
        fish[column] = labels.fillna(known[0])
    fish["parent_programme"] = fish["programme"].map(fitted.layout.levels.parents)

    end = old.study_end
    if used & {"time", "year", "time_span"}:
        end = min(end, step.span(fitted.layout.space.periods)[1][-1])
    else:  # the rates hold at any time
        days = int(366 * step.years * (fitted.layout.clock.horizon + 1))
        end = max(end, fish["last_day"].to_numpy("M8[D]").max() + np.timedelta64(days, "D"))
    returns = new.returns.assign(release=new.returns["release"] + len(old.releases))
    if "fate" in old.returns and "fate" not in returns:
        returns["fate"] = KEPT
    if "region" in old.returns and "region" not in returns:
        returns["region"] = ""
    joined = replace(
        old,
        releases=pd.concat([old.releases, fish], ignore_index=True)[list(old.releases)],
        returns=pd.concat([old.returns, returns], ignore_index=True)[list(old.returns)],
        study_end=end,
        columns=None,
    )
    return _Ordered(**vars(joined), order=tuple(old.programmes))


def _as_fitted(fitted: Plan, name: str, new: pd.Series) -> tuple[Any, Any]:
    """Return a column of the fitted releases and of the new, with the fit's spellings or bands."""
    column, old = fitted.layout.space.columns[name], fitted.tags.releases[name]
    if column.numbers is None:
        spelt = {label_key(label): label for label in column.labels}
        return old, new.map(lambda label: spelt.get(label_key(label), label))
    if column.is_factor:
        return old, new
    numbers, columns = column.numbers, fitted.formulas.columns
    level = columns.subgroups[name].to_numpy()[columns.subgroup]
    if (outside := ~pd.to_numeric(new, errors="coerce").between(old.min(), old.max())).any():
        raise InputError(
            f"These releases have the {name} {new[outside].iloc[0]}, and the fit has rates only "
            f"from {old.min():g} to {old.max():g}. Keep within those."
        )
    return numbers[level], numbers[np.abs(new.to_numpy()[:, None] - numbers).argmin(axis=1)]


def _one_reward(new: TagData) -> Any:
    """Return the reward that all of some releases offer."""
    if new.columns and (headings := reward_columns(new.columns)):
        table = new.columns.table
        amounts = reward_amounts(table, headings[0])
        if not np.isnan(amounts).any():
            return amounts[0]
    raise InputError(f"{new.source} has no reward, on which this fit's reporting depends. Add it.")


def _require_kept(plan: Plan, new: TagData, first: int) -> None:
    """Refuse new releases that the model would set aside."""
    lost = new.releases[(plan.layout.binned.group_of[first:] < 0) & (new.releases["count"] > 0)]
    if lost.empty:
        return
    if lost["length"].isna().any() and plan.layout.release_classes:
        why = "have no release_length. Give it"
    elif (lost["last_day"] > plan.tags.study_end).any():
        why = (
            f"are released after {plan.tags.study_end}, and this fit's rates differ over time. "
            "Date them within the study, or fit formulas without time"
        )
    else:
        why = (
            f"are not dated to the {plan.settings.step}, or cannot be followed past mixing. "
            "Correct them, or leave them out"
        )
    raise InputError(f"{new.source}, rows {listing(lost['row'].unique(), 6)}: these fish {why}.")


def _require_levels(fitted: Plan, plan: Plan, used: set[str]) -> None:
    for dimension in used & set(fitted.layout.levels.labels):
        known, wanted = (list(each.layout.levels.labels[dimension]) for each in (fitted, plan))
        if known != wanted:
            strays = listing((label for label in wanted if label not in known), 4)
            raise InputError(
                f"These releases meet {dimension} {strays}, for which the fit has no rates. "
                f"Keep to {listing(known, 8)}."
            )


def _review_rates(fitted: Plan, plan: Plan, events: Any, flat: bool) -> None:
    """Speak of rates that the new fish meet, and that no fitted fish did."""
    intervals, groups = plan.layout.schedule.intervals, plan.layout.groups
    own = intervals["path"].isin(groups["path"][groups["event"].isin(events)]).to_numpy()
    for rate in plan.rates:
        table = plan.priors.tables[rate]
        interval, size = np.nonzero(plan.priors.classes_met & (own & table.acts)[:, None])
        met = np.unique(table.places[plan.layout.rate_cell[interval], size])
        if len(unmet := met[~fitted.priors.tables[rate].informed[met]]):
            grid = fitted.rates[rate].grid
            said = (
                f"These releases meet {rate} where no fitted fish did: "
                f"{listing((f'({grid.describe(cell)})' for cell in unmet), 4)}."
            )
            if flat or (fitted.formulas.covariates and not grid.needed[unmet].all()):
                raise InputError(f"{said} The fit has no estimate there. Change or remove them.")
            warnings.warn(f"{said} It rests on the formula and priors there.", TagBayesWarning, 2)
