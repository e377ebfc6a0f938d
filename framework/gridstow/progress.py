"""Progress bars for the stages of a job."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_is_shown = ContextVar("progress", default=False)


class _Bar(tqdm):
    """With a lock for threads. tqdm's own is for processes too, and a worker that is ended would leak it."""


_Bar.set_lock(threading.RLock())


@contextmanager
def shown(is_shown: bool) -> Iterator[None]:
    """Within this, stages show their progress on standard error, or do not."""
    token = _is_shown.set(is_shown)
    try:
        yield
    finally:
        _is_shown.reset(token)


def bar(
    stage: str, unit: str, items: Iterable[Any] | None = None, total: int | None = None, delay: float = 1.0
) -> tqdm:
    """A bar over `items`, or one to `update` by hand. With a total or a length, it says what is left.

    It shows after `delay` seconds.
    """
    return _Bar(items, stage, total, unit=f" {unit}", disable=not _is_shown.get(), delay=delay, leave=False)
