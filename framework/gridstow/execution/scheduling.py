"""Shares the items of a job among the workers that are ready, and carries on when a worker dies."""

import logging
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple

import cloudpickle

from gridstow.errors import SolverError
from gridstow.execution.tasks import Job, Prepare, Task
from gridstow.execution.workers import Worker, Workers
from gridstow.operation.operator import Operator

_log = logging.getLogger("gridstow")
# A task is long enough to hide the cost of sending it, and short enough that little is lost if it is killed.
_TASK_SECONDS = (0.008, 0.2)
_SHARE = 0.6  # of the items left, handed out in one round; under 1, so that tasks shrink towards the end
_POLL_SECONDS = 0.5  # the longest wait for an answer, so that workers which join or leave are noticed


class WorkerDied(SolverError):
    def __init__(self) -> None:
        super().__init__("the worker died while solving it")


class Preparation:
    """Gives each worker an operator spec or another subject, and tracks which of them are ready.

    With `is_patient`, a local worker counts as ready at once, as a job then outlasts its start.
    """

    def __init__(self, spec: Any, workers: Workers, is_patient: bool = False) -> None:
        self._is_patient = is_patient and workers.is_local
        self._spec, self.workers, self.name = spec, workers, uuid.uuid4().hex
        self._task: Prepare | None = None
        self._asked: dict[Worker, Future[Any]] = {}
        self.has_failed = self.has_lost_one = False

    def states(self, beside_us: bool) -> tuple[list[Worker], list[Future[Any]]]:
        """Returns the ready workers, and the futures of those still building. New ones are set to build."""
        ready, pending = [], []
        for worker in [] if self.has_failed else self.workers.present(beside_us):
            try:
                if worker not in self._asked:
                    self._task = self._task or Prepare(self.name, cloudpickle.dumps(self._spec))
                    self._asked[worker] = worker.submit(self._task)
                if self._asked[worker].done():
                    self._asked[worker].result()
                    ready.append(worker)
                elif self._is_patient:
                    ready.append(worker)
                else:
                    pending.append(self._asked[worker])
            except Exception as error:  # of pickle, an import or the worker's death
                self._failed_on(worker, error)
        return ready, pending

    def _failed_on(self, worker: Worker, error: Exception) -> None:
        """A worker may die at any time, so only a second failure is blamed on the study."""
        self.workers.lost(worker)
        self.forget(worker)
        if self.has_lost_one and not self.has_failed:
            self.has_failed = True
            _log.warning(
                f"The workers could not start ({type(error).__name__}: {error}), so all is solved in this "
                "process. They need the same gridstow and plug-ins."
            )
        self.has_lost_one = True

    def forget(self, worker: Worker) -> None:
        self._asked.pop(worker, None)


class _Sent(NamedTuple):
    worker: Worker
    numbers: list[int]


class Scheduler:
    """Runs one job on many items. This process works until a worker is ready, or always if `beside_us`."""

    def __init__(
        self, preparation: Preparation, subject: Any, job: Job, beside_us: bool, seconds_each: float
    ) -> None:
        self._preparation, self._subject, self._job = preparation, subject, job
        self._beside_us = beside_us and preparation.workers.is_local
        self.seconds_each, self.has_killed = seconds_each, False

    def answers(self, items: Sequence[Any], ours: int | None = None) -> Iterator[tuple[int, Any]]:
        """Yields (index, answer) in any order. An item that kills a worker twice gets `WorkerDied`.

        The item of the index `ours` is run in this process.
        """
        self._items, self._left = items, deque(at for at in range(len(items)) if at != ours)
        self._running: dict[Future[Any], _Sent] = {}
        self._suspects: set[int] = set()
        if ours is not None:
            self._hand_out(self._preparation.states(self._beside_us)[0])
            yield self._run_here(ours)
        while self._left or self._running:
            ready, pending = self._preparation.states(self._beside_us)
            self._hand_out(ready)
            # What has killed a worker might kill this process too.
            waits = self.has_killed or not self._preparation.workers.is_local
            works = self._left and (not (ready or pending) or (not waits and (self._beside_us or not ready)))
            if works:
                yield self._run_here(self._left.popleft())
            wait([*self._running, *pending], 0 if works else _POLL_SECONDS, FIRST_COMPLETED)
            for future, sent in list(self._running.items()):
                if future in self._running and (future.done() or sent.worker not in ready):
                    yield from self._collected(future)

    def _run_here(self, number: int) -> tuple[int, Any]:
        started = time.perf_counter()
        answer = self._job(self._subject, self._items[number])
        self.seconds_each = (self.seconds_each + time.perf_counter() - started) / 2
        return number, answer

    def _hand_out(self, ready: Sequence[Worker]) -> None:
        """Keeps up to two tasks at each ready worker. Tasks shrink, so that all workers finish together."""
        load, hands = Counter(sent.worker for sent in self._running.values()), len(ready) + self._beside_us
        least, most = (seconds / max(self.seconds_each, 1e-6) for seconds in _TASK_SECONDS)
        for depth in (1, 2):
            size = max(1, round(min(max(_SHARE * len(self._left) / max(hands, 1), least), most)))
            for worker in ready:
                if load[worker] < depth and len(self._left) > (depth - 1) * self._beside_us * hands:
                    load[worker] += 1
                    self._send(worker, 1 if self._suspects else size)

    def _send(self, worker: Worker, size: int) -> None:
        numbers = [self._left.popleft() for _ in range(min(size, len(self._left)))]
        subject, items = self._subject, [self._items[i] for i in numbers]
        state = (subject.year, subject.study.built_upgrades) if isinstance(subject, Operator) else None
        task = Task(self._preparation.name, self._job, items, state)
        try:
            future = worker.submit(task)
        except Exception as error:  # it died while it had nothing to do
            future = Future()
            future.set_exception(error)
        self._running[future] = _Sent(worker, numbers)

    def _collected(self, future: Future[Any]) -> Iterator[tuple[int, Any]]:
        """Yields a task's answers. An item that raised an error is run again here, with those after it."""
        worker, numbers = self._running[future]
        if not future.done() or future.cancelled() or future.exception():
            yield from self._after_death_of(worker)
            return
        del self._running[future]
        if (done := future.result()) is None:
            self._preparation.forget(worker)
            self._left.extendleft(reversed(numbers))
            return
        self.seconds_each = (self.seconds_each + done.seconds / len(numbers)) / 2
        self._suspects -= set(numbers)
        yield from zip(numbers, done.answers, strict=False)
        yield from map(self._run_here, numbers[len(done.answers) :])

    def _after_death_of(self, worker: Worker) -> Iterator[tuple[int, Any]]:
        """Requeues a dead worker's items to go singly, so that only one which kills again is given up."""
        futures = [future for future, sent in self._running.items() if sent.worker is worker]
        fatal, *waiting = (self._running.pop(future).numbers for future in futures)
        self._preparation.workers.lost(worker)
        self._preparation.forget(worker)
        self.has_killed = True
        self._left.extend(number for numbers in waiting for number in numbers)
        if len(fatal) == 1 and fatal[0] in self._suspects:
            self._suspects.remove(fatal[0])
            yield fatal[0], WorkerDied()
        else:
            self._suspects |= set(fatal)
            self._left.extendleft(fatal)
