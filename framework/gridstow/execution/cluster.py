"""The workers of a Dask cluster."""

from __future__ import annotations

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
_PATIENCE_SECONDS = 10
_ASKED_EVERY_SECONDS = 0.5


class _Remote:
    def __init__(self, client: distributed.Client, address: str) -> None:
        self._executor = client.get_executor(workers=[address], pure=False)

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        # Bound by partial, since Dask would search a task's own tuples and dicts for its keys.
        return self._executor.submit(partial(task))


class Cluster:
    """Workers may join and leave at any time. Without any, the work goes on in this process."""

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
        if time.monotonic() > self._asked + _ASKED_EVERY_SECONDS:
            self._workers = {
                own: self._workers.get(own) or _Remote(self._client, own) for own in self._addresses()
            }
            self._asked = time.monotonic()
        if not (self._workers or self._warned):
            self._warned = True
            _log.warning("The cluster has no worker to reach, so the work is done here until it has.")
        return list(self._workers.values())

    def _addresses(self) -> list[str]:
        with suppress(OSError, RuntimeError, CancelledError, AttributeError):
            if self._client.status == "running":
                return list(self._client.nthreads())
        return []

    def lost(self, worker: Worker) -> None:
        self._workers = {address: own for address, own in self._workers.items() if own is not worker}

    def close(self) -> None:
        with suppress(OSError, RuntimeError, CancelledError, distributed.client.ClosedClientError):
            present = [self._workers[own] for own in self._addresses() if own in self._workers]
            wait([own.submit(forget_models) for own in present], _PATIENCE_SECONDS)
        self._client.close()
