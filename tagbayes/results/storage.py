"""The file of a fit: one netCDF file that xarray and ArviZ can read alone."""

import io
import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tagbayes.atomic import replacing
from tagbayes.data.account import Account, Entry
from tagbayes.data.assessment.assessment import TABLES, Assessment, tidy
from tagbayes.data.assessment.biology import Biology
from tagbayes.data.other_columns import OtherColumns, copied_columns
from tagbayes.data.parts import JointData
from tagbayes.data.records import Records
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError
from tagbayes.results.migrations import migrate

#: Raise this, and add a step to `migrations`, whenever an older file would be read differently.
FORMAT_VERSION = 5
_TABLES = ("releases", "returns")
_ABOUT = ("adjusted", "simulated", "source", "returns_source", "notes", "warnings", "length_bins")
_ABOUT_RECORDS = ("simulated", "source", "notes", "warnings")
_OF_READING = ("reading", "release_at", "year_starts", "accepted", "unrecorded")


def assemble(
    groups: dict[str, xr.Dataset],
    data: TagData | Records | Assessment | JointData,
    account: Account,
    description: Any,
    of_parts: Mapping[str, Account] | None = None,
) -> xr.DataTree:
    """Join a fit's groups, data, account and description, and the accounts of any parts."""
    if isinstance(data, JointData):
        assert of_parts is not None
        parts = {name: _with_data({}, own, of_parts[name]) for name, own in data.items()}
        tree = xr.DataTree.from_dict(groups | {"account": _store_account(account)})
        for name, part in parts.items():
            tree[f"parts/{name}"] = part
        about = {name: json.loads(part.attrs["data"]) for name, part in parts.items()}
        tree.attrs["data"] = json.dumps({"parts": about})
    else:
        tree = _with_data(groups, data, account)
    tree.attrs |= {"format_version": FORMAT_VERSION, "description": json.dumps(description)}
    return tree


def _with_data(
    groups: dict[str, xr.Dataset], data: TagData | Records | Assessment, account: Account
) -> xr.DataTree:
    whole = {}
    if isinstance(data, Assessment):
        groups = groups | {f"assessment_{name}": _store(getattr(data, name)) for name in TABLES}
        own = {name: getattr(data, name) for name in _ABOUT_RECORDS}
        whole = {"assessment": own | {"biology": data.biology.model_dump(), "run": data.run}}
        data = data.tags or data
    if isinstance(data, Assessment):
        about: dict[str, Any] = {}
    elif isinstance(data, Records):  # whose headings need not be valid names in a netCDF file
        numbered = data.frame.set_axis([f"column_{k}" for k in range(data.frame.shape[1])], axis=1)
        groups = groups | {"records": _store(numbered)}
        about = {name: getattr(data, name) for name in _ABOUT_RECORDS} | {"columns": [*data.frame]}
    else:
        own_names = {name: f"column_{k}" for k, name in enumerate(copied_columns(data.releases))}
        tables = {"releases": data.releases.rename(columns=own_names), "returns": data.returns}
        about = {name: getattr(data, name) for name in _ABOUT} | {"study_end": str(data.study_end)}
        about["copied"] = {stored: name for name, stored in own_names.items()}
        if data.others:
            tables["other_columns"], about["others"] = data.others.to_parts(data.releases["row"])
        groups = groups | {name: _store(table) for name, table in tables.items()}
    about |= {name: getattr(data, name) for name in _OF_READING if hasattr(data, name)}
    tree = xr.DataTree.from_dict(groups | {"account": _store_account(account)})
    # The model's account begins with the data's own.
    about["account_entries"] = len(data.account.entries)
    tree.attrs = {"data": json.dumps(about | whole)}
    return tree


def stored_data(tree: xr.DataTree) -> TagData | Records | Assessment | JointData:
    """Return the data that a tree holds."""
    about = json.loads(tree.attrs["data"])
    if "parts" in about:
        return JointData(
            {name: stored_data(tree["parts"].children[name]) for name in about["parts"]}
        )
    if not (own := about.get("assessment")):
        return _stored_fish(tree, about)
    tables = {
        name: tidy(name, _restore(tree[f"assessment_{name}"].to_dataset())) for name in TABLES
    }
    own |= {"biology": Biology.read(own["biology"])}
    own |= {name: tuple(own[name]) for name in ("notes", "warnings")}
    return Assessment(
        **tables, **own, tags=_stored_fish(tree, about) if "releases" in tree else None
    )


def _stored_fish(tree: xr.DataTree, about: dict[str, Any]) -> Any:
    account = stored_account(tree)
    account = replace(account, entries=account.entries[: about["account_entries"]])
    details: dict[str, Any] = {
        k: tuple(about[k]) if isinstance(about[k], list) else about[k] for k in _ABOUT if k in about
    }
    if "records" in tree:
        frame = _restore(tree["records"].to_dataset()).set_axis(about["columns"], axis=1)
        return Records(frame, account, reading=about["reading"], **details)
    details |= {name: about[name] for name in _OF_READING}
    details["accepted"] = tuple(details["accepted"])
    details["unrecorded"] = tuple(map(tuple, details["unrecorded"]))
    releases, returns = (_restore(tree[name].to_dataset()) for name in _TABLES)
    releases = releases.rename(columns=about["copied"])
    if "others" in about:
        cells = _restore(tree["other_columns"].to_dataset())
        details["others"] = OtherColumns.from_parts(cells, about["others"])
    return TagData(releases, returns, account, np.datetime64(about["study_end"]), **details)


def stored_account(tree: xr.DataTree) -> Account:
    """Return the account of the fish that a tree holds."""
    group = tree["account"]
    described = json.loads(group.attrs["entries"])
    rows = np.split(group["rows"].to_numpy(), np.cumsum([entry["rows"] for entry in described]))
    entries = (Entry(**entry | {"rows": own}) for entry, own in zip(described, rows, strict=False))
    read = float(group.attrs["fish_read"]), float(group.attrs["returns_read"])
    return Account(*read, tuple(entries))


def _store_account(account: Account) -> xr.Dataset:
    """Hold the entries as JSON, each with the number of its rows, and those rows end to end."""
    rows = np.concatenate([np.zeros(0, np.int64), *(entry.rows for entry in account.entries)])
    entries = json.dumps([vars(entry) | {"rows": len(entry.rows)} for entry in account.entries])
    read = {"fish_read": account.fish_read, "returns_read": account.returns_read}
    return xr.Dataset({"rows": ("position", rows)}, attrs=read | {"entries": entries})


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
    write_netcdf(tree, path, encoding)


def write_netcdf(
    data: xr.DataTree | xr.Dataset, path: str | os.PathLike[str], encoding: Any = None
) -> None:
    """Write a netCDF file by way of memory, since HDF5 crashes if a disk fills as it writes."""
    data.to_netcdf(content := io.BytesIO(), engine="h5netcdf", encoding=encoding)
    with replacing(path) as scratch:
        scratch.write_bytes(content.getvalue())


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
    migrate(tree)
    return tree


def store_table(table: pd.DataFrame) -> xr.Dataset:
    """Hold a table of numbers and text under any headings."""
    text = table.select_dtypes(exclude="number").astype("str").fillna("")
    numbered = table.assign(**text).set_axis([f"column_{k}" for k in range(table.shape[1])], axis=1)
    return _store(numbered).assign_attrs(headings=json.dumps(list(table)))


def stored_table(group: xr.DataTree) -> pd.DataFrame:
    """Return the table that `store_table` held, with missing text missing again."""
    table = _restore(group.to_dataset()).set_axis(json.loads(group.attrs["headings"]), axis=1)
    return table.replace("", np.nan)


def _store(frame: pd.DataFrame) -> xr.Dataset:
    """Hold labels as codes, with their text in an attribute, and dates as days since 1970."""
    columns = {}
    for key, column in frame.items():
        values, attrs = column.to_numpy(), {}
        if pd.api.types.is_string_dtype(column):
            values, labels = pd.factorize(column)
            attrs = {"labels": json.dumps(list(labels))}
        elif pd.api.types.is_datetime64_dtype(column):
            values = (column - pd.Timestamp(0)).dt.days.to_numpy(dtype=float)
            attrs = {"counts": "days since 1970-01-01"}
        columns[key] = ("position", values, attrs)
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
