"""Running tasks on a Dask cluster, for as long as it has workers."""

import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from hashlib import sha256
from typing import Any
from uuid import uuid4

from tagbayes.errors import FitError, InputError
from tagbayes.inference.progress import Reporter
from tagbayes.studies.executors import Finished, Runner, stopped
from tagbayes.studies.tasks import DIED, Task, one_at_a_time

_CONNECT_SECONDS = 20
# A cluster that has lost its workers has this long to restart one.
_LOST_SECONDS = 60
_MOST_DEATHS = 2


def on_cluster(tasks: Mapping[int, Task], client: Any, address: str | None) -> Finished:
    """Run tasks through a Dask client, or else through the scheduler at an address."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'A cluster needs Dask. Install tagbayes with its extra: pip install ".[dask]".'
        ) from None
    with ExitStack() as stack:
        try:
            options: dict[str, Any] = {"timeout": _CONNECT_SECONDS, "set_as_default": False}
            client = client or stack.enter_context(distributed.Client(address, **options))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Check the address, as in "
                "tcp://127.0.0.1:8786."
            ) from None
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Sending large graph")
        submit = partial(client.get_executor(pure=False).submit, _counted, uuid4().hex)
        runner = Runner(submit, len(tasks), distributed.KilledWorker, _Watch(client).check)
        yield from runner.run(tasks)


def _counted(study: str, perform: Callable[..., bytes], packed: bytes, code: str) -> bytes:
    """Perform a task on a worker, unless two workers have already died while at it.

    Dask counts a death against every task that the worker held, started or not. So a task keeps
    its own count, in a record on the scheduler, of the times that it began and never ended.
    """
    import distributed

    client, record = distributed.get_client(), [f"tagbayes-{study}", sha256(packed).hexdigest()]
    with one_at_a_time:
        if (deaths := client.get_metadata(record, 0)) >= _MOST_DEATHS:
            raise FitError(DIED)
        client.set_metadata(record, deaths + 1)
        result = perform(packed, code)
        client.set_metadata(record, deaths)
        return result


class _Watch:
    """Stops a study when no more results can come."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._empty_since: float | None = None
        self._had_workers, self._said = bool(client.nthreads()), False

    def check(self) -> None:
        """Ask the scheduler for its workers."""
        try:
            workers = self._client.nthreads()
        except OSError:
            raise stopped("The cluster has lost its scheduler") from None
        if workers:
            self._empty_since, self._had_workers = None, True
            return
        self._empty_since = self._empty_since or time.monotonic()
        idle = time.monotonic() - self._empty_since
        if self._had_workers and idle > _LOST_SECONDS:
            raise stopped(
                f"The cluster has lost every worker, and none came back in {_LOST_SECONDS} s"
            )
        if not (self._had_workers or self._said) and idle > _CONNECT_SECONDS:
            self._said = True  # a queue can take hours to start the first
            Reporter(True).say(
                "The cluster has no workers, so the study is waiting. Start some, or stop it; "
                "with checkpoints it will resume."
            )
