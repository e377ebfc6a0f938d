"""A text file, a workbook or a pandas table as sheets of cells."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from gridstow.files.tables import workbooks
from gridstow.files.tables.cells import Sheet, StoredNumber, filled
from gridstow.files.tables.delimited import text_sheet
from gridstow.files.tables.text import decode_bytes, read_bytes


class Frame(NamedTuple):
    """A pandas table in the place of a file."""

    name: str
    table: pd.DataFrame


Source = Path | Frame


def read_sheets(
    path: Source,
    sheet: str | None,
    encoding: str | None,
    *,
    head: int | None = None,
    most_rows: int | None = None,
) -> list[Sheet]:
    """The named sheet or every visible one. A text file is one sheet. `head` rows do for a first look."""
    if isinstance(path, Frame):
        return [_frame_sheet(path)]
    data = read_bytes(path)
    if data.startswith(workbooks.MARKS):
        return workbooks.workbook_sheets(data, path.name, sheet, head)
    text, notes = decode_bytes(data, path.name, encoding)
    del data
    return [text_sheet(path.name, text, notes, head, most_rows)]


def sheet_names(path: Source) -> list[str]:
    """The visible sheets of a workbook. A text file has none."""
    if isinstance(path, Frame):
        return []
    data = read_bytes(path)
    return workbooks.visible_sheets(data, path.name) if data.startswith(workbooks.MARKS) else []


def _frame_sheet(frame: Frame) -> Sheet:
    def cell(value: Any) -> str:
        if pd.isna(value) is True:
            return ""
        return StoredNumber(value) if isinstance(value, float) else str(value)

    table = frame.table
    if any(table.index.names) and not set(table.index.names) & set(table.columns):
        table = table.reset_index()
    elif pd.api.types.is_string_dtype(table.index) and "name" not in table:
        table = table.reset_index(names="name")
    rows = (list(map(cell, row)) for row in table.astype(object).to_numpy().tolist())
    numbered = enumerate(itertools.chain([list(map(str, table.columns))], rows))
    return Sheet(source=frame.name, **filled(numbered, frame.name))
