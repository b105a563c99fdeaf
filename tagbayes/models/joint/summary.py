"""What a joint model says of itself, from what each of its parts says."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

from tagbayes.components.priors.names import QUANTITIES
from tagbayes.errors import listing
from tagbayes.models.joint.sharing import JOINT, Sharing, quantities_of


def describe_joint(parts: Mapping[str, Mapping[str, Any]], sharing: Sharing) -> dict[str, Any]:
    """Return `Problem.facts`, given those of each part."""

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
    overview = {"Data": listing(titles, len(parts)), "Shared": _shared(sharing)}
    of_M = parts.get(sharing.makers.get("M", ""), {})
    return {
        "title": "Joint model of SIMULATED data" if simulated else "Joint model",
        "overview": overview | labelled("overview"),
        "reading": labelled("reading"),
        "account": lines("account"),
        "notes": [*_notes(sharing), *lines("notes")],
        "warnings": lines("warnings"),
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


def _shared(sharing: Sharing) -> str:
    each = []
    for maker in dict.fromkeys(sharing.makers.values()):
        where = "" if maker == JOINT else f", as {maker} has"
        each.append(f"{listing(sharing.made_by(maker))}{where}")
    return "; ".join(each) or "nothing"


def _notes(sharing: Sharing) -> list[str]:
    notes = [
        "The parts are taken to be independent given the shared parameters, and to be of fish "
        "that are alike in those. A part that is wrong moves the estimates of the others."
    ]
    if apart := in_common(sharing):
        notes.append(
            f"Each part has its own {listing(apart)}. To make them one, add them to share."
        )
    return notes
