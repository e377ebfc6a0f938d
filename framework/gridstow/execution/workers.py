"""Workers as local processes."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, Protocol

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Without this limit loky takes a large model for a memory leak, and restarts the worker without it.
_ENVIRONMENT = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
_DEFAULT_MOST = 8  # each worker keeps its own model, and `operator.py` budgets memory for this many


class Worker(Protocol):
    """A process, local or remote, that runs its tasks one after another."""

    def submit(self, task: Callable[[], Any]) -> Future[Any]: ...


class Workers(Protocol):
    """A set of workers: local processes or a cluster."""

    is_local: bool

    def present(self, beside_us: bool) -> list[Worker]:
        """Returns the workers that can be used now. `beside_us` says that this process works too."""

    def count(self) -> int:
        """How many processes can work at once. It starts none."""

    def lost(self, worker: Worker) -> None: ...

    def close(self) -> None: ...


class _Process:
    def __init__(self) -> None:
        import loky  # a short job starts no process

        self.executor = loky.ProcessPoolExecutor(
            1, initializer=_start_worker, initargs=(os.getpid(),), env=_ENVIRONMENT
        )

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        with _interrupts_blocked():
            return self.executor.submit(task)


class Processes:
    """Up to `count` local processes, by default one a core up to 8. Each starts when it is first needed."""

    is_local = True

    def __init__(self, count: int | None) -> None:
        self._count, self._started = count, list[_Process]()

    def count(self) -> int:
        if self._count is None:
            import loky

            self._count = min(loky.cpu_count(), _DEFAULT_MOST)
        return self._count

    def present(self, beside_us: bool) -> list[Worker]:
        wanted = self.count() - (beside_us or self.count() == 1)
        self._started += [_Process() for _ in range(wanted - len(self._started))]
        return [*self._started[:wanted]]

    def lost(self, worker: Worker) -> None:
        for process in [each for each in self._started if each is worker]:
            self._started.remove(process)
            process.executor.shutdown(wait=True, kill_workers=True)

    def close(self) -> None:
        for process in [*self._started]:
            self.lost(process)


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Blocks SIGINT. Workers started meanwhile inherit that, so Ctrl-C reaches only the main process."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """Ends this worker when its parent dies, on POSIX systems."""
    while os.name != "posix" or os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
