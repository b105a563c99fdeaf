"""Keeping compiled code in one folder of our own, named by all that the code is made from."""

import os
import shutil
import sys
import time
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, Self

import llvmlite
import numba
import numpy as np
import pytensor
from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock

_config: Any = numba.config
_PACKAGE = Path(__file__).parents[2]
#: The files whose functions and constants Numba copies into compiled code.
SOURCES = (
    "kernels/**/*.py",
    "inference/compiler/machine.py",
    "inference/compiler/trajectories.py",
    "inference/skewed.py",
)
# The folders of other versions stay while they are among the last few used, and for a day at least.
_MOST_FOLDERS, _LEAST_SECONDS = 4, 86_400


def kept(compiler: Any, signature: Any, function: Any, **options: Any) -> Any:
    """Compile a function by ``numba.cfunc`` or ``numba.njit``, or load it from the `folder`."""

    def build(cached: bool) -> Any:
        return compiler(signature, cache=cached, error_model="numpy", **options)(function)

    # The setting is Numba's own, so no other thread may compile until it is put back.
    with global_compiler_lock:
        _config.reload_config()
        usual = _config.CACHE_LOCATOR_CLASSES
        _config.CACHE_LOCATOR_CLASSES = f"{__name__}.{_InOurFolder.__name__}"
        try:
            return build(cached=True)
        except OSError:  # the folder cannot be written to, and a fit can do without it
            pass
        except Exception:  # a damaged file can raise anything; a fault in the code is raised again
            shutil.rmtree(folder(), ignore_errors=True)
            with suppress(OSError):
                return build(cached=True)
        finally:
            _config.CACHE_LOCATOR_CLASSES = usual
    return build(cached=False)


@cache
def folder() -> Path:
    """Return this version's folder, beside PyTensor's compiled code, and clear away old ones."""
    own = Path(pytensor.config.base_compiledir) / "tagbayes" / digest(_PACKAGE)
    with suppress(OSError):  # it may be read-only, or another process may be clearing it
        own.mkdir(parents=True, exist_ok=True)
        os.utime(own)
        last_used = sorted((path.stat().st_mtime, path) for path in own.parent.iterdir())
        for when, path in last_used[:-_MOST_FOLDERS]:
            if when < time.time() - _LEAST_SECONDS:
                shutil.rmtree(path)
    return own


def digest(package: Path) -> str:
    """Return a digest of the compiled sources, the compiler, its settings and the processor."""
    texts = [path.read_bytes() for each in SOURCES for path in sorted(package.glob(each))]
    versions = [sys.version, *(library.__version__ for library in (numba, llvmlite, np))]
    settings = _config.OPT, _config.BOUNDSCHECK, _config.CPU_FEATURES
    processor = _config.CPU_NAME or binding.get_host_cpu_name()
    return sha256(repr((texts, versions, settings, processor)).encode()).hexdigest()[:16]


class _InOurFolder:
    """Tells Numba where to keep a function, in the form of its cache locators."""

    @classmethod
    def from_function(cls, *_: Any) -> Self:
        return cls()

    def get_cache_path(self) -> str:
        return str(folder())

    def ensure_cache_path(self) -> None:
        folder().mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        return folder().name

    def get_disambiguator(self) -> str:
        return "0"
