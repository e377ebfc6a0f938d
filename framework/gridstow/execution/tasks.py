"""What a worker does, wherever it is: it builds a model once, and runs jobs on it."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cloudpickle
from attrs import frozen
from cachetools import LRUCache
from threadpoolctl import threadpool_limits

from gridstow.operation.executor import OperatorSpec
from gridstow.operation.operator import Operator
from gridstow.study.upgrade import UpgradeSet

Job = Callable[[Any, Any], Any]  # of a subject, which is an operator as a rule, and of one item

_subjects: LRUCache[str, Any] = LRUCache(4)
_lock = threading.Lock()


class Done(NamedTuple):
    """A task's answers, in the order of its items. If there are too few, the next item raised an error."""

    answers: list[Any]
    seconds: float


@frozen(eq=False)
class Prepare:
    """Keeps a pickled subject on a worker under `name`. From an `OperatorSpec` it builds the operator."""

    name: str
    packed_spec: bytes

    def __call__(self) -> None:
        with _lock:
            spec = cloudpickle.loads(self.packed_spec)
            threadpool_limits(1)
            if isinstance(spec, OperatorSpec):
                spec = Operator(spec.study, spec.operation, spec.remember, spec.prices_wear)
            _subjects[self.name] = spec


@frozen(eq=False)
class Task:
    """Runs a job on some items, with the worker's subject of that `name`."""

    name: str
    job: Job
    items: Sequence[Any]
    state: tuple[float, UpgradeSet] | None = None  # the year and the upgrades of an operator

    def __call__(self) -> Done | None:
        """Returns None if the worker has dropped the subject from its cache."""
        with _lock:
            if self.name not in _subjects:
                return None
            subject, answers = _subjects[self.name], []
            if self.state:
                subject = subject.in_year(self.state[0]).upgraded(self.state[1])
            started = time.perf_counter()
            for item in self.items:
                try:
                    answers.append(self.job(subject, item))
                except Exception:  # not every error can be sent, so the sender runs this item itself
                    break
            return Done(answers, time.perf_counter() - started)


def forget_models() -> None:
    """Frees the operators of a worker that outlives the plan. Another plan that uses one builds it again."""
    with _lock:
        _subjects.clear()
