"""The worker pool, with a job's checkpoint. Neither changes the answer."""

import copy
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from cachetools import LRUCache

from gridstow import progress
from gridstow.errors import InputError, SolverError, listed
from gridstow.execution.checkpoint import Checkpoint
from gridstow.execution.scheduling import Preparation, Scheduler, WorkerDied
from gridstow.execution.tasks import Job
from gridstow.execution.workers import Processes, Workers
from gridstow.operation.executor import Answer, Executor, OperatorSpec
from gridstow.operation.operator import Operator

# This many days are worth sharing, so workers build their model while this process builds its own.
_MANY_DAYS = 150
# So are this many steps times sites, once workers have been started.
_MANY_STEPS = 2000
# With fewer days, workers start only once this much work is left, as starting them takes seconds.
_WORTH_SECONDS = 2.5


class WorkerPool(Executor):
    """Solves on `workers` processes (None: one a core, up to 8), or on the Dask cluster at `scheduler`."""

    def __init__(
        self,
        workers: int | None = 1,
        scheduler: str | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        if workers is not None and workers < 1:
            raise InputError(f"workers is {workers}, but must be at least 1.")
        self.checkpoint = checkpoint
        self._workers = _cluster(scheduler) if scheduler else Processes(workers)
        self._prepared: LRUCache[OperatorSpec, Preparation] = LRUCache(4)
        self._seconds_each: dict[type, float] = {}
        self._has_killed = False
        self._long_jobs: Preparation | None = None

    @property
    def size(self) -> int:
        return self._workers.count()

    def without_checkpoint(self) -> "WorkerPool":
        """The same workers, for a study that is not the checkpoint's."""
        twin = copy.copy(self)
        twin.checkpoint = None
        return twin

    def each_long_job(
        self, subject: Any, job: Job, items: Sequence[Any], ours: int | None
    ) -> Iterator[tuple[int, Any]]:
        """Yields each item's index with `job(subject, item)`, in any order. A pool has one such subject.

        Each worker keeps its own copy of that. The item of the index `ours` is run in this process.
        """
        self._long_jobs = self._long_jobs or Preparation(subject, self._workers, is_patient=True)
        for number, answer in Scheduler(self._long_jobs, subject, job, True, 1.0).answers(items, ours):
            if isinstance(answer, WorkerDied):
                raise SolverError("the workers die while solving a future. Try --workers 1, to see why.")
            yield number, answer

    def expect(self, spec: OperatorSpec) -> None:
        study = spec.study
        days, steps = study.timeline.periods, study.timeline.steps * len(study.sites)
        is_many = days >= _MANY_DAYS or (self._prepared and days > 1 and days * steps >= _MANY_STEPS)
        if is_many and {site.cycle for site in study.sites} == {"day"}:
            self._preparation(spec).states(beside_us=True)

    def _preparation(self, spec: OperatorSpec) -> Preparation:
        if spec not in self._prepared:
            self._prepared[spec] = Preparation(spec, self._workers)
        return self._prepared[spec]

    def answers(
        self, operator: Operator, job: Job, items: Sequence[Any], beside_us: bool = False
    ) -> Iterator[tuple[int, Any]]:
        """Yields each item's index with `job(operator, item)` or a `WorkerDied`, in any order."""
        seconds = self._seconds_each.get(type(job), 1.0)
        scheduler = Scheduler(self._preparation(operator.spec), operator, job, beside_us, seconds)
        scheduler.has_killed = self._has_killed
        yield from scheduler.answers(items)
        self._seconds_each[type(job)], self._has_killed = scheduler.seconds_each, scheduler.has_killed

    def each_block(
        self, operator: Operator, job: Callable[[Any, int], Answer], numbers: Sequence[int]
    ) -> Iterator[tuple[int, Answer]]:
        """Yields each block's number and answer, from the checkpoint if it is there, or else solved."""
        if operator.study.timeline.periods == 1 or not numbers:
            yield from super().each_block(operator, job, numbers)
            return
        checkpoint = self.checkpoint
        digest = checkpoint.days.digest(operator, job) if checkpoint else ""
        known = checkpoint.days.known(digest, numbers) if checkpoint else {}
        yield from known.items()
        left = [number for number in numbers if number not in known]
        with progress.bar("Operating", "days", total=len(left)) as bar:
            for number, answer in self._solved(operator, job, left):
                if isinstance(answer, WorkerDied):
                    labels = operator.study.timeline.labels
                    days = listed(labels[day] for day in operator.blocks[number].periods)
                    raise SolverError(f"the workers die while solving {days}. Try --workers 1, to see why.")
                if checkpoint:
                    checkpoint.days.add(digest, number, answer)
                bar.update()
                yield number, answer

    def _solved(self, operator: Operator, job: Job, numbers: Sequence[int]) -> Iterator[tuple[int, Any]]:
        """Solves blocks in this process, and brings in workers once they are started or worth starting."""
        done, started = 0, time.perf_counter()
        while done < len(numbers) and operator.spec not in self._prepared:
            yield numbers[done], job(operator, numbers[done])
            done += 1
            if (time.perf_counter() - started) / done * (len(numbers) - done - 1) > _WORTH_SECONDS:
                break
        if left := numbers[done:]:
            yield from ((left[i], answer) for i, answer in self.answers(operator, job, left, beside_us=True))

    def close(self) -> None:
        self._workers.close()


def _cluster(address: str) -> Workers:
    try:
        from gridstow.execution.cluster import Cluster
    except ImportError:
        raise InputError('--scheduler needs Dask. In the clone, run: pip install ".[cluster]"') from None
    return Cluster(address)
