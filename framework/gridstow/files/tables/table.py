"""Tables from CSV, other delimited text and Excel, as people and spreadsheets save them."""

from __future__ import annotations

import difflib
import itertools
import re
import unicodedata
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np
from attrs import evolve, frozen

from gridstow.errors import InputError, listed, suggestion
from gridstow.files.tables import numbers
from gridstow.files.tables.layout import find_layout, key, named_row
from gridstow.files.tables.sheets import (
    UNSAVED_FORMULA,
    Sheet,
    Source,
    StoredNumber,
    read_sheets,
    sheet_names,
)
from gridstow.files.tables.units import parse_unit

__all__ = ["Table", "TableOptions", "as_text", "read_table", "sheet_names"]

_TRUE = "true t yes y on x 1 closed wahr ja vrai oui verdadero sí si vero verdadeiro sim waar prawda pravda "
_TRUE += "sant sann sand tosi igaz doğru истина да αληθές 是"
_FALSE = "false f no n off 0 open falsch nein faux non falso não onwaar nee fałsz nepravda falskt usann "
_FALSE += "falsk epätosi hamis yanliş ложь нет ψευδές 否"
# Upper case first, because the Turkish dotless i does not survive case folding alone.
_FLAGS = {
    word.upper().casefold(): flag
    for flag, words in ((True, _TRUE), (False, _FALSE))
    for word in words.split()
}
_WHOLE = re.compile(r"(\d+)[.,]00?")
_GUARDED = re.compile(rf"'*([=+\-@\t\r\n]|{_WHOLE.pattern}\Z)")


@frozen(kw_only=True)
class TableOptions:
    """What a file may leave open."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


def as_text(name: str) -> str:
    """A name that a spreadsheet takes for neither formula nor number. `Table.text` undoes it."""
    return f"'{name}" if _GUARDED.match(name) else name


@frozen(kw_only=True, eq=False)
class Table:
    """Named columns of cells. Rows count from 0, and a default of None means that there is none."""

    columns: list[str]
    remarks: list[str]
    notes: list[str]
    _sheet: Sheet
    _cells: np.ndarray
    _lines: np.ndarray
    _decimal: str | None

    def __len__(self) -> int:
        return len(self._lines)

    def __contains__(self, column: str) -> bool:
        return bool(self._matches(column))

    @property
    def source(self) -> str:
        return self._sheet.source

    def place(self, row: int) -> str:
        """Where a row stands in its file."""
        return self._sheet.place(self._lines[row])

    def take(self, rows: Sequence[int] | np.ndarray) -> Table:
        """Some of the rows, which keep their places."""
        return evolve(self, cells=self._cells[rows], lines=self._lines[rows])

    def name(self, column: str) -> str:
        """The name under which `columns` has this column."""
        return self.columns[self._index(column)]

    def cells(self, column: str) -> list[str]:
        """A column as it is written."""
        cells = self._cells[:, self._index(column)].tolist()
        if UNSAVED_FORMULA in cells:
            raise InputError(
                f"{self.place(cells.index(UNSAVED_FORMULA))}: {column} is a formula with no saved value. "
                "Open the workbook in a spreadsheet and save it again."
            )
        return cells

    def text(self, column: str, default: str | None = None) -> list[str]:
        """A column of names."""
        return [_name(cell) if cell else default or "" for cell in self._filled(column, default is not None)]

    def flags(self, column: str, default: bool | None = None) -> list[bool]:
        """A column of true and false, in any of Excel's languages."""
        flags = []
        for row, cell in enumerate(self._filled(column, default is not None)):
            flag = _FLAGS.get(_name(cell).upper().casefold()) if cell else default
            if flag is None:
                raise InputError(f"{self.place(row)}: {column} is '{cell[:40]}'. Write true or false.")
            flags.append(flag)
        return flags

    def numbers(self, column: str, default: float | None = None) -> np.ndarray:
        """A column of finite numbers, apart from the default, which may be NaN or infinite."""
        cells = self._filled(column, default is not None)
        values = (
            self._parsed(column, frozenset({"", "-"} if default is not None else ())) if any(cells) else None
        )
        if values is None:
            return np.full(len(self), default, dtype=float)
        return values if default is None else np.where(np.isnan(values), default, values)

    def readings(self, column: str) -> np.ndarray:
        """A column of numbers, with NaN where a cell is blank or says that there is no value."""
        return self._parsed(column, numbers.NO_VALUE)

    def sample(self, column: str) -> list[str]:
        """Some filled cells from all over a column, enough to tell what it holds."""
        cells = self._cells[:, self._matches(column)[0]]
        spread = [*cells[:15], *cells[15 :: len(cells) // 24 | 1]]
        for some in (spread, cells):
            filled = (cell.strip() for cell in some if cell.strip().casefold() not in numbers.NO_VALUE)
            if found := list(itertools.islice(filled, 40)):
                return found
        return []

    def is_numeric(self, column: str) -> bool:
        """Whether a column is meant to hold numbers, even if some are miswritten."""
        sample = self.sample(column)
        return 2 * sum(map(_is_quantity, sample)) > len(sample)

    def _matches(self, column: str) -> list[int]:
        exact = [at for at, name in enumerate(self.columns) if name == column]
        return exact or [at for at, name in enumerate(self.columns) if key(name) == key(column)]

    def _index(self, column: str) -> int:
        found = self._matches(column)
        if not found:
            raise InputError(f"{self.source} has no column '{column}'. {suggestion(column, self.columns)}")
        if len(found) > 1:
            raise InputError(f"{self.source} has {len(found)} columns named '{column}'. Rename all but one.")
        return found[0]

    def _filled(self, column: str, may_be_blank: bool) -> list[str]:
        if may_be_blank and column not in self:
            return [""] * len(self)
        cells = [cell.strip() for cell in self.cells(column)]
        if not may_be_blank and "" in cells:
            raise InputError(f"{self.place(cells.index(''))}: {column} is blank. Fill it in.")
        return cells

    def _parsed(self, column: str, no_value: frozenset[str]) -> np.ndarray:
        cells = self.cells(column)
        stored = {} if self._sheet.separator else _stored(cells)
        typed = ["" if row in stored else cell for row, cell in enumerate(cells)] if stored else cells
        decimal = self._decimal or numbers.proven_mark(typed) or self._unproven_mark(column, typed)
        values = numbers.numbers(typed, decimal)
        values[list(stored)] = list(stored.values())
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            cell = cells[row].strip()
            if cell.casefold() not in no_value:
                cure = (
                    f"The decimal mark here is '{decimal}': use one mark throughout, or set `decimal`."
                    if numbers.is_number(cell)
                    else "Write a number alone, with no unit."
                )
                raise InputError(f"{self.place(row)}: {column} is '{cell[:40]}', not a number. {cure}")
        return values

    def _unproven_mark(self, column: str, cells: list[str]) -> str:
        """The decimal mark for a column that does not show it, from the rest of the file."""
        marked = (row for row, cell in enumerate(cells) if "." in cell or "," in cell)
        row = next((row for row in marked if numbers.is_ambiguous(cells[row])), None)
        if row is None:
            return "."
        if len(self._marks) == 1:
            return next(iter(self._marks))
        # Locales that group thousands with a point separate their cells with semicolons or tabs.
        if "." in cells[row] and not self._marks and self._sheet.separator in (",", " ", "|"):
            return "."
        raise InputError(
            f"{self.place(row)}: {column} is '{cells[row].strip()}', where the mark may be for decimals or "
            "for thousands. Set `decimal` to '.' or ','."
        )

    @cached_property
    def _marks(self) -> set[str]:
        typed = ((cell for cell in cells if type(cell) is not StoredNumber) for cells in self._cells[:2000].T)
        return {mark for mark in map(numbers.proven_mark, typed) if mark}


def _is_quantity(cell: str) -> bool:
    unit = cell.lstrip("0123456789.,+- ")
    return numbers.is_number(cell) or cell == UNSAVED_FORMULA or (unit != cell and bool(parse_unit(unit)))


def _stored(cells: list[str]) -> dict[int, float]:
    return {row: float(cell) for row, cell in enumerate(cells) if type(cell) is StoredNumber}


def _name(cell: str) -> str:
    if cell.startswith("'") and _GUARDED.match(cell):
        return cell[1:]
    whole = _WHOLE.fullmatch(cell)
    return whole[1] if whole else unicodedata.normalize("NFC", cell)


def read_table(
    path: Source,
    *,
    required: Sequence[str] = (),
    optional: Sequence[str] | None = None,
    options: TableOptions = TableOptions(),
) -> Table:
    """The table in a file. Where `optional` is given, other columns are noted, or refused as typos."""
    if options.decimal not in (None, ".", ","):
        raise InputError(f"{path.name}: `decimal` is '{options.decimal}'. Set it to '.' or ','.")
    wanted = [*required, *(optional or ())]
    sheet, notes = _best_sheet(path, read_sheets(path, options.sheet, options.encoding), wanted)
    layout = find_layout(sheet, wanted)
    cells = np.full((len(layout.body), len(layout.names)), "", dtype=object)
    for row, at in enumerate(layout.body):
        cells[row, : len(sheet.rows[at])] = sheet.rows[at]
    spelling = {key(name): name for name in wanted}
    columns = [spelling.get(key(name), name) for name in layout.names if name]
    if optional is not None:
        notes += _unknown_columns(sheet.source, columns, wanted)
    if missing := [name for name in required if name not in columns]:
        absent = listed(map(repr, missing))
        raise InputError(f"{sheet.source} has no column {absent}. Its columns are: {listed(columns, 12)}.")
    return Table(
        columns=columns,
        remarks=layout.remarks,
        notes=[*sheet.notes, *notes, *layout.notes],
        sheet=evolve(sheet, rows=[], lines=[]),
        cells=cells[:, [bool(name) for name in layout.names]],
        lines=np.array([sheet.lines[at] for at in layout.body], dtype=int),
        decimal=options.decimal,
    )


def _best_sheet(path: Source, sheets: list[Sheet], wanted: list[str]) -> tuple[Sheet, list[str]]:
    """The first sheet that names the most wanted columns, or where none is wanted the longest."""
    sheets = [sheet for sheet in sheets if sheet.rows]
    if not sheets:
        raise InputError(f"{path.name} is empty.")
    if len(sheets) == 1:
        return sheets[0], []
    best = max(sheets, key=lambda sheet: named_row(sheet, wanted)[0] if wanted else len(sheet.rows))
    return best, [f"{best.source} was read, of {len(sheets)} sheets. Set `sheet` for another."]


def _unknown_columns(source: str, columns: list[str], wanted: list[str]) -> list[str]:
    unknown = [name for name in columns if name not in wanted]
    absent = {key(name): name for name in wanted if name not in columns}
    for name in unknown:
        if near := difflib.get_close_matches(key(name), absent, n=1, cutoff=0.75):
            raise InputError(f"{source} has an unknown column '{name}'. Did you mean '{absent[near[0]]}'?")
    return [f"{source}: columns not used: {listed(unknown)}."] if unknown else []
