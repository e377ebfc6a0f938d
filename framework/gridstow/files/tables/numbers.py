"""Numbers as any locale spells them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

NO_VALUE = frozenset(
    {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "n/e", "nan", "null", "none", "#n/a", "#nv"}
    | {"unavailable", "unknown"}
)

_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"} | dict.fromkeys("$€£¥"))
_OTHER = {".": ",", ",": "."}
_SPELLING = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
# Passes over cells such as 1.234, of which a meter's export can hold millions.
_TELLING = re.compile(r"^(?!-?[1-9]\d{0,2}[.,]\d{3}$)[^.,\n]*[.,].*", re.MULTILINE)
_SIMPLE = re.compile(r"-?[0-9]{1,30}([.,][0-9]+)?")
_NOT_PLAIN = {mark: re.compile(rf"[^0-9eE+\-\n{mark}]") for mark in _OTHER}


def number(cell: str, decimal: str) -> float | None:
    """The finite number that a cell spells with this decimal mark, if it spells one."""
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if not _SPELLING[decimal].fullmatch(text):
        return None
    value = float(re.sub(f"[{_OTHER[decimal]} ']", "", text).replace(",", "."))
    return value if np.isfinite(value) else None


def is_number(cell: str) -> bool:
    return bool(_SIMPLE.fullmatch(cell)) or any(number(cell, mark) is not None for mark in _OTHER)


def is_ambiguous(cell: str) -> bool:
    """Whether the cell is one number with a decimal point and another with a decimal comma."""
    readings = {number(cell, mark) for mark in _OTHER}
    return len(readings) == 2 and None not in readings


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in _TELLING.finditer("\n".join(cells)):
        marks = [mark for mark in _OTHER if number(cell[0], mark) is not None]
        if len(marks) == 1:
            return marks[0]
    return None


def numbers(cells: Sequence[str], decimal: str) -> np.ndarray:
    """Every cell as a number, with NaN for those that are none."""
    values = _plain(cells, decimal)
    if values is None:
        values = _plain(["" if cell.casefold() in NO_VALUE else cell.strip() for cell in cells], decimal)
    if values is None:
        known = {cell: number(cell, decimal) for cell in set(cells)}
        values = np.array([known[cell] for cell in cells], dtype=float)
    return values


def _plain(cells: Sequence[str], decimal: str) -> np.ndarray | None:
    """The fast way, for a column of nothing but digits, signs and the decimal mark."""
    joined = "\n".join(cells)
    if _NOT_PLAIN[decimal].search(joined):
        return None
    try:
        values = np.array([cell or "nan" for cell in joined.replace(",", ".").split("\n")], dtype=float)
    except ValueError:
        return None
    return np.where(np.isinf(values), np.nan, values) if len(values) == len(cells) else None
