"""Where a sheet's table is: below the titles and above the footers."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from attrs import frozen

from gridstow.errors import InputError
from gridstow.files.tables.cells import Sheet
from gridstow.files.tables.numbers import is_number
from gridstow.files.tables.units import any_unit, split_unit, unit_in

_SEARCHED_ROWS, _SEARCHED_COLUMNS = 200, 100
_STAMP = re.compile(
    r"([^\W\d]{2,10}\.?,? )?"
    r"(\d{1,4} ?[-/.年] ?\d{1,2} ?[-/.月] ?\d|\d{1,2}:\d\d|\d{8}[:T _]\d|\d{1,2}/\d{1,2} +\d"
    r"|\d{1,4}\.?[- /]?[^\W\d]{3,10}\.?[- /,]*\d\d|[^\W\d]{3,10}\.? \d{1,2},? (\d{4}|\d\d?:\d\d))"
)
_TOTAL = re.compile(
    r"(grand )?(totals?|totale|totaal|sum|summe|summa|suma|somme|gesamt|razem|итого|合计|合計|average|mean"
    r"|min(imum)?|max(imum)?)\W*",
    re.IGNORECASE,
)
UNIT_LABEL = re.compile(
    r"(.*?)(units?|uom|einheit(en)?|unit[ée]s?|unit[àa]|unidad(e|es)?|eenheid|enhet|jednostka|单位)"
    r"(ofmeasure(ment)?|demesure|demedida|dimisura)?"
)
_UNIT = re.compile(
    r"[\[(].*[\])]|[-%$€£]|units?|p\.?u\.?|[kM]?(Wh?|VAr?|var|V|A|Ω|ohms?)|°?C|\S+ ?/ ?([kM]Wh|m2|m²|s|km)",
    re.IGNORECASE,
)


class Heading(NamedTuple):
    """What stands above one column."""

    name: str
    at: int
    parts: tuple[str, ...] = ()  # the header's own cells, where the name is joined from several
    beneath: str = ""  # in a row of units


@frozen(kw_only=True)
class Layout:
    headings: list[Heading]
    body: list[int]  # indices into the sheet's rows
    around: list[int]  # titles, comments and footers, which may explain the columns
    notes: list[str]


def key(name: str) -> str:
    """A column's name without what people vary: case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def kind(cell: str) -> str:
    """One of "stamp", "number", "text", and "" for a blank."""
    cell = cell.strip()
    if not cell:
        return ""
    return "number" if is_number(cell) else "stamp" if _STAMP.match(cell) else "text"


def named_row(sheet: Sheet, wanted: Sequence[str]) -> tuple[int, int]:
    """How many of the wanted columns the best row names, and which row that is."""
    keys = {key(name) for name in wanted}
    head = sheet.rows[: _SEARCHED_ROWS * bool(keys)]
    counts = [len(keys & {key(cell) for cell in row if cell and not cell[0].isdigit()}) for row in head]
    return (max(counts), counts.index(max(counts))) if counts else (0, 0)


def find_layout(sheet: Sheet, wanted: Sequence[str]) -> Layout:
    """Find the header by the wanted names, or failing that by the shape of the rows."""
    rows = sheet.rows
    if not rows:
        raise InputError(f"{sheet.source} is empty.")
    shape = _shape(rows)
    named, header = named_row(sheet, wanted)
    if not named:
        header = _header_by_shape(rows, shape)
    notes = []
    if header < 0:
        headings, first = [Heading("", at) for at in range(max(map(len, rows)))], 0
        notes.append(f"{sheet.source} has no header, so its columns are numbered.")
    else:
        headings, first = _headings(sheet, header, len(shape), set(map(key, wanted)) if named else set())
    title = rows[header] if header >= 0 else None
    body = [at for at in range(first, len(rows)) if rows[at] != title and not _is_rule(rows[at])]
    remarks = {at for at in body if _is_remark(rows[at])}
    body = [at for at in body if at not in remarks]
    while body and _is_footer(rows[body[-1]], shape, dated=not named):
        remarks.add(body.pop())
    if remarks:
        start = min(remarks)
        notes.append(
            f"{sheet.place(sheet.lines[start])}: '{' '.join(rows[start]).strip()[:40]}' "
            + (f"and {len(remarks) - 1} more lines are" if len(remarks) > 1 else "is")
            + " left out as a remark or total."
        )
    body = _without_margin(sheet, body, len(headings), notes)
    blank = {at for name, at, *_ in headings if not name}
    used = {at for row in body for at, cell in enumerate(rows[row]) if cell.strip()} if blank else set()
    headings = [
        own._replace(name=own.name or f"column {own.at + 1}")
        for own in headings
        if own.name or own.at in used
    ]
    return Layout(headings=headings, body=body, around=[*range(header), *sorted(remarks)], notes=notes)


def _without_margin(sheet: Sheet, body: list[int], width: int, notes: list[str]) -> list[int]:
    """A cell that a blank sets apart from the table is a stray. One that touches it has shifted its row."""
    wide = [at for at in body if len(sheet.rows[at]) > width]
    for at in wide:
        if sheet.rows[at][width].strip():
            raise InputError(
                f"{sheet.place(sheet.lines[at])} has {len(sheet.rows[at])} cells, but the header has "
                f"{width}. Name every column, and put quotes around a value that holds the separator."
            )
    if not wide:
        return body
    stray = sheet.rows[wide[0]][-1].strip()[:40]
    notes.append(f"{sheet.place(sheet.lines[wide[0]])}: '{stray}' is left out, like all beside the table.")
    return [at for at in body if len(sheet.rows[at]) <= width or "".join(sheet.rows[at][:width]).strip()]


def _cell(row: list[str], at: int) -> str:
    return row[at].strip() if at < len(row) else ""


def _shape(rows: list[list[str]]) -> list[str]:
    """The usual kind of each cell, judged from rows spread over the sheet."""
    sample = rows[len(rows) // 3 :: max(1, len(rows) // 60)]
    sample = [row for row in sample if any(kind(cell) in ("stamp", "number") for cell in row)] or sample
    width = Counter(map(len, sample)).most_common(1)[0][0]
    columns = range(min(width, _SEARCHED_COLUMNS))
    usual = [Counter(kind(_cell(row, at)) for row in sample).most_common(1)[0][0] for at in columns]
    return usual + [""] * (width - len(usual))


def _anchor(shape: list[str]) -> int | None:
    """The column that best tells data from the text around it."""
    return next((shape.index(sort) for sort in ("stamp", "number") if sort in shape), None)


def _header_by_shape(rows: list[list[str]], shape: list[str]) -> int:
    """The last full row of names above the first row of data, or -1 if there is none."""
    anchor = _anchor(shape)
    head = rows[:_SEARCHED_ROWS]
    if anchor is not None:
        header = None
        for at, row in enumerate(head):
            if kind(_cell(row, anchor)) == shape[anchor]:
                if header is not None:
                    return header
            elif len(row) >= len(shape) and not _is_rule(row):
                beneath = header == at - 1 and _is_units(row)
                header = header if beneath or (header is not None and _is_remark(row)) else at
        if header is None and kind(_cell(rows[0], anchor)) == shape[anchor]:
            return -1
    return next((at for at, row in enumerate(head) if len(row) >= len(shape)), 0)


def _headings(sheet: Sheet, header: int, width: int, known: set[str]) -> tuple[list[Heading], int]:
    """The columns' names, joined with a row of groups above or of units below, and the row after them."""
    rows, by_shape = sheet.rows, not known
    own = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in rows[header]]
    own[0] = own[0].lstrip("# ")
    headings = [Heading(name, at) for at, name in enumerate(own)]
    if by_shape and header and sheet.lines[header - 1] == sheet.lines[header] - 1:
        headings = _grouped(headings, rows[header - 1], width)
    for row in rows[:header]:
        if len(row) == len(headings) > 2 and UNIT_LABEL.fullmatch(key(row[0])):  # a row of units above
            headings = [own._replace(beneath=row[own.at].strip()) if own.at else own for own in headings]
    if header + 1 == len(rows) or not _is_second_header(rows[header + 1]):
        return headings, header + 1
    headings += [Heading("", at) for at in range(len(headings), len(rows[header + 1]))]
    for at, heading in enumerate(headings):
        below = _cell(rows[header + 1], at)
        name, parts, bare = heading.name, (*heading.parts, heading.name), below.strip("[]()")
        if bare in ("", "-"):
            continue
        if not any_unit(bare) and (spanned := split_unit(below)[1]):
            parts, bare = (*parts, below), spanned.name
            name = name if key(name) in known else f"{name} {below}".strip()
        elif by_shape and not unit_in(name):
            name = f"{name} [{bare}]".strip()
        headings[at] = Heading(name, at, parts, bare)
    return headings, header + 2


def _grouped(headings: list[Heading], above: list[str], width: int) -> list[Heading]:
    """Names under the groups that span them, if that fills in blank names or tells equal ones apart."""
    joined, group = [], ""
    for name, at, *_ in headings:
        group = _cell(above, at) or (group if at < width or name else "")
        joined.append(Heading(f"{group} {name}".strip(), at, (_cell(above, at), name)))

    def distinct(some: list[Heading]) -> int:
        return len({own.name for own in some if own.name and own.at < max(width, len(above))})

    return joined if len(above) > 1 and distinct(joined) > distinct(headings) else headings


def _is_units(row: list[str]) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    units = [cell for cell in cells if _UNIT.fullmatch(cell) or any_unit(cell)]
    # A lone letter, such as A, is as likely the name of a bus.
    telling = any(len(unit) > 1 or not unit.isalpha() for unit in units) and 2 * len(units) >= len(cells)
    return telling and all(kind(cell) == "text" for cell in cells)


def _is_second_header(row: list[str]) -> bool:
    """Below a header: units alone, or with the names of the columns that a group spans."""
    cells = [cell for cell in row if cell.strip()]
    spans = not row[0].strip() and all(kind(cell) == "text" and split_unit(cell)[1] for cell in cells)
    return spans or _is_units(row)


def _is_rule(row: list[str]) -> bool:
    return row[-1].strip()[:3] in ("---", "===", "```") and not "".join(row).strip("-=+:` ")


def _is_remark(row: list[str]) -> bool:
    """A comment line. A row whose first name starts with # still has numbers beside it."""
    return row[0].startswith(("#", "//")) and not any(is_number(cell) for cell in row[1:])


def is_total(row: list[str]) -> bool:
    return bool(_TOTAL.fullmatch(next(cell.strip() for cell in row if cell.strip())))


def _is_footer(row: list[str], shape: list[str], dated: bool) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    if is_total(row):
        return True
    if dated and "stamp" in shape:
        return kind(_cell(row, shape.index("stamp"))) in ("", "text")
    prose = " " in cells[0] or cells[0].endswith(":")
    return prose and "number" in shape and not any(is_number(cell) for cell in cells)
