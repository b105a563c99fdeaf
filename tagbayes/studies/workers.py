"""Where a study's fits run, and how it resumes."""

import os
import secrets
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import loky

from tagbayes.atomic import prepare_folder
from tagbayes.errors import InputError, unknown
from tagbayes.inference.progress import Reporter
from tagbayes.studies.checkpoints import Checkpoints, code_digest, digest
from tagbayes.studies.cluster import on_cluster
from tagbayes.studies.executors import Runner, in_processes
from tagbayes.studies.tasks import Failure, Task, perform


@dataclass(frozen=True)
class Workers:
    """Where a study runs. Each study takes these as keywords; none of them changes its results.

    Parameters
    ----------
    workers : int, optional
        The number of local processes; by default one for each core. With 1, fits run in this one.
    client, scheduler : optional
        A ``dask.distributed.Client``, or the address of a Dask scheduler, to use in their place.
        The client may also be any ``concurrent.futures.Executor``.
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
        if isinstance(self.client, Executor):
            finished = Runner(self.client.submit, len(waiting)).run(waiting)
        elif self.client or self.scheduler:
            finished = on_cluster(waiting, self.client, self.scheduler)
        elif self.workers == 1 or (not self.workers and len(waiting) < parallel_from):
            finished = ((k, perform(task)) for k, task in waiting.items())
        else:
            finished = in_processes(waiting, min(self.workers or loky.cpu_count(), len(waiting)))
        bar = reporter.bar(f"{label} ({len(waiting)} to do)", plain=aloud)
        with bar as show, closing(finished):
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
