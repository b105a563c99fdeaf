"""The recaptured fish whose growth is known, and their increments."""

from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any, Self

import numpy as np

from tagbayes.data.tags import TagData
from tagbayes.errors import InputError
from tagbayes.models.recaptures import usable

#: Lengths that show no coarser step (cm) count as unrounded.
FINEST_STEP = 1e-4
_LEAST_FISH = 5


@dataclass(frozen=True, eq=False)
class Increments:
    """Each row's release `length` (cm), `years` at liberty, cm `grown` and `count` of fish.

    Those with the same numbers are equal, so that a fit of them can be cached.
    """

    length: Any
    years: Any
    grown: Any
    count: Any

    @classmethod
    def of(cls, fish: TagData) -> Self:
        """Return the increments of fish that `measured` has kept."""
        returns = fish.returns
        length = fish.releases["length"].to_numpy()[returns["release"]]
        grown = returns["length"].to_numpy() - length
        return cls(length, fish.years_at_liberty(), grown, returns["count"].to_numpy())

    @property
    def columns(self) -> tuple[Any, Any, Any, Any]:
        """The four arrays, in order."""
        return self.length, self.years, self.grown, self.count

    @cached_property
    def _digest(self) -> bytes:
        return sha256(np.array(self.columns, dtype=np.float64).tobytes()).digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Increments) and self._digest == other._digest

    @cached_property
    def step(self) -> float:
        """The step (cm) to which the lengths were rounded, as far as they show it."""
        units = np.rint(np.r_[self.length, self.length + self.grown] / FINEST_STEP).astype(np.int64)
        return round(max(int(np.gcd.reduce(units - units[0])), 1) * FINEST_STEP, 6)

    def thinned(self, most: int) -> Self:
        """Return at most so many rows, spread evenly over the times at liberty."""
        rows = np.lexsort((self.grown, self.length, self.years))[:: -(-len(self.years) // most)]
        return type(self)(*(column[rows] for column in self.columns))


def measured(tags: TagData, least_years: float = 0) -> TagData:
    """Keep the fish whose growth is known, and that were at liberty for `least_years` or more."""
    returns = tags.returns
    released = tags.releases.iloc[returns["release"]].reset_index(drop=True)
    was, became = released["species"].str.lower(), returns["species"].str.lower()
    name = 'Name its column with columns = {{ {} = "..." }}.'.format
    faults = [
        (returns["length"].isna(), "no recapture_length", name("recapture_length")),
        (released["length"].isna(), "no release_length", name("release_length")),
        (
            (was != became) & (was != "") & (became != ""),
            "another species at recapture, or none known",
            'Spell them alike, or say columns = { recapture_species = "" }.',
        ),
        (
            tags.years_at_liberty() < least_years,
            f"under {least_years:g} years at liberty",
            "Lower min_years_at_liberty.",
        ),
    ]
    fish = usable(tags, faults)
    if fish.n_returned < _LEAST_FISH or not fish.years_at_liberty().any():
        raise InputError(
            f"{tags.source} has {fish.n_returned:,.0f} fish with both lengths and a time at "
            f"liberty. A growth curve needs at least {_LEAST_FISH}, with some time to grow."
        )
    return fish
