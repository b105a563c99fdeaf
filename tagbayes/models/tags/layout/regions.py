"""The regions and routes, checked against its tags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from tagbayes.components.rates.grid import Column
from tagbayes.data.account import spell_rows
from tagbayes.data.limits import check_size
from tagbayes.data.tables.table import MISSING, label_key
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, listing, located, unknown
from tagbayes.models.tags.settings import TagSettings

_NO_REGION = MISSING | {"nr", "n/r"}
_REMEDY = "or sort positions into regions with region_boxes"


@dataclass(frozen=True)
class Regions:
    """Where fish can be, or nothing in a model without movement.

    Attributes
    ----------
    names, unfished : tuple of str
    neighbours : tuple of pairs of str
        As given. Without any, every pair of regions is joined.
    """

    names: tuple[str, ...] = ()
    neighbours: tuple[tuple[str, ...], ...] = ()
    unfished: tuple[str, ...] = ()

    @property
    def routes(self) -> list[tuple[int, int]]:
        """The numbers of the regions from which and to which each route leads."""
        pairs = (map(self.names.index, p) for p in self.neighbours or combinations(self.names, 2))
        return sorted({way for a, b in pairs for way in ((a, b), (b, a))})

    def dimensions(self) -> dict[str, Column]:
        """Return the dimensions that movement adds to ``region``."""
        if not self.names:
            return {}
        routes = [f"{self.names[a]} to {self.names[b]}" for a, b in self.routes]
        return {"route": Column(routes), "origin": Column(self.names)}


def settle_regions(tags: TagData, s: TagSettings) -> tuple[TagData, Regions]:
    """Return the tags with one spelling of each region, and the regions."""
    if "region" not in tags.returns and tags.n_returned:
        raise InputError(
            f"{tags.returns_source} does not say in which region tags were recaptured. Name the "
            'column with columns = { recapture_region = "..." }, list the fleets of each region '
            f"with fleet_regions, put an assessment's .frq file beside its .tag file, {_REMEDY}."
        )
    tags = replace(tags, returns=tags.returns.assign(region=tags.returns.get("region", "")))
    blank = tags.releases["region"] == ""
    if blank.all():
        raise InputError(
            f"{tags.source} does not say in which region fish were released. Name the column with "
            f'columns = {{ region = "..." }}, {_REMEDY}.'
        )
    tags = tags.set_aside(blank, "they have no region of release")
    named = [*tags.releases["region"].unique(), *(s.unfished or ())]
    named += [name for name in tags.returns["region"].unique() if label_key(name) not in _NO_REGION]
    spelt = {label_key(name): name for name in reversed(s.regions or named)}
    regions = s.regions or sorted(spelt.values(), key=lambda n: n.zfill(9) if n.isdigit() else n)
    check_size(tags.source, len(regions), "regions")
    if len(spelt) < len(regions):
        raise InputError(f"regions = {listing(regions)} names a region twice. Give each once.")

    def respelt(names: Sequence[str], where: str) -> list[str]:
        for name in (name for name in names if label_key(name) not in spelt):
            with located(where):
                raise InputError(
                    f"{unknown('region', name, regions)} To add it, list it in regions."
                )
        return [spelt[label_key(name)] for name in names]

    def placed(frame: pd.DataFrame, source: str) -> pd.DataFrame:
        labels = dict.fromkeys(frame["region"].unique(), "")
        for name in (n for n in labels if label_key(n) in spelt or label_key(n) not in _NO_REGION):
            rows = spell_rows(np.unique(frame["row"][frame["region"] == name]), 3)
            [labels[name]] = respelt([name], f"{source}, {rows}")
        return frame.assign(region=frame["region"].map(labels).astype("str"))

    fish = placed(tags.releases, tags.source)
    # Fish that start in different regions are different events.
    spread = fish.groupby(["programme", "event"])["region"].transform("nunique") > 1
    spread &= fish["event"] != ""
    fish["event"] = fish["event"].mask(spread, fish["event"] + " region " + fish["region"])
    tags = replace(tags, releases=fish, returns=placed(tags.returns, tags.returns_source))
    pairs = tuple(tuple(respelt(pair, "neighbours")) for pair in s.neighbours or ())
    settled = Regions(tuple(regions), pairs, tuple(respelt(s.unfished or (), "unfished")))
    if same := [a for a, b in pairs if a == b]:
        raise InputError(f"neighbours pairs {same[0]!r} with itself. Remove that pair.")
    _check_returns(tags, settled)
    return tags, settled


def _check_returns(tags: TagData, settled: Regions) -> None:
    """Refuse returns from where the settings say that no tag could be caught."""
    regions, joined = pd.Index(settled.names), np.eye(len(settled.names))
    for route in settled.routes:
        joined[route] = 1
    if len(regions) > 1 and len(alone := regions[joined.sum(axis=1) == 1]):
        raise InputError(f"neighbours gives {listing(alone)} no neighbour. Add a pair for each.")
    part = pd.Series(connected_components(joined)[1], regions)
    back = tags.returns[(tags.returns["region"] != "") & (tags.returns["count"] > 0)]
    origin = tags.releases["region"].to_numpy()[back["release"]]
    problems = {
        "which unfished says has no fishing. Correct one or the other": (
            back["region"].isin(settled.unfished).to_numpy()
        ),
        "which no chain of neighbours joins to their region of release. Add a pair": (
            part[origin].to_numpy() != part[back["region"]].to_numpy()
        ),
    }
    for problem, bad in problems.items():
        if bad.any():
            raise InputError(
                f"{tags.returns_source}, {spell_rows(np.unique(back['row'][bad]), 4)}: tags were "
                f"recaptured in {listing(back['region'][bad].unique())}, {problem}."
            )
