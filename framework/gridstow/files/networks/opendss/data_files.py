"""The numbers and coordinates that a script keeps in other files. The engine itself opens none."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from gridstow.errors import InputError
from gridstow.files.networks.opendss.words import Word, find_file, words_of
from gridstow.files.tables.text import read_bytes, read_text

_FROM_FILE = re.compile(r"\s*(f|fi|fil|file|s\w*|d\w*)\s*=", re.IGNORECASE)
_BINARY = {"s": "<f4", "d": "<f8"}


def names_a_file(word: Word) -> bool:
    """As in mult=(file=load.csv col=2 header=yes)."""
    return word.is_quoted and bool(_FROM_FILE.match(word.value))


def array_in_file(word: Word, folder: Path) -> list[str]:
    first, *options = words_of(word.value)
    path = find_file(folder, first.value)
    if first.name[0].lower() in _BINARY:
        return binary_columns(path, first.name, 1)[0]
    given = {own.name.lower()[:1]: own.value.lower() for own in options}
    if not (column := given.get("c", "1")).isdecimal() or int(column) < 1:
        raise InputError(f"the column of {path.name} is '{column[:20]}'. Number it from 1.")
    return text_columns(path, int(column), skip=given.get("h", "n")[:1] in ("y", "t"), only_last=True)[0]


def binary_columns(path: Path, kind: str, count: int) -> list[list[str]]:
    data, dtype = read_bytes(path), np.dtype(_BINARY[kind[0].lower()])
    values = np.frombuffer(data, dtype, len(data) // (dtype.itemsize * count) * count)
    if not np.isfinite(values).all():
        raise InputError(f"{path.name} does not hold numbers of {dtype.itemsize} bytes. Check its kind.")
    return [list(map(repr, own.tolist())) for own in values.reshape(-1, count).T]


def text_columns(path: Path, count: int, skip: bool = False, only_last: bool = False) -> list[list[str]]:
    """The first `count` columns, or the last of them alone."""
    rows, first = [], (count - 1) * only_last
    for number, line in enumerate(read_text(path).split("\n")[skip:], 1 + skip):
        if line.strip():
            cells = [cell for part in line.split(",") for cell in part.split() or [""]]
            try:
                row = list(map(float, cells[first:count]))
            except ValueError:
                row = []
            if len(row) < count - first or not math.isfinite(sum(row)):
                raise InputError(
                    f"{path.name}, line {number} is '{line.strip()[:40]}', and not {count} numbers. "
                    "Mend or remove it."
                )
            rows.append(row)
    if not rows:
        raise InputError(f"{path.name} holds no numbers.")
    return [list(map(repr, column)) for column in zip(*rows, strict=True)]


def coordinates(path: Path, swapped: bool) -> dict[str, tuple[float, float]]:
    """Lines that are no bus with two numbers, such as a header, are passed over, as in the engine."""
    found = {}
    for line in read_text(path).split("\n"):
        try:
            bus, first, second = [word.value for word in words_of(line)][:3]
            point = float(first), float(second)
        except ValueError:
            continue
        if np.isfinite(point).all():
            found[bus.lower()] = point[::-1] if swapped else point
    return found
