"""Where a study's fits run: here, in local processes, or on a Dask cluster."""

import os
import secrets
import signal
import sys
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import loky
import numpy as np
from threadpoolctl import threadpool_limits

from tagbayes.atomic import prepare_folder
from tagbayes.errors import FitError, InputError, TagBayesError, TagBayesWarning, unknown
from tagbayes.inference.progress import Reporter, speaking_as
from tagbayes.studies.checkpoints import Checkpoints, code_digest, digest

_TRIES_ALONE = 2
_DIED = "its worker died, perhaps for want of memory."
_IDLE_SECONDS, _CONNECT_SECONDS = 60, 20
# A cluster that has lost its workers has this long to restart one.
_LOST_SECONDS, _POLL_SECONDS = 60, 0.5
# Building and compiling graphs is not safe in threads, which a Dask worker may have.
_one_at_a_time = threading.RLock()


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


type _Finished = Iterator[tuple[int, Any]]


@dataclass(frozen=True)
class Workers:
    """Where a study runs. Each study takes these as keywords; none of them changes its results.

    Parameters
    ----------
    workers : int, optional
        The number of local processes; by default one for each core. With 1, fits run in this one.
    client, scheduler : optional
        A ``dask.distributed.Client``, or the address of a Dask scheduler, to use in their place.
    checkpoints : path, optional
        A folder that keeps each finished fit, so that a study that is stopped can resume.
    progress : bool
        Whether to show progress on standard error.
    """

    workers: int | None = None
    client: Any = None
    scheduler: str | None = None
    checkpoints: str | os.PathLike[str] | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        if self.workers is not None and not (isinstance(self.workers, int) and self.workers > 0):
            raise InputError(f"workers = {self.workers!r}: give a number of processes, 1 or more.")
        if sum(given is not None for given in (self.workers, self.client, self.scheduler)) > 1:
            raise InputError("Give one of workers, scheduler and client; a cluster has its own.")

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> "Workers":
        """Make workers from keywords, refusing any that they do not have."""
        valid = [each.name for each in fields(cls)]
        for name in set(given) - set(valid):
            raise unknown("argument", name, valid)
        return cls(**given)

    def seed(self, given: int | None) -> int:
        """Return the seed given, or else choose one that a resumed study will find again."""
        if given is not None:
            return given
        return self._kept.seed() if self._kept else secrets.randbelow(2**31)

    def run(self, label: str, tasks: Sequence[Task], parallel_from: int = 2) -> list[Any]:
        """Return each task's result or `Failure`, in order.

        Fewer tasks than `parallel_from` are not worth new processes, unless those are asked for.
        """
        kept, reporter = self._kept, Reporter(self.progress)
        keys = [digest([code_digest(), t.function, t.arguments])[:24] for t in tasks if kept]
        results = [kept.get(key) for key in keys] if kept else [None] * len(tasks)
        waiting = {k: task for k, task in enumerate(tasks) if results[k] is None}
        if resumed := len(tasks) - len(waiting):
            reporter.say(f"{label}: {resumed} of {len(tasks)} are already done.")
        if not waiting:
            return results
        # What a cluster's workers say would go to their own logs.
        heard = self.progress and not (self.client or self.scheduler)
        waiting = {k: replace(task, aloud=task.aloud and heard) for k, task in waiting.items()}
        aloud = any(task.aloud for task in waiting.values())
        count = min(self.workers or loky.cpu_count(), len(waiting))
        if self.client or self.scheduler:
            finished = _on_cluster(waiting, self.client, self.scheduler)
        elif self.workers == 1 or (not self.workers and len(waiting) < parallel_from):
            finished = ((k, _perform(task, code_digest())) for k, task in waiting.items())
        else:
            finished = _in_processes(waiting, count)
        bar = reporter.bar(f"{label} ({len(waiting)} to do)", plain=aloud)
        with bar as show, closing(finished):  # type: ignore[type-var]
            for done, (k, result) in enumerate(finished, start=1):
                results[k] = result
                if isinstance(result, Failure):
                    reporter.say(f"  Failed: {result}")
                elif kept:
                    kept.put(keys[k], result)
                if aloud:
                    reporter.say(f"  {tasks[k].name}: finished ({done} of {len(waiting)}).")
                show(done / len(waiting))
        return results

    @property
    def _kept(self) -> Checkpoints | None:
        if self.checkpoints is None:
            return None
        prepare_folder(folder := Path(self.checkpoints).expanduser())
        return Checkpoints(folder)


def seed_for(seed: int, *path: Any) -> int:
    """Return the seed of one task, from its study's and from what the task is."""
    return int(digest([int(seed), *path])[:15], 16)


def _perform(task: Task, expected_code: str) -> Any:
    if code_digest() != expected_code:
        return Failure(task.name, "the worker has other versions of tagbayes or its libraries.")
    try:
        with (
            _one_at_a_time,
            speaking_as(task.name * task.aloud),
            threadpool_limits(1),
            warnings.catch_warnings(),
            np.errstate(all="ignore"),
        ):
            warnings.simplefilter("ignore", TagBayesWarning)  # results carry their own
            return task.function(*task.arguments)
    except TagBayesError as error:
        return Failure(task.name, str(error))
    except Exception as error:  # one bad replicate must not lose the rest
        return Failure(task.name, f"{type(error).__name__}: {error}")


def _leave_with(parent: int) -> None:
    """End this worker if the study that started it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the study's to deal with

    def watch() -> None:
        if sys.platform == "win32":  # where a process keeps the number of a parent that has ended
            import _winapi

            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
            os._exit(1)
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.getppid() == parent or sys.platform == "win32":
        threading.Thread(target=watch, daemon=True).start()


def _in_processes(tasks: Mapping[int, Task], count: int) -> _Finished:
    """Run tasks in processes that stay alive between calls, and so compile each graph once.

    When a process dies, every task in hand is lost with it. Each is then tried alone, so that
    only one that kills its worker is counted as failed.
    """
    queue, suspects, running = list(tasks)[::-1], dict[int, int](), dict[Any, int]()
    start = {"initializer": _leave_with, "initargs": (os.getpid(),), "timeout": _IDLE_SECONDS}
    pool, alone = None, False
    try:
        while queue or suspects or running:
            pool = loky.get_reusable_executor(count, **start)
            alone = alone if running else bool(suspects)
            try:
                if alone and not running:
                    running[pool.submit(_perform, tasks[min(suspects)], code_digest())] = min(
                        suspects
                    )
                while queue and not suspects and len(running) < count:
                    future = pool.submit(_perform, tasks[queue[-1]], code_digest())
                    running[future] = queue.pop()
            except BrokenExecutor:  # a worker died while idle
                pass
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                k = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    suspects[k] = suspects.get(k, 0) + alone
                    if suspects[k] < _TRIES_ALONE:
                        continue
                    yield k, Failure(tasks[k].name, _DIED)
                else:
                    yield k, future.result()
                suspects.pop(k, None)
    finally:
        if running and pool:
            pool.shutdown(wait=False, kill_workers=True)


def _perform_counted(task: Task, expected_code: str, record: list[str]) -> Any:
    """Perform a task on a Dask worker, unless two workers have already died while at it.

    Dask counts a death against every task that the worker held, started or not. So a task keeps
    its own count, in a `record` on the scheduler, of the times that it began and never ended.
    """
    import distributed

    with _one_at_a_time:
        client = distributed.get_client()
        if (deaths := client.get_metadata(record, 0)) >= _TRIES_ALONE:
            return Failure(task.name, _DIED)
        client.set_metadata(record, deaths + 1)
        result = _perform(task, expected_code)
        client.set_metadata(record, deaths)
        return result


class _Watch:
    """Waits for a cluster's results, for as long as any can come."""

    def __init__(self, client: Any) -> None:
        self._client, self._had_workers, self._said = client, bool(client.nthreads()), False

    def next_of(self, finished: Any) -> Any:
        """Return the next future to finish."""
        staffed = asked = time.monotonic()
        while not finished.has_ready():
            time.sleep(0.05)
            if (now := time.monotonic()) - asked < _POLL_SECONDS:
                continue
            asked = now
            if self._client.nthreads():
                staffed, self._had_workers = now, True
            elif self._had_workers and now - staffed > _LOST_SECONDS:
                raise _stopped(f"has lost every worker, and none came back in {_LOST_SECONDS} s")
            elif not (self._had_workers or self._said) and now - staffed > _CONNECT_SECONDS:
                self._said = True  # a queue can take hours to start the first
                Reporter(True).say(
                    "The cluster has no workers, so the study is waiting. Start some, or stop it; "
                    "with checkpoints it will resume."
                )
        self._had_workers = True
        return next(finished)


def _stopped(why: str) -> FitError:
    return FitError(
        f"The cluster {why}, so the study has stopped. Start the cluster's workers, and run the "
        "study again. It will resume from its checkpoints, if it has any."
    )


def _on_cluster(tasks: Mapping[int, Task], client: Any, address: str | None) -> _Finished:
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
        study, futures, sent = f"tagbayes-{uuid4().hex}", dict[Any, int](), Counter[int]()
        finished, watch = distributed.as_completed(loop=client.loop), _Watch(client)

        def send(k: int) -> None:
            arguments = tasks[k], code_digest(), [study, str(k)]
            futures[future := client.submit(_perform_counted, *arguments, pure=False)] = k
            finished.add(future)
            sent[k] += 1

        @stack.callback
        def cancel() -> None:
            if client.status == "running":
                with suppress(OSError):
                    client.cancel(list(futures))

        for k in tasks:
            send(k)
        while futures:
            try:
                k = futures.pop(future := watch.next_of(finished))
            except (OSError, CancelledError):
                raise _stopped("has lost its scheduler") from None
            try:
                yield k, future.result()
            except Exception as error:
                if client.status != "running":
                    raise _stopped("has lost its scheduler") from None
                # Other tasks can kill only so many workers; past that, this one does so on arrival.
                if isinstance(error, distributed.KilledWorker) and sent[k] <= len(tasks):
                    send(k)
                else:
                    yield (
                        k,
                        Failure(tasks[k].name, f"the cluster lost it ({type(error).__name__})."),
                    )
