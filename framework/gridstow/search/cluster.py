"""Scores designs on a Dask cluster."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any

import distributed

from gridstow.errors import InputError
from gridstow.operation.operator import Operator
from gridstow.search.scoring import WORKER_DIED, Answer, Delegating, Outcome, Task, Worker
from gridstow.study.design import Design

_log = logging.getLogger("gridstow")
_PATIENCE_SECONDS = 10


class _Study(distributed.WorkerPlugin):
    """Hands the study to every worker, also to those that join later."""

    def __init__(self, packed_study: bytes) -> None:
        self.packed_study = packed_study

    def setup(self, worker: Any) -> None:
        self.worker = Worker(self.packed_study)


def _answer(name: str, task: Task) -> Answer:
    plugin: Any = distributed.get_worker().plugins[name]
    return plugin.worker.answer(task)


class Cluster(Delegating):
    """While the cluster has no worker, or if it is lost, the work goes on in this process."""

    def __init__(self, operator: Operator, address: str) -> None:
        super().__init__(operator)
        self._name, self._warned = f"gridstow-{uuid.uuid4().hex}", False
        try:
            self._client = distributed.Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({error}). Check --scheduler."
            ) from None
        try:
            self._client.register_plugin(_Study(self.packed_study), name=self._name)
        except Exception as error:
            self._client.close()
            raise InputError(
                f"the cluster at {address} cannot take the study ({error}). Install the same gridstow and "
                "plug-ins on its scheduler and workers."
            ) from None

    def _workers(self) -> int:
        with suppress(OSError, RuntimeError, CancelledError, AttributeError):
            if self._client.status == "running":
                return len(self._client.nthreads())
        return 0

    def score(self, designs: Sequence[Design]) -> Iterator[Outcome]:
        left, alone = dict.fromkeys(designs), False
        while left and (workers := self._workers()):
            tasks = [self.task([design]) for design in left] if alone else self.tasks(list(left), workers)
            try:
                # Bound by partial, since Dask would search a task's own tuples and dicts for its keys.
                pending = {
                    self._client.submit(partial(_answer, self._name, task), pure=False): task
                    for task in tasks
                }
                for own in self._collect(pending):
                    del left[own[0]]
                    yield own
            except (OSError, RuntimeError, CancelledError, distributed.client.ClosedClientError):
                break
            alone = True
        if left and not self._warned:
            self._warned = True
            _log.warning("The cluster has no worker to reach, so designs are solved here until it has.")
        yield from super().score(list(left))

    def _collect(self, pending: dict[Any, Task]) -> Iterator[Outcome]:
        while pending:
            try:
                with self._client.as_current():
                    done = distributed.wait(list(pending), _PATIENCE_SECONDS, "FIRST_COMPLETED").done
            except TimeoutError:
                if self._workers():
                    continue
                return
            for future in done:
                task = pending.pop(future)
                if future.status == "finished":
                    # A result can be lost with its worker between finishing and being fetched.
                    with suppress(TimeoutError):
                        yield from self.received(task, future.result(_PATIENCE_SECONDS))
                elif future.status == "error" and len(task.designs) == 1:
                    error = future.exception()
                    yield (
                        task.designs[0],
                        WORKER_DIED if isinstance(error, distributed.KilledWorker) else repr(error),
                    )

    def close(self) -> None:
        if self._workers():
            self._client.unregister_worker_plugin(self._name)
        self._client.close()
