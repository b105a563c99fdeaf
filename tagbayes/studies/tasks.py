"""One piece of a study, and how it is performed wherever it is sent."""

import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from tagbayes.errors import InputError, TagBayesError, TagBayesWarning
from tagbayes.inference.progress import speaking_as
from tagbayes.studies.checkpoints import code_digest

#: The reason why a task failed, if it never came back.
DIED = "its worker died, perhaps for want of memory."
#: Building and compiling graphs is not safe in threads, which a worker may have.
one_at_a_time = threading.RLock()


@dataclass(frozen=True, eq=False)
class Task:
    """A call whose result, a fit or plain data, depends on its arguments alone.

    One that is `aloud` announces its stages under its name, if its study shows progress.
    """

    name: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    aloud: bool = False


@dataclass(frozen=True)
class Failure:
    """What stands in place of the result of a task that gave none."""

    name: str
    reason: str

    def __str__(self) -> str:
        return f"{self.name}: {self.reason}"

    @classmethod
    def of(cls, name: str, error: BaseException) -> "Failure":
        """Make the failure of a task that raised an error."""
        if isinstance(error, TagBayesError):
            return cls(name, str(error))
        return cls(name, f"{type(error).__name__}: {error}")


def perform(task: Task) -> Any:
    """Return a task's result, or its `Failure`."""
    try:
        with (
            one_at_a_time,
            speaking_as(task.name if task.aloud else ""),
            threadpool_limits(1),
            warnings.catch_warnings(),
            np.errstate(all="ignore"),
        ):
            warnings.simplefilter("ignore", TagBayesWarning)  # results carry their own
            return task.function(*task.arguments)
    except Exception as error:  # one bad replicate must not lose the rest
        return Failure.of(task.name, error)


def pack(task: Task) -> bytes:
    """Return a task as bytes, which hold any code that it has from a script or notebook."""
    try:
        return cloudpickle.dumps(task)
    except Exception as error:
        raise InputError(
            f"{task.name} cannot be sent to a worker ({error}). Let your own functions use only "
            "data, and nothing such as an open file; or give workers=1."
        ) from None


def perform_packed(packed: bytes, expected_code: str) -> bytes:
    """Perform a packed task on a worker, and pack its result."""
    if code_digest() != expected_code:
        raise TagBayesError("the worker has other versions of tagbayes or its libraries.")
    with one_at_a_time:
        return cloudpickle.dumps(perform(cloudpickle.loads(packed)))
