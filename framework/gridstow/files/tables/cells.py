"""The cells of one sheet, before anything is known about their meaning, and the limits to their number."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from attrs import field, frozen

from gridstow.errors import InputError

MAX_CELLS = 30_000_000
UNSAVED_FORMULA = "#FORMULA!"

Numbered = Iterable[tuple[int, list[str]]]


class StoredNumber(str):
    """A workbook's numeric cell, whose decimal mark is a point in every locale."""

    __slots__ = ()


@frozen(kw_only=True)
class Sheet:
    """The rows that are not blank, without their trailing blank cells, and where each stands."""

    source: str
    rows: list[list[str]]
    lines: list[int]
    separator: str | None = None  # a workbook has none
    notes: list[str] = field(factory=list)
    side_columns: list[str] = field(factory=list)  # from further blocks, and read only if they are named

    def place(self, line: int) -> str:
        return f"{self.source}, {'line' if self.separator else 'row'} {line}"


def check_cells(count: int, name: str) -> None:
    if count > MAX_CELLS:
        raise InputError(f"{name} is over the limit of {MAX_CELLS:,} cells. Export fewer columns or rows.")


def filled(numbered: Numbered, name: str) -> dict[str, Any]:
    """The rows and lines of a `Sheet`."""
    rows, lines, cells = [], [], 0
    for line, row in numbered:
        while row and not row[-1].strip():
            row.pop()
        if row:
            rows.append(row)
            lines.append(line)
            cells += len(row)
            if cells > MAX_CELLS:
                check_cells(cells, name)
    return {"rows": rows, "lines": lines}
