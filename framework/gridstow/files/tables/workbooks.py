"""The sheets of an .xlsx workbook."""

from __future__ import annotations

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from gridstow.errors import InputError, suggestion
from gridstow.files.tables.cells import UNSAVED_FORMULA, Numbered, Sheet, StoredNumber, check_cells, filled
from gridstow.files.tables.text import MAX_FILE_BYTES

MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # of a zip archive, and of older Office files
_SAVE_AS = "Save it from the spreadsheet as .xlsx or CSV, without a password."
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


def visible_sheets(data: bytes, name: str) -> list[str]:
    with _workbook(data, name) as book:
        return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]


def workbook_sheets(data: bytes, name: str, wanted: str | None, head: int | None) -> list[Sheet]:
    """The wanted sheet or every visible one. With `head`, only so many rows of each."""
    with _workbook(data, name) as book:
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if wanted is not None:
            sheets = [s for s in book.worksheets if s.title.strip().casefold() == wanted.strip().casefold()]
            if not sheets:
                raise InputError(f"{name} has no sheet '{wanted}'. {suggestion(wanted, book.sheetnames)}")
        unsaved = {} if head else _formula_cells(data, name, sheets)
        return [
            Sheet(
                source=f"{name}, sheet '{sheet.title}'",
                **filled(_rows(sheet, unsaved.get(sheet.title, {}), head), name),
            )
            for sheet in sheets
        ]


@contextmanager
def _workbook(data: bytes, name: str, formulas: bool = False) -> Iterator[Any]:
    import openpyxl  # slow to import, and most studies have no workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * MAX_FILE_BYTES:
                raise InputError(f"{name} unpacks to over {4 * MAX_FILE_BYTES / 1e6:,.0f} MB. Export less.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, never values
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas)
            with closing(book):
                yield book
    except InputError:
        raise
    except Exception:  # a damaged workbook fails in zip, XML or openpyxl, with any type of error
        raise InputError(f"{name} is damaged, an archive, or not an .xlsx workbook. {_SAVE_AS}") from None


def _has_formulas(data: bytes, name: str) -> bool:
    """From a glance at the XML, which also refuses too many cells long before they would be parsed."""
    found = False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for part in (part for part in archive.namelist() if "worksheets/" in part):
            cells, tail = 0, b""
            with archive.open(part) as stream:
                while chunk := stream.read(1 << 22):
                    cells += chunk.count(b"</c>") + chunk.count(b":c>")
                    check_cells(cells, name)
                    found = found or bool(_FORMULA.search(tail + chunk))
                    tail = chunk[-20:]
    return found


def _formula_cells(data: bytes, name: str, sheets: list[Any]) -> dict[str, dict[int, list[int]]]:
    """By sheet and row, the columns that hold a formula."""
    if not _has_formulas(data, name):
        return {}
    with _workbook(data, name, formulas=True) as book:
        return {
            sheet.title: {
                line: [at for at, cell in enumerate(row) if cell.data_type == "f"]
                for line, row in _numbered(book[sheet.title], None)
            }
            for sheet in sheets
        }


def _numbered(sheet: Any, head: int | None) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some exporters state a size of one cell
    return enumerate(sheet.iter_rows(max_row=head), start=1)


def _rows(sheet: Any, formulas: dict[int, list[int]], head: int | None) -> Numbered:
    for line, row in _numbered(sheet, head):
        cells = {at: _spelled(cell.value) for at, cell in enumerate(row) if cell.value is not None}
        for at in formulas.get(line, ()):
            if at not in cells and row[at].data_type == "n":
                cells[at] = UNSAVED_FORMULA
        yield line, [cells.get(at, "") for at in range(max(cells, default=-1) + 1)]


def _spelled(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.datetime):
        if value.year > 1900:  # times are stored as fractions of a day, and come back a hair short
            return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
        value -= dt.datetime(1899, 12, 31)  # 24:00 is stored as the first day of the calendar
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}" + (f":{seconds:02d}" if seconds else "")
    return str(value)
