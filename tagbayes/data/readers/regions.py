"""The regions of releases and returns: from labels, from positions in boxes, or from fleets."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.readers.columns import Columns
from tagbayes.data.remarks import about_rows
from tagbayes.data.selection import in_box, label_keys
from tagbayes.data.tables.headings import missing_column
from tagbayes.data.tables.table import label_key
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, listing, located, unknown

_FURTHEST = {"latitude": 90, "longitude": 360}


def read_regions(source: Columns, side: str, boxes: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return each row's ``region`` of "release" or "recapture", if the table can give it."""
    prefix, table = "recapture_" * (side == "recapture"), source.table
    named = {"region": source.labels(f"{prefix}region")} if f"{prefix}region" in source else {}
    if not boxes or (named and not any(prefix + axis in source for axis in _FURTHEST)):
        return named

    positions, region = {}, np.full(source.size, "", dtype=object)
    for axis, furthest in _FURTHEST.items():
        if prefix + axis not in source:
            raise missing_column(table, prefix + axis)
        positions[axis] = table.numbers(column := source.found[prefix + axis])
        remedy = "Give decimal degrees, or name the code for a missing position with missing."
        table.refuse(column, np.abs(positions[axis]) > furthest, remedy)
    placed = ~np.isnan([*positions.values()]).any(axis=0)
    for name, own in [*boxes.items()][::-1]:  # the first box that holds a position wins
        with located(f"region_boxes.{name}"):
            for box in own if isinstance(own, list | tuple) else [own]:
                region[in_box(box, positions.__getitem__)] = name
    if (outside := placed & (region == "")).any():
        after = " are in no box, and so have no region."
        table.warn(
            about_rows(f"The positions of {side} in ", table.name, table.rows[outside], after)
        )
    return {"region": pd.array(region, dtype="str")}


def with_fleet_regions(tags: TagData, regions: Mapping[str, Any], how: str) -> TagData:
    """Give each return without a region that of its fleet, given each region's fleets."""
    of_fleet: dict[str, str] = {}
    for region, fleets in regions.items():
        for fleet in label_keys(fleets):
            if of_fleet.setdefault(fleet, region) != region:
                raise InputError(
                    f"fleet_regions: {fleet!r} is in both {of_fleet[fleet]!r} and {region!r}. Keep "
                    "it in one region, or give each return a recapture_region."
                )
    fleet = tags.returns["fleet"]
    found = {name: of_fleet.get(label_key(name), "") for name in fleet.unique() if name}
    if not found and len(fleet):
        raise InputError(
            f"fleet_regions is given, but no return in {tags.returns_source} has a fleet. Name its "
            'column with columns = { fleet = "..." }.'
        )
    if found and not any(found.values()):
        with located("fleet_regions, which lists the fleets of each region"):
            raise unknown("fleet", next(iter(of_fleet), ""), sorted(found))
    region = fleet.map(found | {"": ""}).astype("str")
    if "region" in tags.returns:
        region = tags.returns["region"].where(tags.returns["region"] != "", region)
    left = sorted(set(fleet[region == ""]) - {""})
    said = f"that of its fleet, from {how}" + f"; none for {listing(left)}" * bool(left)
    reading = {**tags.reading, "Region of a return": said}
    return replace(tags, returns=tags.returns.assign(region=region), reading=reading)


def from_frq_beside(tags: TagData, path: Path) -> TagData:
    """Take the fleets' regions from the .frq file beside a .tag file, if they belong together."""
    beside = [each for each in path.parent.iterdir() if each.suffix.lower() == ".frq"]
    beside = [each for each in beside if each.stem.lower() == path.stem.lower()] or beside
    if len(beside) != 1:
        return tags
    try:
        with beside[0].open(encoding="latin-1") as file:
            lines = (line.removeprefix("\xef\xbb\xbf").partition("#")[0] for line in file)
            numbers = (float(word) for line in lines for word in line.split())
            regions, fleets, _, groups, *_ = map(int, islice(numbers, 10))
            home = [int(each) for each in islice(numbers, regions, regions + fleets)]
    except (OSError, ValueError, OverflowError):
        regions, groups, home = 0, 0, []
    fits = tags.releases["region"].astype(int).max() <= regions and min(home, default=0) > 0
    fits &= groups >= tags.releases["group"].max() and max(home, default=0) <= regions
    if not fits or (tags.returns["fleet"].astype(int) > len(home)).any():
        note = f"{beside[0].name} does not match these tags, so it gives their fleets no regions."
        return replace(tags, notes=(*tags.notes, note))
    by_region = {str(r): [k + 1 for k, own in enumerate(home) if own == r] for r in set(home)}
    return with_fleet_regions(tags, by_region, beside[0].name)
