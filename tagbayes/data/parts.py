"""The data of a model that has several parts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from tagbayes.data.account import Account
from tagbayes.errors import listing


@dataclass(frozen=True, eq=False, repr=False)
class JointData(Mapping[str, Any]):
    """Each part's `TagData`, `Records` or `Assessment`, by the part's name.

    A part that is a function keeps its own data, and so has none here.
    """

    parts: Mapping[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.parts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.parts)

    def __len__(self) -> int:
        return len(self.parts)

    def __repr__(self) -> str:
        return f"<JointData: {listing(f'{name} = {data!r}' for name, data in self.items())}>"

    def _repr_html_(self) -> str:
        return "\n".join(f"<h2>{name}</h2>{data._repr_html_()}" for name, data in self.items())

    @property
    def source(self) -> str:
        """The names of the parts' files."""
        return listing(dict.fromkeys(data.source for data in self.values())) or "your own data"

    @property
    def simulated(self) -> bool:
        """Whether any part's data are simulated."""
        return any(data.simulated for data in self.values())

    @property
    def account(self) -> Account:
        """The account of the first part's fish."""
        return next(iter(self.values())).account if self.parts else Account(0, 0)
