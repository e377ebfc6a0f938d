"""What a file says about itself around its table: in titles, comments, legends and blocks of metadata."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from gridstow.files.tables.cells import Sheet
from gridstow.files.tables.layout import key
from gridstow.files.tables.numbers import is_number

_MOST_LINES, _MOST_CELLS, _LONGEST = 300, 100, 500


class Remark(NamedTuple):
    """A piece of text, after the label that it may have: in its own cell, to its left or above it."""

    place: str
    label: str
    text: str
    heads_figure: bool  # as "System size (kW)" does before a number, which says nothing of the table

    @property
    def whole(self) -> str:
        return f"{self.label}: {self.text}" if self.label else self.text


def read_remarks(sheet: Sheet, around: Sequence[int]) -> list[Remark]:
    rows = {
        at: [cell.strip(' "#\t')[:_LONGEST] for cell in sheet.rows[at][:_MOST_CELLS]]
        for at in around[:_MOST_LINES]
    }
    remarks = []
    for at, row in rows.items():
        place = sheet.place(sheet.lines[at])
        # A block of metadata is a table of its own, with its labels in one row and its values in the next.
        above, below = (rows.get(at + step, []) for step in (-1, 1))
        for column, cell in enumerate(row):
            left, right = (_at(row, column + step) for step in (-1, 1))
            heads = is_number(right) or (min(len(row), len(below)) > 2 and is_number(_at(below, column)))
            labels = [left, _at(above, column) if len(above) > 1 and len(row) > 1 else ""]
            for piece in filter(None, re.split(r"[,;] +(?![^(\[]*[)\]])", cell)):
                label, text = _labelled(piece)
                remarks.append(Remark(place, label, text, heads or is_number(text)))
            remarks += [Remark(place, label.rstrip(":"), cell, True) for label in labels if label and cell]
    return remarks


def _at(row: list[str], column: int) -> str:
    return row[column] if 0 <= column < len(row) else ""


def _labelled(piece: str) -> tuple[str, str]:
    found = re.fullmatch(r"(.*?\D) ?[:=] *(.+)", piece)
    return (found[1].strip(' "'), found[2].strip(' "')) if found else ("", piece)


def phrases(text: str) -> set[str]:
    """The keys of all runs of a few words, among which are those of the columns that a text names."""
    words = text.split()[:60]
    return {
        key("".join(words[start : start + count])) for start in range(len(words)) for count in range(1, 7)
    }
