"""The cells of a text file or a workbook, before anything is known about their meaning."""

from __future__ import annotations

import csv
import datetime as dt
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from attrs import field, frozen

from gridstow.errors import InputError, suggestion
from gridstow.files.tables.text import MAX_FILE_BYTES, decode_bytes, read_bytes

MAX_CELLS = 30_000_000
UNSAVED_FORMULA = "#FORMULA!"

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_SAVE_AS = "Save it from the spreadsheet as .xlsx or CSV, without a password."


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

    def place(self, line: int) -> str:
        return f"{self.source}, {'line' if self.separator else 'row'} {line}"


class Frame(NamedTuple):
    """A pandas table in the place of a file."""

    name: str
    table: pd.DataFrame


Source = Path | Frame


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
    return Sheet(source=frame.name, **_filled(numbered, frame.name))


def read_sheets(path: Source, sheet: str | None, encoding: str | None) -> list[Sheet]:
    """The named sheet or every visible one. A text file is one sheet."""
    if isinstance(path, Frame):
        return [_frame_sheet(path)]
    data = read_bytes(path)
    if not data.startswith((_ZIP, _OLD_OFFICE)):
        return [_text_sheet(path.name, *decode_bytes(data, path.name, encoding))]
    names = _visible_sheets(data, path.name, every=sheet is not None)
    if sheet is not None:
        chosen = [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
        if not chosen:
            raise InputError(f"{path.name} has no sheet '{sheet}'. {suggestion(sheet, names)}")
        names = chosen
    with _workbook(data, path.name, formulas=False) as book:
        formulas = _formula_cells(data, path.name, names)
        return [
            Sheet(
                source=f"{path.name}, sheet '{name}'",
                **_filled(_workbook_rows(book[name], formulas[name]), path.name),
            )
            for name in names
        ]


def sheet_names(path: Source) -> list[str]:
    """The visible sheets of a workbook. A text file has none."""
    if isinstance(path, Frame):
        return []
    data = read_bytes(path)
    return _visible_sheets(data, path.name) if data.startswith((_ZIP, _OLD_OFFICE)) else []


def _filled(numbered: Iterable[tuple[int, list[str]]], name: str) -> dict[str, Any]:
    rows, lines, widest = [], [], 0
    for line, row in numbered:
        while row and not row[-1].strip():
            row.pop()
        if row:
            rows.append(row)
            lines.append(line)
            widest = max(widest, len(row))
            if widest * len(rows) > MAX_CELLS:
                raise InputError(f"{name} is over the limit of {MAX_CELLS:,} cells. Export fewer columns.")
    return {"rows": rows, "lines": lines}


def _text_sheet(name: str, text: str, notes: list[str]) -> Sheet:
    if re.match(r"\s*(<[?!a-zA-Z]|[{\[]\s*[{\[\"]|%PDF)", text):
        raise InputError(f"{name} is a web page, XML, JSON or PDF, not a table. Export it as CSV or .xlsx.")
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([^"\w])"?[,;\s]*', lines[0], re.IGNORECASE):
        separator, lines[0] = declared[1], ""
    else:
        separator = _separator([line for line in lines[:400] if line.strip()])
    return Sheet(
        source=name, separator=separator, notes=notes, **_filled(_split(lines, separator, name), name)
    )


def _separator(lines: list[str]) -> str:
    """The one that splits the longest run of lines. The comma loses ties: it may be a decimal mark."""
    bare = [re.sub(r'"[^"]*"', "x", line).rstrip() for line in lines]

    def run(separator: str) -> int:
        groups = itertools.groupby(separator in line for line in bare)
        return max((len(list(group)) for split, group in groups if split), default=0)

    best = max(";\t|,", key=run)
    with_comma = [line for line in bare if "," in line]
    one_column = "," not in bare[0] and all(re.fullmatch(r"-?[\d.]+,\d+", line) for line in with_comma)
    if run(best) and not (best == "," and one_column):
        return best
    widths = {len(line.split()) for line in bare}
    return " " if len(widths) == 1 and widths != {1} and len(bare) > 1 else "\t"


def _split(lines: list[str], separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    line, width = 1, 0
    try:
        for row in reader:
            # A quote left open swallows the rows below it, which would vanish without a word.
            if reader.line_num > line:
                quotes = sum(text.count('"') for text in lines[line - 1 : reader.line_num])
                if quotes % 2 or any("\n" in cell and cell.count(separator) >= width > 1 for cell in row):
                    raise csv.Error
            yield line, row
            line, width = reader.line_num + 1, len(row)
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a quotation mark is never closed, or a cell is far too long."
        ) from None


@contextmanager
def _workbook(data: bytes, name: str, *, formulas: bool) -> Iterator[Any]:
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


def _visible_sheets(data: bytes, name: str, every: bool = False) -> list[str]:
    with _workbook(data, name, formulas=False) as book:
        return [sheet.title for sheet in book.worksheets if every or sheet.sheet_state == "visible"]


def _formula_cells(data: bytes, name: str, sheets: list[str]) -> dict[str, set[tuple[int, int]]]:
    found: dict[str, set[tuple[int, int]]] = {sheet: set() for sheet in sheets}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = (archive.read(part) for part in archive.namelist() if "worksheets/" in part)
        if not any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts):
            return found  # spares a second reading of the whole workbook
    with _workbook(data, name, formulas=True) as book:
        for sheet, places in found.items():
            for line, row in _numbered(book[sheet]):
                places.update((line, at) for at, cell in enumerate(row) if cell.data_type == "f")
    return found


def _numbered(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some exporters state a size of one cell
    return enumerate(sheet.iter_rows(), start=1)


def _workbook_rows(sheet: Any, formulas: set[tuple[int, int]]) -> Iterator[tuple[int, list[str]]]:
    for line, row in _numbered(sheet):
        yield (
            line,
            [
                UNSAVED_FORMULA
                if cell.value is None and cell.data_type == "n" and (line, at) in formulas
                else _spelled(cell.value)
                for at, cell in enumerate(row)
            ],
        )


def _spelled(value: object) -> str:
    if value is None:
        return ""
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
