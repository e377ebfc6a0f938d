"""What a worker does, wherever it is: it builds a model once, and runs jobs on it."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cloudpickle
from attrs import frozen
from cachetools import LRUCache
from threadpoolctl import threadpool_limits

from gridstow.operation.operator import Operator

Job = Callable[[Operator, Any], Any]

_operators: LRUCache[str, Operator] = LRUCache(4)
_lock = threading.Lock()


class Done(NamedTuple):
    """The answers to the leading items. Where there are fewer than items, the next one raised an error."""

    answers: list[Any]
    seconds: float


@frozen(eq=False)
class Prepare:
    name: str
    packed_spec: bytes

    def __call__(self) -> None:
        with _lock:
            spec = cloudpickle.loads(self.packed_spec)
            threadpool_limits(1)
            _operators[self.name] = Operator(spec.study, spec.operation, spec.remember, spec.prices_wear)


@frozen(eq=False)
class Task:
    name: str
    year: float
    job: Job
    items: Sequence[Any]

    def __call__(self) -> Done | None:
        """None where the model has had to make room for others."""
        with _lock:
            if self.name not in _operators:
                return None
            operator, answers = _operators[self.name].in_year(self.year), []
            started = time.perf_counter()
            for item in self.items:
                try:
                    answers.append(self.job(operator, item))
                except Exception:  # not every error can be sent, so the sender meets it for itself
                    break
            return Done(answers, time.perf_counter() - started)


def forget_models() -> None:
    """For a worker that outlives the plan. Another plan that is using it prepares again."""
    with _lock:
        _operators.clear()
