"""Priors in words, as a model, a summary and a report show them."""

from typing import Any


def prior_lines(description: dict[str, Any]) -> dict[str, str]:
    """Return each prior with its source, by name."""
    return {
        f"{p['name']} {p['level']}".strip(): f"{p['prior']}. [{p['source']}]"
        for p in description["priors"]
    }
