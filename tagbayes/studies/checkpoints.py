"""Keeping each finished task of a study, under a digest of everything that made it."""

import inspect
import json
import secrets
from collections.abc import Callable, Mapping
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tagbayes.atomic import write_text
from tagbayes.components.growth.curve import CURVES
from tagbayes.data.assessment.assessment import Assessment
from tagbayes.data.other_columns import OtherColumns
from tagbayes.data.records import Records
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError
from tagbayes.models.base import LIBRARIES, AbstractModel
from tagbayes.results.results import Results, load
from tagbayes.settings import Settings


@cache
def code_digest() -> str:
    """Return a digest of this package's source, and of the versions of its libraries."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    text = b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in sources)
    return sha256(text + " ".join(map(version, LIBRARIES)).encode()).hexdigest()


def digest(value: Any) -> str:
    """Return a digest of plain data, arrays, tables, settings, models and functions."""
    return sha256(json.dumps(value, default=_plain).encode()).hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, AbstractModel):
        described = value.describe()
        curve = CURVES.get(described.get("growth_curve", ""))
        own = [curve.priors, curve.rate, curve.length_at] if curve and not curve.built_in else []
        return [value.kind, described, value.data, *own]
    if isinstance(value, TagData | Records | Assessment):
        idle = "columns", "truth", "account", "repeats"
        data = {k: v for k, v in vars(value).items() if k not in idle}
        return [data, value.account.lines()]
    if isinstance(value, OtherColumns):
        return [value.table.cells.astype(str), value.table.aliases]
    if isinstance(value, pd.DataFrame):
        return [list(value), pd.util.hash_pandas_object(value, index=False).to_numpy()]
    if isinstance(value, pd.Series):
        return [[str(label), item] for label, item in value.items()]
    if isinstance(value, xr.DataArray):
        return value.to_dict()
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [value.shape, str(value.dtype), sha256(value.tobytes()).hexdigest()]
    if isinstance(value, np.generic):
        return str(value)
    if isinstance(value, Settings | Mapping):
        return dict(value)
    if inspect.isfunction(value):
        return [value.__module__, value.__qualname__, _source(value)]
    raise TypeError(f"A task cannot take a {type(value).__name__}, as it has no digest.")


@cache
def _source(function: Callable[..., Any]) -> str:
    try:
        return sha256(inspect.getsource(function).encode()).hexdigest()
    except OSError:  # typed at a prompt
        return function.__code__.co_code.hex()


class Checkpoints:
    """A folder of finished tasks: fits as netCDF files, and anything else as JSON."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def get(self, key: str) -> Any:
        """Return a task's result, or None if it is absent or damaged."""
        fit, plain = self.folder / f"{key}.nc", self.folder / f"{key}.json"
        try:
            return load(fit) if fit.exists() else json.loads(plain.read_text(encoding="utf-8"))
        except (OSError, ValueError, InputError):
            return None

    def put(self, key: str, result: Any) -> None:
        """Keep a task's result."""
        if isinstance(result, Results):
            result.save(self.folder / f"{key}.nc")
        else:
            write_text(json.dumps(result), self.folder / f"{key}.json")

    def seed(self) -> int:
        """Return the seed of a study that was given none: the same each time that it resumes."""
        if not isinstance(seed := self.get("seed"), int):
            self.put("seed", seed := secrets.randbelow(2**31))
        return seed
