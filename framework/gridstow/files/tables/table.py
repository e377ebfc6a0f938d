"""Tables from CSV, other delimited text and Excel, as people and spreadsheets save them."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Literal

import numpy as np
from attrs import evolve, frozen

from gridstow.errors import InputError, is_slip, listed, suggestion
from gridstow.files.tables import numbers
from gridstow.files.tables.blocks import joined_blocks
from gridstow.files.tables.cells import UNSAVED_FORMULA, Sheet, StoredNumber, check_cells
from gridstow.files.tables.layout import UNIT_LABEL, Heading, Layout, find_layout, key, named_row
from gridstow.files.tables.nem12 import is_nem, nem12_table
from gridstow.files.tables.remarks import Remark, read_remarks
from gridstow.files.tables.sheets import Source, read_sheets, sheet_names
from gridstow.files.tables.units import any_unit, parse_unit, split_unit

__all__ = ["Table", "TableOptions", "as_text", "open_table", "read_table", "sheet_names", "unused_columns"]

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

    headings: list[Heading]
    remarks: list[Remark]
    notes: list[str]
    _sheet: Sheet
    _cells: np.ndarray
    _lines: np.ndarray
    _decimal: str | None
    _by_parts: bool  # whether a part of a name finds its column too

    def __len__(self) -> int:
        return len(self._lines)

    def __contains__(self, column: str) -> bool:
        return bool(self._matches(column))

    @cached_property
    def columns(self) -> list[str]:
        return [heading.name for heading in self.headings]

    @property
    def source(self) -> str:
        return self._sheet.source

    @property
    def side_columns(self) -> list[str]:
        return self._sheet.side_columns

    def place(self, row: int) -> str:
        """Where a row stands in its file."""
        return self._sheet.place(self._lines[row])

    def take(self, rows: Sequence[int] | np.ndarray) -> Table:
        """Some of the rows, which keep their places."""
        return evolve(self, cells=self._cells[rows], lines=self._lines[rows])

    def name(self, column: str) -> str:
        """The name under which `columns` has this column."""
        return self.columns[self._index(column)]

    def heading(self, column: str) -> Heading:
        return self.headings[self._index(column)]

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
        cells = self._filled(column, default is not None)
        names = {cell: _name(cell) if cell else default or "" for cell in set(cells)}
        return [names[cell] for cell in cells]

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
        if column not in self._numeric:
            sample = self.sample(column)
            self._numeric[column] = 2 * sum(map(_is_quantity, sample)) > len(sample)
        return self._numeric[column]

    @cached_property
    def _numeric(self) -> dict[str, bool]:
        return {}

    def holds_flags(self, column: str) -> bool:
        return all(_name(cell).upper().casefold() in _FLAGS for cell in self.sample(column))

    def _matches(self, column: str) -> list[int]:
        exact, loose, partly = self._spellings
        return exact.get(column) or loose.get(key(column)) or partly.get(key(column), [])

    @cached_property
    def _spellings(self) -> list[dict[str, list[int]]]:
        """The columns by their names, by the keys of those, and by the keys of the names' parts."""
        found: list[dict[str, list[int]]] = [{}, {}, {}]
        for at, (name, _, parts, _) in enumerate(self.headings):
            stems = {key(stem) for part in (name, *parts) for stem in (part, re.sub(r"[\[(].*", "", part))}
            stems.add(key(split_unit(name)[0]))
            for places, spellings in zip(
                found, ([name], [key(name)], stems if self._by_parts else ()), strict=True
            ):
                for spelling in spellings:
                    places.setdefault(spelling, []).append(at)
        return found

    def _index(self, column: str) -> int:
        found = self._matches(column)
        if not found:
            raise InputError(f"{self.source} has no column '{column}'. {suggestion(column, self.columns)}")
        if len(found) > 1:
            names = dict.fromkeys(self.columns[at] for at in found)
            cure = f"Name one of: {listed(names, 20)}." if len(names) > 1 else "Rename all but one."
            raise InputError(f"{self.source} has {len(found)} columns named '{column}'. {cure}")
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
    if numbers.is_number(cell) or cell == UNSAVED_FORMULA:
        return True
    unit = cell.lstrip("0123456789.,+- ")
    return unit != cell and bool(parse_unit(unit))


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
    wanted = [*required, *(optional or ())]
    table = open_table(path, wanted, options)
    if optional is not None:
        table = evolve(table, notes=[*table.notes, *unused_columns(table, wanted, wanted)])
    if missing := [name for name in required if name not in table.columns]:
        absent, columns = listed(map(repr, missing)), listed(table.columns, 12)
        raise InputError(f"{table.source} has no column {absent}. Its columns are: {columns}.")
    for name, _, _, beneath in (own for own in table.headings if own.name in wanted):
        named, below = split_unit(name)[1], any_unit(beneath)
        if named and below and named != below:
            raise InputError(
                f"{table.source}: {name} is {named.name} by its name, but {below.name} by the row of units. "
                f"Give it in {named.name}."
            )
    return table


def open_table(
    path: Source, known: Sequence[str], options: TableOptions, most_rows: int | None = None
) -> Table:
    """The table with whatever columns it has. Those that are `known` help to find it, and are spelled so."""
    if options.decimal not in (None, ".", ","):
        raise InputError(f"{path.name}: `decimal` is '{options.decimal}'. Set it to '.' or ','.")
    sheets = read_sheets(path, options.sheet, options.encoding, most_rows=most_rows)
    sheet, notes = _best_sheet(path, sheets, known)
    if not known and is_nem(sheet):
        sheet = nem12_table(sheet)
    layout = find_layout(sheet, known)
    if not known and (joined := joined_blocks(sheet, layout)):
        sheet, layout = joined, find_layout(joined, known)
    spelling = {key(name): name for name in known}
    headings = [own._replace(name=spelling.get(key(own.name), own.name)) for own in layout.headings]
    return Table(
        headings=headings if known else _told_apart(headings),
        remarks=read_remarks(sheet, layout.around),
        notes=[*sheet.notes, *notes, *layout.notes],
        sheet=evolve(sheet, rows=[], lines=[]),
        cells=_body(sheet, layout),
        lines=np.array(sheet.lines, dtype=int)[layout.body],
        decimal=options.decimal,
        by_parts=not known,
    )


def _body(sheet: Sheet, layout: Layout) -> np.ndarray:
    check_cells(len(layout.body) * len(layout.headings), sheet.source)
    cells = np.empty((len(layout.body), len(layout.headings)), dtype=object, order="F")
    for start in range(0, len(cells), 256):  # a few rows at a time stay in the processor's cache
        rows = [sheet.rows[at] for at in layout.body[start : start + 256]]
        for column, (_, at, *_) in enumerate(layout.headings):
            cells[start : start + 256, column] = [row[at] if at < len(row) else "" for row in rows]
    return cells


def _told_apart(headings: list[Heading]) -> list[Heading]:
    """Columns of one name are numbered from the left."""
    counts = Counter(own.name for own in headings)
    seen: Counter[str] = Counter()
    numbered = []
    for own in headings:
        seen[own.name] += 1
        name = f"{own.name} #{seen[own.name]}"
        numbered.append(
            own._replace(name=name, parts=(*own.parts, own.name)) if counts[own.name] > 1 else own
        )
    return numbered


def _best_sheet(path: Source, sheets: list[Sheet], wanted: Sequence[str]) -> tuple[Sheet, list[str]]:
    """The first sheet that names the most wanted columns, or where none is wanted the longest."""
    sheets = [sheet for sheet in sheets if sheet.rows]
    if not sheets:
        raise InputError(f"{path.name} is empty.")
    if len(sheets) == 1:
        return sheets[0], []
    best = max(sheets, key=lambda sheet: named_row(sheet, wanted)[0] if wanted else len(sheet.rows))
    return best, [f"{best.source} was read, of {len(sheets)} sheets. Set `sheet` for another."]


def unused_columns(
    table: Table, used: Collection[str], known: Sequence[str], met: Collection[str] = ()
) -> list[str]:
    """A note on the other columns. A slip for a known column that is not yet `met` is refused."""
    unused = [name for name in table.columns if name not in used and not UNIT_LABEL.fullmatch(key(name))]
    absent = [name for name in known if name not in table.columns and name not in met]
    for name, meant in itertools.product(unused[:200], absent):
        (stem, unit), (meant_stem, meant_unit) = split_unit(name), split_unit(meant)
        if is_slip(name, meant):
            raise InputError(f"{table.source} has an unknown column '{name}'. Did you mean '{meant}'?")
        if unit and meant_unit and unit != meant_unit and key(stem) == key(meant_stem):
            raise InputError(
                f"{table.source}: '{name}' is in {unit.name}. Convert it to {meant_unit.name}, as '{meant}'."
            )
    return [f"{table.source}: columns not used: {listed(unused)}."] if unused else []
