"""A cached property for arrays that are too large to keep for every flow of a search."""

from __future__ import annotations

import threading
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")

_LARGE_BYTES = 1_000_000
_KEPT_BYTES = 300_000_000
_kept: deque[tuple[weakref.ref[Any], str, int]] = deque()
_lock = threading.Lock()


class recomputed(Generic[T]):
    """Once the large values of a process fill their room, the oldest go, and are made again when needed."""

    def __init__(self, make: Callable[[Any], T]) -> None:
        self._make, self._name, self.__doc__ = make, make.__name__, make.__doc__

    def __get__(self, owner: Any, _: type | None = None) -> T:
        if owner is None:
            return self  # type: ignore[return-value]
        value = vars(owner)[self._name] = self._make(owner)
        if (size := getattr(value, "nbytes", 0)) > _LARGE_BYTES:
            with _lock:
                _make_room(size)
                _kept.append((weakref.ref(owner), self._name, size))
        return value


def _make_room(needed: int) -> None:
    entries = [_kept.popleft() for _ in range(len(_kept))]
    for entry in reversed(entries):
        reference, name, size = entry
        if (owner := reference()) is not None:
            needed += size
            if needed > _KEPT_BYTES:
                vars(owner).pop(name, None)
            else:
                _kept.appendleft(entry)
