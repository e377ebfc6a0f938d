"""Scores designs in local worker processes."""

from __future__ import annotations

import logging
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import contextmanager

import loky

from gridstow.operation.operator import Operator
from gridstow.search.scoring import WORKER_DIED, Answer, Delegating, Outcome, Task, Worker, outcome
from gridstow.study.design import Design

_log = logging.getLogger("gridstow")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Processes(Delegating):
    """This process does the work until the first worker is ready, so that a short search never waits."""

    def __init__(self, operator: Operator, workers: int) -> None:
        super().__init__(operator)
        self.workers, self._warned = workers, False
        self._start()

    def _start(self) -> None:
        self._pool = loky.ProcessPoolExecutor(
            self.workers, initializer=_serve, initargs=(self.packed_study, os.getpid()), env=_ONE_THREAD
        )
        with _deaf_to_interrupts():
            self.ready = [self._pool.submit(os.getpid) for _ in range(self.workers)]

    def _restart(self) -> None:
        self.close()
        self._start()

    def _is_ready(self) -> bool:
        started = [future.exception() is None for future in self.ready if future.done()]
        if started and not any(started) and not self._warned:
            self._warned = True
            _log.warning("The workers could not start, so all designs are solved in this process.")
        return any(started)

    def score(self, designs: Sequence[Design]) -> Iterator[Outcome]:
        left = dict.fromkeys(designs)
        while left and not self._is_ready():
            yield outcome(self.operator, left.popitem()[0])
        while left:
            try:
                sent = {
                    self._pool.submit(_answer, task): task for task in self.tasks(list(left), self.workers)
                }
                for future in as_completed(sent):
                    for own in self.received(sent[future], future.result()):
                        del left[own[0]]
                        yield own
            except BrokenExecutor:
                self._restart()
                yield from self._find_killer(left)

    def _find_killer(self, left: dict[Design, None]) -> Iterator[Outcome]:
        """Solve what was under way one design at a time, so that only one which kills again is given up."""
        for design in list(left)[: 2 * self.workers]:
            del left[design]
            try:
                yield design, self._pool.submit(_answer, self.task([design])).result().scores[0]
            except BrokenExecutor:
                self._restart()
                yield design, WORKER_DIED

    def close(self) -> None:
        self._pool.shutdown(wait=True, kill_workers=True)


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


_worker: Worker


def _serve(packed_study: bytes, parent: int) -> None:
    global _worker
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    _worker = Worker(packed_study)
    _worker.answer(Task([], {}))


def _exit_with(parent: int) -> None:
    while os.name != "posix" or os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _answer(task: Task) -> Answer:
    return _worker.answer(task)
