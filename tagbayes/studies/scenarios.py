"""The models that a sensitivity study refits."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from tagbayes.components.growth.curves import VonBertalanffy
from tagbayes.components.priors.library import read_set, set_names
from tagbayes.components.priors.names import QUANTITIES, SUPPLIED
from tagbayes.components.priors.prior_set import Assignment
from tagbayes.errors import InputError, located, unknown
from tagbayes.inference.options import Method
from tagbayes.models.base import AbstractModel
from tagbayes.models.fitted_priors import resolve_fits
from tagbayes.settings import respell

BASE = "base"
_PRIORS = ("library", *SUPPLIED, *QUANTITIES)
_REPORTING = (0.4, 0.6, 0.8)
_HIGH_REWARD = (0.8, 0.9)
_TERMINAL = (0.3, 0.05)
_POOLING = {"reporting_programme_sd": (0, 0.54), "M_programme_sd": (0.1, 0.4)}
_OTHER_REPORTING = {"25% lower": 0.75, "25% higher": 1.25}
_PACES = {"K", "K1", "K2"}
# The extra deaths of small fish fall to none at this multiple of the smallest length tagged.
_SAFE_LENGTH = 1.5
_OTHER_GROWTH = {"20% slower": 0.8, "25% faster": 1.25}


@dataclass(frozen=True, eq=False)
class Scenario:
    """A model to refit, and the setting or settings (``factor``) in which it differs.

    One of a cross has the ``levels`` of its settings. One that was added only to test the verdict
    on a change, or that fixes M, is an ``extra``, which an ensemble leaves out unless it is given a
    weight.
    """

    name: str
    factor: str
    model: AbstractModel
    levels: Mapping[str, str] = field(default_factory=dict)
    extra: bool = False


def plan_scenarios(
    model: AbstractModel, method: Method, grid: Any, cross: Any, named: Any
) -> tuple[list[Scenario], list[str]]:
    """Return the scenarios asked for or else the usual ones, and notes on any that cannot be."""
    asked = [(*each, model) for each in _asked(model, grid or {}, cross or {}, named or {})]
    usual = (
        [(*each, model) for each in _usual(model, method)]
        if (grid, cross, named) == (None,) * 3
        else []
    )
    scenarios, notes = list[Scenario](), []
    extras = _pooling(model, method, {factor for _, factor, *_ in asked})
    for k, (name, factor, changes, start) in enumerate([*asked, *usual, *extras]):
        if name in (BASE, *(each.name for each in scenarios)):
            raise InputError(f"Two scenarios are called {name!r}. Rename or remove one.")
        try:
            with located(f"scenario {name!r}"):
                changed = _changed(start, changes, method)
        except InputError as error:
            if k < len(asked):
                raise
            notes.append(f"Left out {error}")
        else:
            M = changed.assignments(method).get("M") if "M" in changes.get("priors", ()) else None
            extra = k >= len(asked) + len(usual) or (k >= len(asked) and bool(M and M.fixed))
            scenarios.append(Scenario(name, factor, changed, _levels(name, factor), extra))
    return scenarios, notes


def _levels(name: str, factor: str) -> dict[str, str]:
    """Read back the value of each setting from the name of a scenario that crosses several."""
    keys = factor.split(" and ")
    values = re.fullmatch(", ".join(f"{re.escape(key)} = (.*)" for key in keys), name)
    return dict(zip(keys, values.groups(), strict=True)) if values and keys[1:] else {}


def varying_M(model: AbstractModel) -> AbstractModel | None:
    """Return the model with M partially pooled among programmes, if it has two or more."""
    formula = model.describe().get("M", "")
    programmes = getattr(model.data, "programmes", ())
    if "M by programme" not in model.offers.studies or len(programmes) < 2:
        return None
    if "programme" in model.check()["M_varies_with"]:
        return model
    classes = re.search(r"\b(size|age)\b", formula)
    return model.replace(M=f"{formula} + ({classes[0] if classes else 1} | programme)")


def _changed(model: AbstractModel, changes: Mapping[str, Any], method: Method) -> AbstractModel:
    changes = dict(changes)
    given = resolve_fits(changes.pop("priors", {}))
    given = {"library": given} if isinstance(given, str) else given
    kept = model.describe()["priors"]  # another library set goes beneath these, as the first did
    if (spread := model.assignments().get("reporting_programme_sd")) and spread.fixed:
        # Or fixing reporting would also make it alike in every programme.
        kept = {"reporting_programme_sd": float(spread.medians)} | kept
    changed = model.replace(**changes, priors=kept | given)
    changed.check(method)
    used = {*model.assignments(method), *changed.assignments(method), "library"}
    used |= {"M"} if "M_c" in used else set()  # the broken stick's rates inherit that prior
    if idle := [n for n, v in given.items() if v is not None and respell(n, _PRIORS) not in used]:
        raise InputError(
            f"this model has no use for {idle[0]}, so nothing would change. Remove it."
        )
    return changed


def _setting(model: AbstractModel, key: str, value: Any, priors: dict[str, Any]) -> dict[str, Any]:
    """Return the change that sets one argument, or one prior or entry of it on top of `priors`.

    Text is a formula where it can be.
    """
    arguments = [name for name in model.argument_names() if name != "priors"]
    name, *path = key.removeprefix("priors.").split(".")
    if path:
        with located(key):
            name = respell(name, _PRIORS)
            given = model.describe()["priors"]
            present = (given.get("library", {}) | given | priors).get(name)
            return {"priors": {name: _with_entry(present, path, value)}}
    key = respell(name, [*arguments, *_PRIORS])
    formula = isinstance(value, str) and value != "estimate" and not value.endswith(".nc")
    if key in arguments and (key not in _PRIORS or formula):
        return {key: value}
    if key not in _PRIORS:
        raise unknown("prior or setting", key, [*arguments, *_PRIORS])
    return {"priors": {key: value}}


def _with_entry(prior: Any, path: list[str], value: Any) -> Any:
    """Return a prior that is given by level, with the entry at the end of a path replaced."""
    if not path:
        return value
    if not isinstance(prior, Mapping):
        raise InputError(f"the prior has no entry {path[0]!r} to change. Give it one in [priors].")
    if path[0] not in prior and len(prior) == 1:  # the name of the dimension may be left out
        path = [*prior, *path]
    if path[0] not in prior:
        raise unknown("entry", path[0], prior)
    return {**prior, path[0]: _with_entry(prior[path[0]], path[1:], value)}


def _dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    """Undo TOML's nesting of a key such as reporting.archival.PS."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        inner = _dotted(value) if isinstance(value, Mapping) else {}
        listed = inner and all(isinstance(each, list) for each in inner.values())
        flat |= {f"{key}.{rest}": each for rest, each in inner.items()} if listed else {key: value}
    return flat


def _written(value: Any) -> str:
    if isinstance(value, Mapping):
        return str(value.get("source") or " ".join(f"{k} {_written(v)}" for k, v in value.items()))
    if isinstance(value, str) and Path(value).is_absolute():
        return "/".join(Path(value).parts[-2:])
    return f"{value:g}" if isinstance(value, float) else str(value)


type _Entry = tuple[str, str, Mapping[str, Any]]


def _asked(model: AbstractModel, grid: Any, cross: Any, named: Any) -> Iterator[_Entry]:
    for what, table in (("grid", grid), ("cross", cross), ("scenarios", named)):
        if not isinstance(table, Mapping):
            raise InputError(f"{what} = {table!r} should be a table, with an entry for each name.")
    for axes in [*({key: values} for key, values in _dotted(grid).items()), _dotted(cross)]:
        for key, values in axes.items():
            if not (isinstance(values, list | tuple | range | np.ndarray) and len(values)):
                raise InputError(f"{key} = {values!r}: give a list of values, as in [0.4, 0.6].")
        for values in product(*axes.values()) if axes else ():
            changes: dict[str, Any] = {"priors": {}}
            for key, value in zip(axes, values, strict=True):
                one = _setting(model, key, value, changes["priors"])
                changes |= one | {"priors": changes["priors"] | one.get("priors", {})}
            name = ", ".join(f"{k} = {_written(v)}" for k, v in zip(axes, values, strict=True))
            yield name, " and ".join(axes), changes
    for name, changes in named.items():
        if not isinstance(changes, Mapping):
            raise InputError(f"scenario {name!r} should be a table of settings and priors.")
        yield str(name), str(name), changes


def _usual(model: AbstractModel, method: Method) -> Iterator[_Entry]:
    priors, settings = model.assignments(), model.describe()
    given = {name: priors[name] for name in model.external()}
    yield from _asked(model, {}, {}, model.usual_scenarios())
    if settings.get("rewards"):  # which estimate the rest of reporting
        yield from _asked(model, {"high_reward_reporting": _HIGH_REWARD}, {}, {})
    elif "reporting" in given and given["reporting"].dims:
        for name, factor in _OTHER_REPORTING.items():
            scaled = _scaled(given["reporting"], factor, most=0.99)
            yield f"reporting {name}", "reporting", {"priors": {"reporting": scaled}}
    elif "reporting" in given and settings.get("reporting") and not given["reporting"].fixed:
        # A fixed value would also be every level's, and so undo the formula.
        low, high = map(given["reporting"].priors[0].distribution.quantile, (0.16, 0.84))
        for mean in _REPORTING:
            prior = {"mean": mean, "sd": min((high - low) / 2, 0.15)}
            yield f"reporting about {mean}", "reporting", {"priors": {"reporting": prior}}
    elif "reporting" in given:
        yield from _asked(model, {"reporting": _REPORTING}, {}, {})
    if "Linf" in given:
        yield from _other_growth(given, settings["priors"], settings.get("growth_curve"))
    if "terminal_exploitation" in given:
        yield from _asked(model, {"terminal_exploitation": _TERMINAL}, {}, {})
    if "mixing" in model.offers.studies:
        mixing = settings["mixing"]
        others = [periods for periods in (mixing - 1, mixing + 1) if periods > 0]
        yield from _asked(model, {"mixing": others}, {}, {})
        if mixing and method != "mle" and (fade := settings.get("mixing_fade")) is not None:
            yield f"mixing_fade = {str(not fade).lower()}", "mixing", {"mixing_fade": not fade}
        if settings.get("size_classes") and "tagging_mortality" in priors:
            yield _other_deaths(priors["tagging_mortality"], model.data)


def _other_deaths(given: Assignment, tags: Any) -> _Entry:
    """Have tagging also kill half of the smallest fish, or else no more of them than of others."""
    if {"size", "length"} & set(given.dims):
        alike = {"priors": {"tagging_mortality": float(given.medians.min())}}
        return "tagging kills all sizes alike", "tagging deaths", alike
    fish = tags.releases.dropna(subset="length")
    least = np.quantile(fish["length"], 0.01, weights=fish["count"], method="inverted_cdf")
    small, safe = f"{least:.0f}", f"{_SAFE_LENGTH * least:.0f}"
    deaths = _by_level(given, lambda share: {"length": {small: (1 + share) / 2, safe: share}})
    name = f"tagging kills half of {small} cm fish"
    return name, "tagging deaths", {"priors": {"tagging_mortality": deaths}}


def _other_growth(given: dict[str, Assignment], own: Any, curve: str | None) -> Iterator[_Entry]:
    """Yield the library's other growth for the species, or else slower and faster growth."""
    stem = re.sub(r"-\w+-growth$", "", own.get("library", {}).get("name", "?"))
    sets = [name for name in set_names() if name.startswith(stem) and "K" in read_set(name)]
    if len(sets) > 1 and not {"Linf", "K"} & set(own) and curve in (None, VonBertalanffy.name):
        for name in (name for name in sets if name != own["library"]["name"]):
            yield f"library = {name}", "growth", {"priors": {"library": name}}
    elif given.keys() & _PACES:
        names = [n for n in SUPPLIED["growth"] if n in given and n not in ("Linf_sd", "t0")]
        # Fixed values no longer say which curve a fit brought.
        kept = {} if curve in (None, VonBertalanffy.name) else {"growth_curve": curve}
        for name, factor in _OTHER_GROWTH.items():
            priors = {n: _scaled(given[n], factor if n in _PACES else 1) for n in names}
            yield f"growth {name}", "growth", {"priors": priors} | kept


def _scaled(given: Assignment, factor: float, most: float = np.inf) -> Any:
    """Return a prior fixed at a multiple of its median, level by level."""
    return _by_level(given, lambda median: min(median * factor, max(most, median)))


def _by_level(given: Assignment, change: Callable[[float], Any]) -> Any:
    """Write a prior whose every level is made from that level's median."""

    def nested(values: Any, depth: int) -> Any:
        if depth == len(given.dims):
            return change(float(values))
        levels = zip(given.labels[depth], values, strict=True)
        return {given.dims[depth]: {label: nested(own, depth + 1) for label, own in levels}}

    return nested(given.medians, 0)


def _pooling(model: AbstractModel, method: Method, asked: set[str]) -> Iterator[Any]:
    """Yield the scenarios for the two priors on which a verdict rests, with M by programme."""
    if method == "mle" or (varying := varying_M(model)) is None:
        return
    prefix = "" if varying is model else "M by programme, "
    if prefix:
        yield "M by programme", "M by programme", {}, varying
    for key, values in _POOLING.items():
        if key in varying.assignments() and (prefix or key not in asked):
            for name, factor, changes in _asked(varying, {key: values}, {}, {}):
                yield prefix + name, factor, changes, varying
