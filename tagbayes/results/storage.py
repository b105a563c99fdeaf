"""The file of a fit: one netCDF file that xarray and ArviZ can read alone."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tagbayes.atomic import replacing
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError

#: Raise this, and migrate in `read_tree`, whenever an older file would be read differently.
FORMAT_VERSION = 1
_TABLES = ("releases", "returns")


def assemble(groups: dict[str, xr.Dataset], tags: TagData, description: Any) -> xr.DataTree:
    """Join a fit's groups, data and description in one tree."""
    tree = xr.DataTree.from_dict(groups | {name: _store(tags, name) for name in _TABLES})
    about = {name: getattr(tags, name) for name in ("adjusted", "simulated", "source", "notes")}
    tree.attrs = {
        "format_version": FORMAT_VERSION,
        "description": json.dumps(description),
        "data": json.dumps(about | {"study_end": str(tags.study_end)}),
    }
    return tree


def stored_tags(tree: xr.DataTree) -> TagData:
    """Return the data that a tree holds."""
    about = json.loads(tree.attrs["data"])
    about |= {"study_end": np.datetime64(about["study_end"]), "notes": tuple(about["notes"])}
    releases, returns = (_restore(tree[name].to_dataset()) for name in _TABLES)
    return TagData(releases, returns, **about)


def write_tree(tree: xr.DataTree, path: str | os.PathLike[str]) -> None:
    """Write a tree, leaving any earlier file whole if that fails."""
    encoding = {
        node.path: {
            name: {"zlib": True, "complevel": 1}
            for name, variable in node.data_vars.items()
            if variable.size > 100
        }
        for node in tree.subtree
    }
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def read_tree(path: str | os.PathLike[str]) -> xr.DataTree:
    """Read a saved fit into memory."""
    if not Path(path).expanduser().is_file():
        raise InputError(f"There is no file {path}. Give the path of a fit.nc.")
    try:
        tree = xr.load_datatree(Path(path).expanduser(), engine="h5netcdf")
        version = int(tree.attrs["format_version"])
    except (OSError, ValueError, KeyError):
        raise InputError(
            f"{path} is not a tagbayes fit, or is damaged. Give a file written by save() or by "
            "tagbayes fit."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this tagbayes reads up to "
            f"{FORMAT_VERSION}. Upgrade tagbayes."
        )
    return tree


def _store(tags: TagData, name: str) -> xr.Dataset:
    """Hold labels as codes, with their text in an attribute, and dates as days since 1970."""
    columns = {}
    for key, column in getattr(tags, name).items():
        values, attrs = column.to_numpy(), {}
        if pd.api.types.is_string_dtype(column):
            values, labels = pd.factorize(column)
            attrs = {"labels": json.dumps(list(labels))}
        elif pd.api.types.is_datetime64_dtype(column):
            values = (column - pd.Timestamp(0)).dt.days.to_numpy(dtype=float)
            attrs = {"counts": "days since 1970-01-01"}
        columns[key] = ("row", values, attrs)
    return xr.Dataset(columns)


def _restore(dataset: xr.Dataset) -> pd.DataFrame:
    columns = {}
    for key, variable in dataset.data_vars.items():
        values = variable.to_numpy()
        if "labels" in variable.attrs:
            values = pd.array(json.loads(variable.attrs["labels"]), dtype="str")[values]
        elif "counts" in variable.attrs:
            values = pd.to_datetime(values, unit="D").as_unit("s")
        columns[key] = values
    return pd.DataFrame(columns)
