"""Running tasks on a ``concurrent.futures.Executor``, and outliving its workers."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from functools import cache
from itertools import islice
from multiprocessing import connection
from typing import Any

import cloudpickle
import loky

from tagbayes.errors import FitError
from tagbayes.studies.checkpoints import code_digest
from tagbayes.studies.tasks import DIED, Failure, Task, pack, perform_packed

_IDLE_SECONDS, _POLL_SECONDS = 60, 0.5

type Finished = Generator[tuple[int, Any]]


@dataclass
class Runner:
    """Sends tasks through an executor's `submit`, so many `at_once`."""

    submit: Callable[..., Future[bytes]]
    at_once: int
    #: The error of a task whose worker has died.
    death: type[Exception] = BrokenExecutor
    #: Called while waiting. It raises an error if no more results can come.
    check: Callable[[], None] = lambda: None
    #: Ends the work in hand if the study is stopped. By default its futures are cancelled.
    kill: Callable[[], None] | None = None

    def run(self, tasks: Mapping[int, Task]) -> Finished:
        """Yield each task's number with its result, as they finish.

        A worker's death may lose other tasks than its own. So those lost are sent again, and the
        last time one by one.
        """
        for count in (self.at_once, self.at_once, 1):
            tasks = yield from self._round(tasks, count)
        for k, task in tasks.items():
            yield k, Failure(task.name, DIED)

    def _round(
        self, tasks: Mapping[int, Task], count: int
    ) -> Generator[tuple[int, Any], None, dict[int, Task]]:
        """Send each task once, and return those that were lost."""
        waiting, running, lost = iter(tasks), dict[Future[bytes], int](), dict[int, Task]()
        try:
            while True:
                for k in islice(waiting, count - len(running)):
                    running[self.submit(perform_packed, pack(tasks[k]), code_digest())] = k
                if not running:
                    return lost
                while not (done := wait(running, _POLL_SECONDS, FIRST_COMPLETED).done):
                    self.check()
                for future in done:
                    k = running.pop(future)
                    try:
                        yield k, cloudpickle.loads(future.result())
                    except self.death:
                        lost[k] = tasks[k]
                    except Exception as error:
                        self.check()
                        yield k, Failure.of(tasks[k].name, error)
        except BrokenExecutor:
            raise stopped("The executor has lost its workers") from None
        finally:
            if running and self.kill:
                self.kill()
            for future in running:
                future.cancel()


def stopped(why: str) -> FitError:
    """Return the error of a study that has nowhere left to run."""
    return FitError(
        f"{why}, so the study has stopped. Start the workers, and run the study again. It will "
        "resume from its checkpoints, if it has any."
    )


def in_processes(tasks: Mapping[int, Task], count: int) -> Finished:
    """Run tasks in local processes, which stay alive between calls and so compile only once."""

    def pool() -> Any:  # a new one, if a worker of the last has died
        start = {"initializer": _leave_with, "initargs": (_lifeline()[0],)}
        return loky.get_reusable_executor(count, timeout=_IDLE_SECONDS, **start)

    def submit(*call: Any) -> Future[bytes]:
        try:
            return pool().submit(*call)
        except BrokenExecutor:  # one died at that very moment
            return pool().submit(*call)

    return Runner(submit, count, kill=lambda: pool().shutdown(kill_workers=True)).run(tasks)


@cache
def _lifeline() -> tuple[Any, Any]:
    """Return the ends of a pipe, which closes when this process ends, even if it is killed."""
    return multiprocessing.Pipe(duplex=False)


def _leave_with(lifeline: Any) -> None:
    """Have a worker end with its study, and leave Ctrl-C to that."""

    def watch() -> None:
        connection.wait([lifeline])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
