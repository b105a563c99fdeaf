"""Which part makes each shared parameter, and the priors under which each part is then laid out."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

from tagbayes.components.growth.curves import VonBertalanffy
from tagbayes.components.priors.names import QUANTITIES, SUPPLIED
from tagbayes.components.priors.prior_set import Assignment, PriorSet
from tagbayes.errors import InputError, MissingPriorError, listing, located, unknown
from tagbayes.models.base import AbstractModel
from tagbayes.models.experiment import NO_LEVELS
from tagbayes.models.fitted_priors import resolve_fits
from tagbayes.settings import respell

#: The maker of a shared parameter that no part has of its own.
JOINT = "the joint model"
#: The parameters that other parts take whole, and not prior by prior.
RATES = ("M", "F")
# A part that has any of these depends on mortality.
_OF_MORTALITY = frozenset({"M", "M_average", "F", "Z"})


@dataclass(frozen=True, eq=False)
class Sharing:
    """How the parts of a joint model fit together.

    Attributes
    ----------
    models : dict of AbstractModel
        The parts that are models, with all their priors, in the order in which they are built.
    makers : dict of str
        The part that makes each shared parameter under its prior, or `JOINT`.
    stand_ins : dict
        The rough prior by which the other parts lay themselves out for each. It is not counted.
    own : dict of Assignment
        The priors of the parameters that the joint model makes itself.
    """

    models: dict[str, AbstractModel]
    makers: dict[str, str]
    stand_ins: dict[str, Any]
    own: dict[str, Assignment]

    def made_by(self, part: str) -> list[str]:
        """Name the shared parameters that a part makes."""
        return [name for name, maker in self.makers.items() if maker == part]

    def received_by(self, part: str) -> list[str]:
        """Name the shared parameters that a part has, and takes from elsewhere."""
        has, priors = quantities_of(self.models[part]), self.models[part].assignments()
        # Releases that are already reduced for a loss of tags do not suffer it again.
        has -= {name for name, given in priors.items() if given.is_zeroed}
        return [name for name, maker in self.makers.items() if maker != part and name in has]

    def is_fixed(self, name: str) -> bool:
        """Tell whether the user fixed a shared parameter."""
        maker = self.models.get(self.makers[name])
        given = (maker.assignments() if maker else self.own).get(name)
        return bool(given and given.fixed)

    def prior_name(self, part: str, name: str) -> str | None:
        """Return the joint model's name for a part's prior, or None if another's replaces it."""
        quantity = "M" if name.startswith("M_") else name
        if self.makers.get(quantity) == part:
            return name
        if part in self.models and quantity in self.received_by(part):
            return None
        return f"{part}_{name}"


def read_share(given: Any) -> list[str]:
    """Return the names in `share` in their standard spelling."""
    if not isinstance(given, Iterable) or isinstance(given, Mapping):
        raise InputError(f'share = {given!r}: give a list of names, as in ["M", "growth"].')
    valid = list(dict.fromkeys([*SUPPLIED, *QUANTITIES]))
    valid = [name for name in valid if name != "seeding"]
    names = [respell(str(name), valid) for name in ([given] if isinstance(given, str) else given)]
    for name in names:
        if name not in valid:
            raise unknown("name in share:", name, valid)
    return list(dict.fromkeys(names))


def read_priors(given: Any, parts: Iterable[str]) -> dict[str, Any]:
    """Return a joint model's priors as plain data. One for a single part has that part's prefix."""
    given = resolve_fits(given)
    if not isinstance(given, Mapping):
        return PriorSet(given).spec
    prefixed = {key: split for key in given if (split := split_prefix(str(key), parts))}
    spec = PriorSet({key: value for key, value in given.items() if key not in prefixed}).spec
    for key, (part, name) in prefixed.items():
        with located(part):
            own = PriorSet(resolve_fits({name: given[key]})).spec
        spec |= {f"{part}_{each}": value for each, value in own.items()}
    return spec


def overlaid(
    present: Mapping[str, Any],
    changes: Mapping[str, Any],
    parts: Iterable[str],
    share: Iterable[str],
) -> dict[str, Any]:
    """Lay some priors over a joint model's, so that nothing that it had overrides them."""
    shared, found = expanded(share), dict(present)
    for_all: dict[str, Any] = {}
    for_one: dict[str, Any] = {}
    for key, value in changes.items():
        split = split_prefix(key, parts)
        if split and split[1] not in shared:
            for_one["_".join(split)] = value
        else:
            for_all[split[1] if split else respell(key, ["library", *QUANTITIES])] = value
    for key in present:
        if (split := split_prefix(key, parts)) and split[1] in for_all:
            del found[key]
    return found | for_all | for_one


def expanded(share: Iterable[str]) -> list[str]:
    """Return the quantities that some names in `share` stand for."""
    grouped = {name for group in share if group not in QUANTITIES for name in SUPPLIED[group]}
    return [name for name in QUANTITIES if name in share or name in grouped]


def split_prefix(key: str, parts: Iterable[str]) -> tuple[str, str] | None:
    """Return the part and the prior that a name such as ``tags_reporting`` stands for."""
    valid = ["library", *SUPPLIED, *QUANTITIES]
    for part in parts if respell(key, valid) not in valid else ():
        name = respell(key[len(part) + 1 :], valid)
        if key.startswith((f"{part}_", f"{part}.")) and name in valid:
            return part, name
    return None


def quantities_of(model: AbstractModel) -> set[str]:
    """Name the quantities that a model has."""
    names = set(model.assignments())
    return names | {"M"} if names & {"M_average", "M_c"} or _of_tags(model) else names


def plan_sharing(
    models: Mapping[str, AbstractModel],
    share: list[str],
    priors: Mapping[str, Any],
    stand_ins: Mapping[str, Any],
) -> Sharing:
    """Give each part its priors. Any `stand_ins` are those of a saved fit, and are kept."""
    wanted = expanded(share)
    specs = {part: _layered(part, models, priors) for part in models}
    stated = {name: _stated(name, specs) for name in wanted}
    found, curve = Sharing({}, {}, {}, {}), _curve_asked(models, share)

    def make_own(names: Iterable[str]) -> None:
        for name in (name for name in names if name in share and name not in found.makers):
            given = PriorSet({**priors_for_all(priors, models), **stated[name]})
            own = given.single_M(NO_LEVELS) if name == "M" else given.assign(name, NO_LEVELS)
            found.makers[name], found.own[name] = JOINT, own
            found.stand_ins[name] = own.as_written()

    for part in sorted(models, key=lambda part: _turn(models[part])):
        if _turn(models[part]) == _LAST:
            make_own(["M"])
        received: dict[str, Any] = {
            name: _stand_in(name, found, models[part].given_priors()) for name in found.makers
        }
        if "M" in received:
            received["M_average"] = None
        asked = {key: value for each in stated.values() for key, value in each.items()}
        with located(part):
            model = _with_priors(models[part], specs[part] | asked | received)
            if curve and "growth_curve" in model.settings_for("nuts") and curve != _curve(model):
                model = model.replace(growth_curve=curve)
            has = quantities_of(model)
            for name in (name for name in wanted if name in has and name not in found.makers):
                _refuse_own_fit(name, stated[name].get(name), models[part])
                found.makers[name] = part
                found.stand_ins[name] = stand_ins.get(name) or model.stand_in(name)
        found.models[part] = model
    make_own(wanted)
    return found


def priors_for_all(priors: Mapping[str, Any], parts: Iterable[str]) -> dict[str, Any]:
    """Return those of a joint model's priors that name no part."""
    return {key: value for key, value in priors.items() if not split_prefix(key, parts)}


# Side experiments come first, since they estimate what the others only use. What needs M comes
# after the model that has most to say of it.
_EXPERIMENT, _ASSESSMENT, _TAGS, _LAST = range(4)


def _turn(model: AbstractModel) -> int:
    if "stock" in model.offers.studies:
        return _ASSESSMENT
    if _of_tags(model):
        return _TAGS
    with suppress(MissingPriorError):
        if not _OF_MORTALITY & set(model.assignments()):
            return _EXPERIMENT
    return _LAST


def _of_tags(model: AbstractModel) -> bool:
    return "returns" in model.observations()


def _curve(model: AbstractModel) -> str | None:
    return model.describe().get("growth_curve")


def _curve_asked(models: Mapping[str, AbstractModel], share: list[str]) -> str | None:
    """Name any curve that shared growth must have, which a part then may not choose for itself."""
    if not set(expanded(share)) & set(SUPPLIED["growth"]) - {"Linf", "Linf_sd"}:
        return None
    stated = (model._arguments.get("growth_curve") for model in models.values())
    return next(filter(None, stated), VonBertalanffy.name if "K" in share else None)


def _layered(
    part: str, models: Mapping[str, AbstractModel], priors: Mapping[str, Any]
) -> dict[str, Any]:
    """Lay the joint model's library beneath a part's own priors, and its named priors on top."""
    for_all = priors_for_all(priors, models)
    library = {"library": for_all.pop("library")} if "library" in for_all else {}
    splits = ((split_prefix(key, models), value) for key, value in priors.items())
    for_it = {split[1]: value for split, value in splits if split and split[0] == part}
    return library | models[part].given_priors() | for_all | for_it


def _stated(name: str, specs: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return the prior that any part names for a shared parameter, refusing two that differ."""
    keys = ("M", "M_average") if name == "M" else (name,)
    said = {part: {key: spec[key] for key in keys if key in spec} for part, spec in specs.items()}
    said = {part: own for part, own in said.items() if own}
    first = next(iter(said.values()), {})
    if any(own != first for own in said.values()):
        raise InputError(
            f"{name} is shared, but {listing(said)} give it different priors. Give it one, in the "
            "priors of the joint model."
        )
    return first


def _stand_in(name: str, found: Sharing, spec: Mapping[str, Any]) -> dict[str, Any]:
    source = {"source": f"shared with {found.makers[name]}"}
    if name in RATES:
        return {"median": 0.5, "log_sd": 1} | source
    # A loss that a part did not name is only implied, and so spares releases that allow for it.
    return {**found.stand_ins[name], **source, "implied": name not in spec}


def _with_priors(model: AbstractModel, spec: Mapping[str, Any]) -> AbstractModel:
    if spec == model.given_priors():
        return model
    return model.replace(priors={**dict.fromkeys(model.given_priors()), **spec})


def _refuse_own_fit(name: str, prior: Any, model: AbstractModel) -> None:
    """Refuse a prior from another part that is a fit to the file that will estimate it again."""
    source = prior.get("source", "") if isinstance(prior, Mapping) else ""
    same = source.startswith(f"a {model.kind} fit") and f" to {model.data.source}" in source
    if same and PurePath(model.data.source).suffix and model.given_priors().get(name) != prior:
        raise InputError(
            f"the prior on {name} is {source} This part fits {model.data.source} again, so those "
            "fish would count twice. Remove that prior; or, if they are other fish, give it to "
            "this part alone."
        )
