"""What a joint model says of itself, from what each of its parts says."""

from collections.abc import Collection, Mapping
from itertools import combinations
from typing import Any

from tagbayes.components.priors.names import QUANTITIES
from tagbayes.errors import listing
from tagbayes.models.joint.sharing import Sharing, quantities_of


def describe_joint(
    parts: Mapping[str, Mapping[str, Any]], sharing: Sharing, taken: Mapping[str, Collection[str]]
) -> dict[str, Any]:
    """Return `Problem.facts`, given those of each part and the shared parameters that it takes."""
    users = {
        name: [part for part in parts if part == maker or name in taken[part]]
        for name, maker in sharing.makers.items()
    }

    def lines(key: str) -> list[str]:
        return [f"{name}: {line}" for name, facts in parts.items() for line in facts[key]]

    def labelled(key: str) -> dict[str, str]:
        return {
            f"{name}: {label}": text
            for name, facts in parts.items()
            for label, text in facts.get(key, {}).items()
        }

    simulated = any(model.data.simulated for model in sharing.models.values())
    titles = (f"{name} ({facts['title']})" for name, facts in parts.items())
    overview = {"Data": listing(titles, len(parts)), "Shared": _shared(users)}
    of_M = parts.get(sharing.makers.get("M", ""), {})
    return {
        "title": "Joint model of SIMULATED data" if simulated else "Joint model",
        "overview": overview | labelled("overview"),
        "reading": labelled("reading"),
        "account": lines("account"),
        "notes": [*_notes(sharing), *lines("notes")],
        "warnings": [*_idle(users, taken), *lines("warnings")],
        "scored": {"parts": {name: parts[name]["scored"] for name in sorted(parts)}},
        "M_varies_with": of_M.get("M_varies_with", []),
        "outgrown": of_M.get("outgrown", []),
        "unit": "release event or observation",
    }


def in_common(sharing: Sharing) -> list[str]:
    """Name what two parts both have, and could mean the same by, that is not shared."""
    had = [quantities_of(model) for model in sharing.models.values()]
    twice = set[str]().union(*(one & other for one, other in combinations(had, 2)))
    of_fish = (name for name, quantity in QUANTITIES.items() if name == "M" or quantity.held)
    return [name for name in of_fish if name in twice and name not in sharing.makers]


def _shared(users: Mapping[str, list[str]]) -> str:
    by_users: dict[str, list[str]] = {}
    for name, parts in users.items():
        by_users.setdefault(f"by {listing(parts)}" if parts[1:] else "by no other part", []).append(
            name
        )
    return "; ".join(f"{listing(names)}, {who}" for who, names in by_users.items()) or "nothing"


def _idle(users: Mapping[str, list[str]], taken: Mapping[str, Collection[str]]) -> list[str]:
    """Warn of what was to be shared, and is not."""
    # M is also shared so as to keep its name, and t0 may serve only to turn sizes into ages.
    alone = [name for name, parts in users.items() if len(parts) < 2 and name not in ("M", "t0")]
    warnings = []
    if alone and len(taken) > 1:
        warnings.append(f"No two parts have {listing(alone)}, so sharing that joins nothing.")
    joined = {part for parts in users.values() if parts[1:] for part in parts}
    if users and len(taken) > 1 and (apart := [part for part in taken if part not in joined]):
        warnings.append(f"Nothing that is shared reaches {listing(apart)} from another part.")
    return warnings


def _notes(sharing: Sharing) -> list[str]:
    notes = [
        "The parts are taken to be independent given the shared parameters, and to be of fish "
        "that are alike in those. A part that is wrong moves the estimates of the others."
    ]
    if "M" not in sharing.makers and any("M" in quantities_of(m) for m in sharing.models.values()):
        notes.append(
            "M is not in share, so it has a prefix, and a comparison gives no verdict on it."
        )
    if apart := in_common(sharing):
        notes.append(
            f"Each part has its own {listing(apart)}. To make them one, add them to share."
        )
    return notes
