"""What a job may use: workers, a checkpoint and a progress bar. None of it changes the answer."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from cachetools import LRUCache
from tqdm import tqdm

from gridstow.errors import InputError, SolverError, listed
from gridstow.execution.checkpoint import Checkpoint
from gridstow.execution.scheduling import Preparation, Scheduler, WorkerDied
from gridstow.execution.tasks import Job
from gridstow.execution.workers import Processes, Workers
from gridstow.operation.executor import Answer, Executor, OperatorSpec
from gridstow.operation.operator import Operator

# From this many days on, workers build their model while this process builds its own.
_MANY_DAYS = 150
# With fewer, they are called once this much work is seen to be left.
_WORTH_SECONDS = 2.5


class WorkerPool(Executor):
    """`workers` processes solve at once, or with None one a core. A `scheduler` takes their place."""

    def __init__(
        self,
        workers: int | None = 1,
        scheduler: str | None = None,
        checkpoint: Checkpoint | None = None,
        progress: bool = False,
    ) -> None:
        if workers is not None and workers < 1:
            raise InputError(f"workers is {workers}, but must be at least 1.")
        self.checkpoint, self.progress = checkpoint, progress
        self._workers = _cluster(scheduler) if scheduler else Processes(workers)
        self._prepared: LRUCache[OperatorSpec, Preparation] = LRUCache(4)
        self._seconds_each: dict[type, float] = {}
        self._has_killed = False

    def expect(self, spec: OperatorSpec) -> None:
        study = spec.study
        if study.timeline.periods >= _MANY_DAYS and {site.cycle for site in study.sites} == {"day"}:
            self._preparation(spec).states(beside_us=True)

    def _preparation(self, spec: OperatorSpec) -> Preparation:
        if spec not in self._prepared:
            self._prepared[spec] = Preparation(spec, self._workers)
        return self._prepared[spec]

    def answers(
        self, operator: Operator, job: Job, items: Sequence[Any], beside_us: bool = False
    ) -> Iterator[tuple[int, Any]]:
        """`job(operator, item)` by the number of its item, in any order; or `WorkerDied`."""
        seconds = self._seconds_each.get(type(job), 1.0)
        scheduler = Scheduler(self._preparation(operator.spec), operator, job, beside_us, seconds)
        scheduler.has_killed = self._has_killed
        yield from scheduler.answers(items)
        self._seconds_each[type(job)], self._has_killed = scheduler.seconds_each, scheduler.has_killed

    def each_block(
        self, operator: Operator, job: Callable[[Any, int], Answer], numbers: Sequence[int]
    ) -> Iterator[tuple[int, Answer]]:
        if operator.study.timeline.periods == 1 or not numbers:
            yield from super().each_block(operator, job, numbers)
            return
        checkpoint = self.checkpoint
        digest = checkpoint.days.digest(operator, job) if checkpoint else ""
        known = checkpoint.days.known(digest, numbers) if checkpoint else {}
        yield from known.items()
        left = [number for number in numbers if number not in known]
        with tqdm(total=len(left), unit=" solves", disable=not self.progress, delay=1, leave=False) as bar:
            for number, answer in self._solved(operator, job, left):
                if isinstance(answer, WorkerDied):
                    days = listed(
                        operator.study.timeline.labels[day] for day in operator.blocks[number].periods
                    )
                    raise SolverError(f"the workers die while solving {days}. Try --workers 1, to see why.")
                if checkpoint:
                    checkpoint.days.add(digest, number, answer)
                bar.update()
                yield number, answer

    def _solved(self, operator: Operator, job: Job, numbers: Sequence[int]) -> Iterator[tuple[int, Any]]:
        done, started = 0, time.perf_counter()
        while done < len(numbers) and operator.spec not in self._prepared:
            yield numbers[done], job(operator, numbers[done])
            done += 1
            if (time.perf_counter() - started) / done * (len(numbers) - done - 1) > _WORTH_SECONDS:
                break
        if left := numbers[done:]:
            yield from ((left[i], own) for i, own in self.answers(operator, job, left, beside_us=True))

    def close(self) -> None:
        self._workers.close()


def _cluster(address: str) -> Workers:
    try:
        from gridstow.execution.cluster import Cluster
    except ImportError:
        raise InputError('--scheduler needs Dask. In the clone, run: pip install ".[cluster]"') from None
    return Cluster(address)
