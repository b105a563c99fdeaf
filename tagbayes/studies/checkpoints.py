"""Keeping each finished task of a study, under a digest of everything that made it."""

import dis
import inspect
import json
import secrets
from collections.abc import Iterator, Mapping
from functools import cache, partial
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import cloudpickle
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

# How the names begin that Python itself gives to a class.
_OWN = "__", "_abc_"


@cache
def code_digest() -> str:
    """Return a digest of this package's source, and of the versions of its libraries."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    text = b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in sources)
    return sha256(text + " ".join(map(version, LIBRARIES)).encode()).hexdigest()


def digest(value: Any) -> str:
    """Return a digest of plain data, arrays, tables, settings, models and functions.

    It is the same in every session. An object with a method ``fingerprint()`` is taken by what
    that returns, which may be any of those things.
    """
    return sha256(json.dumps(value, default=partial(_plain, seen=[])).encode()).hexdigest()


def _plain(value: Any, seen: list[Any]) -> Any:
    if hasattr(type(value), "fingerprint"):
        return value.fingerprint()
    if isinstance(value, AbstractModel):
        described = value.describe()
        curve = CURVES.get(described.get("growth_curve", ""))
        own = [curve] if curve and not curve.built_in else []
        return [type(value), described, value.settings_for("mle"), value.data, *own]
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
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, FunctionType | type):
        return _code(value, seen)
    raise TypeError(f"A task cannot take a {type(value).__name__}, as it has no digest.")


def _code(value: FunctionType | type, seen: list[Any]) -> list[Any]:
    """Describe a function or class, with the values that it takes from around it.

    Its text is not enough: a script can change a count that the function reads, and not its text.
    """
    name: list[Any] = [value.__module__, value.__qualname__]
    if value in seen:
        return [*name, seen.index(value)]
    if str(value.__module__).partition(".")[0] in ("tagbayes", "builtins"):  # see code_digest
        return name
    seen.append(value)
    steps: list[tuple[str, Any]] = []
    if isinstance(value, type):
        used = {key: item for key, item in vars(value).items() if not key.startswith(_OWN)}
        used |= {key: item for key, item in vars(value).items() if inspect.isfunction(item)}
        used["its bases"] = value.__bases__
    else:
        steps = list(_steps(value.__code__))
        read = {argument for step, argument in steps if step == "LOAD_GLOBAL"}
        used = {key: item for key, item in value.__globals__.items() if key in read}
        used |= inspect.getclosurevars(value).nonlocals
        used["its defaults"] = value.__defaults__, value.__kwdefaults__
    return [*name, steps, {key: _used(used[key], value.__module__, seen) for key in sorted(used)}]


def _steps(code: CodeType) -> Iterator[tuple[str, Any]]:
    """Yield a function's instructions, which it has even if it was typed at a prompt."""
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _steps(step.argval)
        elif isinstance(step.argval, frozenset):  # whose order differs between sessions
            yield step.opname, sorted(map(repr, step.argval))
        else:
            yield step.opname, step.argval if step.opname == "LOAD_GLOBAL" else repr(step.argval)


def _used(value: Any, module: str, seen: list[Any]) -> Any:
    """Describe a value that code in `module` uses, without following it into a library."""
    if isinstance(value, staticmethod | classmethod):
        value = value.__func__
    elif isinstance(value, property):
        value = value.fget
    if inspect.ismodule(value):
        return value.__name__
    if isinstance(value, FunctionType) and value.__module__ != module:
        return list(_steps(value.__code__))
    if isinstance(value, type) and value.__module__ != module:
        return value.__qualname__
    if isinstance(value, pd.DataFrame):
        return value.to_csv()  # with its index
    try:
        return json.dumps(value, default=partial(_plain, seen=seen))
    except (TypeError, ValueError):
        pass
    # These may differ between sessions, which only costs doing the task again.
    try:
        return sha256(cloudpickle.dumps(value)).hexdigest()
    except Exception:  # such as an open file
        return secrets.token_hex()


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
