"""Numbers and lists as a reader expects them."""

from __future__ import annotations

from collections.abc import Sequence


def whole(value: float) -> str:
    return f"{round(value):,}".replace("-", "−")


def size(value: float) -> str:
    """A rating, with a decimal only where it is small enough for that to matter."""
    return whole(value) if value >= 100 else f"{value:.1f}".removesuffix(".0")


def percent(share: float, digits: int = 0) -> str:
    return f"{100 * share:.{digits}f}\N{NO-BREAK SPACE}%".replace("-", "−")


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))


def titled(key: str) -> str:
    return key[:1].upper() + key[1:].replace("_", " ")
