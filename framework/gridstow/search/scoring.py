"""Scoring designs: in this process, or as tasks for a worker that may be anywhere."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import cloudpickle
from threadpoolctl import threadpool_limits

from gridstow.operation.accuracy import SEARCH
from gridstow.operation.lifetime import rough_score
from gridstow.operation.operator import Key, Operator, Run
from gridstow.study.design import Design
from gridstow.study.space import Score
from gridstow.study.study import Study

Outcome = tuple[Design, Score | str]  # a score, or why there is none

WORKER_DIED = "the worker died while solving it"
# The shortest task hides the cost of sending it, and the longest loses little when it is killed.
_TASK_SECONDS = (0.008, 0.1)
_SHARE = 0.85  # of what is left, to be handed out in one round


def outcome(operator: Operator, design: Design) -> Outcome:
    try:
        return design, rough_score(operator, design)
    except Exception as error:  # a fault in a solver or a plug-in costs one design, not the search
        return design, f"{type(error).__name__}: {error}"


class Task(NamedTuple):
    """Designs, with those of their blocks that any worker has solved already."""

    designs: Sequence[Design]
    known: Mapping[Key, Run]


class Answer(NamedTuple):
    scores: Sequence[Score | str]
    solved: Mapping[Key, Run]
    seconds: float


def _known(operator: Operator, designs: Sequence[Design]) -> dict[Key, Run]:
    keys = (key for design in designs for key in operator.keys(design, SEARCH))
    return {key: operator.solved[key] for key in keys if key in operator.solved}


class Worker:
    """What a worker process keeps: the study, and its model, which is built once."""

    def __init__(self, packed_study: bytes) -> None:
        self._packed, self._lock = packed_study, threading.Lock()
        self._operator: Operator | None = None

    def answer(self, task: Task) -> Answer:
        with self._lock:
            if self._operator is None:
                study: Study = cloudpickle.loads(self._packed)
                threadpool_limits(1)
                self._operator = Operator(study, study.search.strategy.operation)
            operator, started = self._operator, time.perf_counter()
            operator.solved.update(task.known)
            scores = [outcome(operator, design)[1] for design in task.designs]
            new = {key: run for key, run in _known(operator, task.designs).items() if key not in task.known}
            return Answer(scores, new, time.perf_counter() - started)


class InProcess:
    def __init__(self, operator: Operator) -> None:
        self.operator = operator

    def score(self, designs: Sequence[Design]) -> Iterator[Outcome]:
        """Outcomes as they finish, in any order."""
        return (outcome(self.operator, design) for design in designs)

    def close(self) -> None:
        pass


class Delegating(InProcess):
    """The part of handing out work that is the same for local processes and for a cluster."""

    def __init__(self, operator: Operator) -> None:
        super().__init__(operator)
        self.packed_study = cloudpickle.dumps(operator.study)
        self._seconds_each = _TASK_SECONDS[1]

    def task(self, designs: Sequence[Design]) -> Task:
        return Task(designs, _known(self.operator, designs))

    def tasks(self, designs: Sequence[Design], workers: int) -> Iterator[Task]:
        """Rounds of a task for each worker. They shrink, so that the workers finish together."""
        least, most = (seconds / self._seconds_each for seconds in _TASK_SECONDS)
        start = 0
        while start < len(designs):
            size = max(1, round(min(max(_SHARE * (len(designs) - start) / workers, least), most)))
            stop = min(start + size * workers, len(designs))
            yield from (self.task(designs[first : first + size]) for first in range(start, stop, size))
            start = stop

    def received(self, task: Task, answer: Answer) -> list[Outcome]:
        self.operator.solved.update(answer.solved)
        self._seconds_each = (self._seconds_each + answer.seconds / len(task.designs)) / 2
        return list(zip(task.designs, answer.scores, strict=True))
