"""Workers as local processes."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, Protocol

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Or loky takes a large model for a leak, and starts the worker again without it.
_ENVIRONMENT = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
_DEFAULT_MOST = 8


class Worker(Protocol):
    """It does its tasks one after another."""

    def submit(self, task: Callable[[], Any]) -> Future[Any]: ...


class Workers(Protocol):
    is_local: bool

    def present(self, beside_us: bool) -> list[Worker]:
        """With `beside_us`, this process works too."""

    def lost(self, worker: Worker) -> None: ...

    def close(self) -> None: ...


class _Process:
    def __init__(self) -> None:
        import loky  # a short job starts no process

        self.executor = loky.ProcessPoolExecutor(
            1, initializer=_serve, initargs=(os.getpid(),), env=_ENVIRONMENT
        )

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        with _deaf_to_interrupts():
            return self.executor.submit(task)


class Processes:
    """`count` processes work at once, by default one a core. Each starts when it is first needed."""

    is_local = True

    def __init__(self, count: int | None) -> None:
        self._count, self._started = count, list[_Process]()

    def present(self, beside_us: bool) -> list[Worker]:
        if self._count is None:
            import loky

            self._count = min(loky.cpu_count(), _DEFAULT_MOST)
        wanted = self._count - (beside_us or self._count == 1)
        self._started += [_Process() for _ in range(wanted - len(self._started))]
        return [*self._started[:wanted]]

    def lost(self, worker: Worker) -> None:
        for own in [own for own in self._started if own is worker]:
            self._started.remove(own)
            own.executor.shutdown(wait=True, kill_workers=True)

    def close(self) -> None:
        for own in [*self._started]:
            self.lost(own)


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Processes started in here inherit the mask, so Ctrl-C reaches only the one that writes the result."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    while os.name != "posix" or os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
