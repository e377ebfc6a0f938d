"""The workers of a Dask cluster."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from contextlib import suppress
from functools import partial
from typing import Any

import distributed

from gridstow.errors import InputError
from gridstow.execution.tasks import forget_models
from gridstow.execution.workers import Worker

_log = logging.getLogger("gridstow")
_PATIENCE_SECONDS = 10  # to connect and to clean up, so that a dead cluster does not hang the job
_POLL_SECONDS = 0.5  # between requests for the list of workers, as each is a round trip to the scheduler


class _DaskWorker:
    def __init__(self, client: distributed.Client, address: str) -> None:
        self._executor = client.get_executor(workers=[address], pure=False)

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        # Bound by partial, since Dask would search a task's own tuples and dicts for its keys.
        return self._executor.submit(partial(task))


class Cluster:
    """A Dask cluster, whose workers may join and leave at any time. With none, this process does the work."""

    is_local = False

    def __init__(self, address: str) -> None:
        try:
            self._client = distributed.Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({error}). Check --scheduler."
            ) from None
        self._workers: dict[str, Worker] = {}
        self._asked, self._warned = -float("inf"), False

    def present(self, beside_us: bool) -> list[Worker]:
        if time.monotonic() > self._asked + _POLL_SECONDS:
            self._workers = {
                address: self._workers.get(address) or _DaskWorker(self._client, address)
                for address in self._addresses()
            }
            self._asked = time.monotonic()
        if not (self._workers or self._warned):
            self._warned = True
            _log.warning("The cluster has no worker to reach, so the work is done here until it has.")
        return list(self._workers.values())

    def count(self) -> int:
        return len(self._addresses())

    def _addresses(self) -> list[str]:
        with suppress(OSError, RuntimeError, CancelledError, AttributeError):
            if self._client.status == "running":
                return list(self._client.nthreads())
        return []

    def lost(self, worker: Worker) -> None:
        self._workers = {address: other for address, other in self._workers.items() if other is not worker}

    def close(self) -> None:
        with suppress(OSError, RuntimeError, CancelledError, distributed.client.ClosedClientError):
            present = [self._workers[address] for address in self._addresses() if address in self._workers]
            wait([worker.submit(forget_models) for worker in present], _PATIENCE_SECONDS)
        self._client.close()
