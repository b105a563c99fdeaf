"""The models that a sensitivity study refits."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from tagbayes.components.growth.choice import described_priors
from tagbayes.components.growth.curves import VonBertalanffy
from tagbayes.components.priors.library import read_set, set_names
from tagbayes.components.priors.names import QUANTITIES, SUPPLIED
from tagbayes.components.priors.prior_set import Assignment
from tagbayes.errors import InputError, listing, located, unknown
from tagbayes.inference.options import Method
from tagbayes.models.base import AbstractModel
from tagbayes.models.fitted_priors import resolve_fits
from tagbayes.settings import respell
from tagbayes.studies.prior_scenarios import (
    PACES,
    Change,
    halves,
    other_deaths,
    other_paces,
    other_shares,
)

BASE = "base"
_PRIORS = ("library", *SUPPLIED, *QUANTITIES)
# Multiples of each prior's median.
_POOLING = {"reporting_programme_sd": (0, 2), "M_programme_sd": (0.5, 2)}


@dataclass(frozen=True, eq=False)
class Scenario:
    """A model to refit, and the setting or settings (``factor``) in which it differs.

    One of a cross has the ``levels`` of its settings. One that is tried only to show its effect,
    such as a test of the verdict or a fixed M, is an ``extra``, which an ensemble leaves out unless
    it is given a weight.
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
    asked = [(each, model) for each in _asked(model, grid or {}, cross or {}, named or {})]
    usual = (
        [(each, model) for each in _usual(model, method)] if is_usual(grid, cross, named) else []
    )
    scenarios, notes = list[Scenario](), []
    extras = _pooling(model, method, {change.factor for change, _ in asked})
    for k, ((name, factor, changes, extra), start) in enumerate([*asked, *usual, *extras]):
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
            extra = extra or (k >= len(asked) and bool(M and M.fixed))
            scenarios.append(Scenario(name, factor, changed, _levels(name, factor), extra))
    return scenarios, notes


def is_usual(grid: Any, cross: Any, named: Any) -> bool:
    """Tell whether the choice of scenarios is left to tagbayes."""
    return grid is None and cross is None and named is None


def plan_around(form: Scenario, method: Method) -> list[Scenario]:
    """Return the usual scenarios that have a weight, made again with another form as their base."""
    return [
        replace(each, name=f"{form.name}, {each.name}")
        for each in plan_scenarios(form.model, method, None, None, None)[0]
        if not each.extra and each.factor != form.factor
    ]


def _levels(name: str, factor: str) -> dict[str, str]:
    """Read back the value of each setting from the name of a scenario that crosses several."""
    keys = factor.split(" and ")
    values = re.fullmatch(", ".join(f"{re.escape(key)} = (.*)" for key in keys), name)
    return dict(zip(keys, values.groups(), strict=True)) if values and keys[1:] else {}


def varying_M(model: AbstractModel) -> AbstractModel | None:
    """Return the model with M partially pooled among programmes, if it has two or more."""
    if part := getattr(model, "shared", {}).get("M"):
        own = model.models.get(part)  # type: ignore[attr-defined]
        if (varying := own and varying_M(own)) is None:
            return None
        return model if varying is own else model.replace(**{part: {"M": varying.describe()["M"]}})
    formula = model.describe().get("M", "")
    programmes = getattr(model.data, "programmes", ())
    if "M by programme" not in model.offers.studies or len(programmes) < 2:
        return None
    if "programme" in model.check()["M_varies_with"]:
        return model
    classes = re.search(r"\bcurve\((size|age)\)|\b(size|age)\b", formula)
    return model.replace(M=f"{formula} + ({classes[0] if classes else 1} | programme)")


def _changed(model: AbstractModel, changes: Mapping[str, Any], method: Method) -> AbstractModel:
    changes = dict(changes)
    given = resolve_fits(changes.pop("priors", {}))
    given = {"library": given} if isinstance(given, str) else given
    kept = model.describe()["priors"]  # another library set goes beneath these, as the first did
    for name, spread in model.assignments().items():
        if spread.name == "reporting_programme_sd" and spread.fixed:
            # Or fixing reporting would also make it alike in every programme.
            overridden = "reporting_programme_sd" in given
            kept = kept if overridden else {name: float(spread.medians)} | kept
    changed = model.replace(**changes, priors=kept | given)
    changed.check(method)
    if getattr(changed, "models", None):  # only building shows whether its parts still agree
        changed.problem(method)
    used = model.prior_names(method) | changed.prior_names(method)
    if idle := [n for n, v in given.items() if v is not None and respell(n, _PRIORS) not in used]:
        raise InputError(
            f"this model has no use for {idle[0]}, so nothing would change. Remove it."
        )
    return changed


def _setting(model: AbstractModel, key: str, value: Any, priors: dict[str, Any]) -> dict[str, Any]:
    """Return the change that sets one argument, or one prior or entry of it on top of `priors`.

    Text is a formula where it can be.
    """
    if parts := getattr(model, "models", None):
        return _setting_of_joint(model, parts, key, value)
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


def _setting_of_joint(
    joint: Any, parts: Mapping[str, AbstractModel], key: str, value: Any
) -> dict[str, Any]:
    """Return the change for a key such as ``tags.mixing``, in which the part may go unsaid."""
    key = key.removeprefix("priors.")
    for part, model in parts.items():
        if key.startswith((f"{part}.", f"{part}_")) and key not in _PRIORS:
            return dict(joint.changes_to(part, _setting(model, key[len(part) + 1 :], value, {})))
    if key == "share":
        return {key: value}
    name = respell(key.split(".")[0], _PRIORS)
    if (maker := joint.shared.get(name)) and maker not in parts:
        return {"priors": {key: value}}
    having = [
        part
        for part, model in parts.items()
        if name in (*model.argument_names(), *model.prior_names("nuts"))
    ]
    if maker or len(having) == 1:
        return _setting_of_joint(joint, parts, f"{maker or having[0]}.{key}", value)
    if having:
        raise InputError(
            f"{listing(having)} each have a {key}. Say whose, as in {having[0]}.{key}."
        )
    raise InputError(f"no part has a prior or setting {key!r}. The parts are {listing(parts)}.")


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


def _asked(model: AbstractModel, grid: Any, cross: Any, named: Any) -> Iterator[Change]:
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
                for part, change in one.items():  # the priors, and any part, may have several
                    several = isinstance(change, Mapping) and isinstance(changes.get(part), Mapping)
                    changes[part] = changes[part] | change if several else change
            name = ", ".join(f"{k} = {_written(v)}" for k, v in zip(axes, values, strict=True))
            yield Change(name, " and ".join(axes), changes)
    for name, changes in named.items():
        if not isinstance(changes, Mapping):
            raise InputError(f"scenario {name!r} should be a table of settings and priors.")
        yield Change(str(name), str(name), changes)


def _usual(model: AbstractModel, method: Method) -> Iterator[Change]:
    joint: Any = model
    if not (parts := getattr(model, "models", None)):
        yield from _usual_alone(model, method)
        return
    for part, own in parts.items():
        # What another part estimates is in the intervals already.
        received = [name for name, maker in joint.shared.items() if maker != part]
        for change in _usual_alone(own, method, received):
            yield Change(
                f"{part}: {change.name}",
                f"{part}: {change.factor}",
                joint.changes_to(part, change.arguments),
                change.extra,
            )


def _usual_alone(
    model: AbstractModel, method: Method, received: Collection[str] = ()
) -> Iterator[Change]:
    priors, settings = model.assignments(), model.describe()
    given = {name: priors[name] for name in model.external() if name not in received}
    yield from _asked(model, {}, {}, model.usual_scenarios())
    if "high_reward_reporting" in given:  # the rewards estimate the rest of reporting
        yield from other_shares(given["high_reward_reporting"])
    elif "reporting" in given and settings.get("reporting") and not given["reporting"].fixed:
        yield from halves(given["reporting"])
    elif "reporting" in given:
        yield from other_shares(given["reporting"])
    if "Linf" in given:
        curves = _other_growth(given, described_priors(settings), settings.get("growth_curve"))
        # A fit that pools the published curves holds their doubt already.
        yield from (each._replace(extra=bool(settings.get("pool_growth"))) for each in curves)
    for name, used in model.assignments(method).items():  # the default differs by method
        if name in ("terminal_exploitation", "terminal_F") and name not in received:
            yield from other_shares(priors.get(name, used))
    if "mixing" in model.offers.studies:
        mixing = settings["mixing"]
        others = [periods for periods in (mixing - 1, mixing + 1) if periods > 0]
        yield from _asked(model, {"mixing": others}, {}, {})
        if mixing and method != "mle" and (fade := settings.get("mixing_fade")) is not None:
            # The fade already allows for there being none, so leaving it out adds only a bias.
            name = f"mixing_fade = {str(not fade).lower()}"
            yield Change(name, "mixing", {"mixing_fade": not fade}, extra=bool(fade))
        if (small := model.assignments(method).get("small_fish_mortality")) and not small.fixed:
            # The intervals hold this doubt, so leaving it out adds only a bias.
            none = {"priors": {small.name: 0}}
            yield Change("tagging kills all sizes alike", "tagging deaths", none, extra=True)
        elif settings.get("size_classes") and "tagging_mortality" in priors:
            own = "tagging_mortality" in settings["priors"]
            yield from other_deaths(priors["tagging_mortality"], model.data, own)


def _other_growth(given: dict[str, Assignment], own: Any, curve: str | None) -> Iterator[Change]:
    """Yield the library's other growth for the species, or else slower and faster growth."""
    stem = re.sub(r"-\w+-growth$", "", own.get("library", {}).get("name", "?"))
    sets = [name for name in set_names() if name.startswith(stem) and "K" in read_set(name)]
    if len(sets) > 1 and not {"Linf", "K"} & set(own) and curve in (None, VonBertalanffy.name):
        for name in (name for name in sets if name != own["library"]["name"]):
            yield Change(f"library = {name}", "growth", {"priors": {"library": name}})
    elif given.keys() & PACES:
        # Fixed values no longer say which curve a fit brought.
        kept = {} if curve in (None, VonBertalanffy.name) else {"growth_curve": curve}
        yield from other_paces(given, kept)


def _pooling(
    model: AbstractModel, method: Method, asked: set[str]
) -> Iterator[tuple[Change, AbstractModel]]:
    """Yield the scenarios for the two priors on which a verdict rests, with M by programme."""
    try:
        varying = None if method == "mle" else varying_M(model)
        if varying and (varying.needs_code() or getattr(varying, "models", None)):
            varying.problem(method)
    except InputError:  # another part may need an M that is the same in every programme
        varying = None
    if varying is None:
        return
    prefix = "" if varying is model else "M by programme, "
    if prefix:
        yield Change("M by programme", "M by programme", {}, extra=True), varying
    priors = varying.assignments()
    for key, multiples in _POOLING.items():
        if key in priors and (prefix or key not in asked):
            values = dict.fromkeys(float(f"{m * priors[key].medians:.3g}") for m in multiples)
            for change in _asked(varying, {key: [*values]}, {}, {}):
                yield change._replace(name=prefix + change.name, extra=True), varying
