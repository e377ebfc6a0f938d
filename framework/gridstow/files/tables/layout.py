"""Where a sheet's table is: below the titles and above the footers."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from attrs import frozen

from gridstow.errors import InputError
from gridstow.files.tables.numbers import is_number
from gridstow.files.tables.sheets import Sheet
from gridstow.files.tables.units import unit_in

_SEARCHED_ROWS = 200
_STAMP = re.compile(
    r"([^\W\d]{2,10}\.?,? )?"
    r"(\d{1,4} ?[-/.年] ?\d{1,2} ?[-/.月] ?\d|\d{1,2}:\d\d|\d{8}[:T _]\d|\d{1,2}/\d{1,2} +\d"
    r"|\d{1,4}\.?[- /]?[^\W\d]{3,10}\.?[- /,]*\d\d|[^\W\d]{3,10}\.? \d{1,2},? \d{4})"
)
_TOTAL = re.compile(
    r"(grand )?(totals?|totale|totaal|sum|summe|summa|suma|somme|gesamt|razem|итого|合计|合計|average|mean"
    r"|min(imum)?|max(imum)?)\W*",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[\[(].*[\])]|[-%$€£]|units?|p\.?u\.?|[kM]?(Wh?|VAr?|var|V|A|Ω|ohms?)|°?C|\S+ ?/ ?([kM]Wh|m2|m²|s|km)",
    re.IGNORECASE,
)


@frozen(kw_only=True)
class Layout:
    names: list[str]
    body: list[int]  # indices into the sheet's rows
    remarks: list[str]  # the lines around the table, which may explain its columns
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
    counts = [len(keys & {key(cell) for cell in row}) for row in sheet.rows[: _SEARCHED_ROWS * bool(keys)]]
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
        names, first = [""] * max(map(len, rows)), 0
        notes.append(f"{sheet.source} has no header, so its columns are numbered.")
    else:
        names, first = _names(rows, header, by_shape=not named)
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
    for at in body:
        if len(rows[at]) > len(names):
            raise InputError(
                f"{sheet.place(sheet.lines[at])} has {len(rows[at])} cells, but the header has {len(names)}. "
                "Name every column, and put quotes around a value that holds the separator."
            )
    around = [" ".join(rows[at]).strip() for at in (*range(header), *sorted(remarks))]
    used = [at for at, name in enumerate(names) if name or any(_cell(rows[row], at) for row in body)]
    names = [name or (f"column {at + 1}" if at in used else "") for at, name in enumerate(names)]
    return Layout(names=names, body=body, remarks=around, notes=notes)


def _cell(row: list[str], at: int) -> str:
    return row[at].strip() if at < len(row) else ""


def _shape(rows: list[list[str]]) -> list[str]:
    """The usual kind of each cell, judged from rows spread over the sheet."""
    sample = rows[len(rows) // 3 :: max(1, len(rows) // 60)]
    sample = [row for row in sample if any(kind(cell) in ("stamp", "number") for cell in row)] or sample
    width = Counter(map(len, sample)).most_common(1)[0][0]
    return [Counter(kind(_cell(row, at)) for row in sample).most_common(1)[0][0] for at in range(width)]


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


def _names(rows: list[list[str]], header: int, by_shape: bool) -> tuple[list[str], int]:
    """The columns' names, joined with a row of groups above or of units below, and the row after them."""
    names = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in rows[header]]
    names[0] = names[0].lstrip("# ")
    if by_shape and header and len(rows[header - 1]) > 1 and (len(set(names)) < len(names) or not all(names)):
        group = ""
        for at, name in enumerate(names):
            group = _cell(rows[header - 1], at) or group
            names[at] = f"{group} {name}".strip()
    if header + 1 == len(rows) or not _is_units(rows[header + 1]):
        return names, header + 1
    if by_shape:
        units = [_cell(rows[header + 1], at).strip("[]()") for at in range(len(names))]
        names = [
            name if unit in ("", "-") or unit_in(name) else f"{name} [{unit}]"
            for name, unit in zip(names, units, strict=True)
        ]
    return names, header + 2


def _is_units(row: list[str]) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    units = [cell for cell in cells if _UNIT.fullmatch(cell)]
    # A lone letter, such as A, is as likely the name of a bus.
    telling = any(len(unit) > 1 or not unit.isalpha() for unit in units) and 2 * len(units) >= len(cells)
    return telling and all(kind(cell) == "text" for cell in cells)


def _is_rule(row: list[str]) -> bool:
    return row[-1].strip()[:3] in ("---", "===", "```") and not "".join(row).strip("-=+:` ")


def _is_remark(row: list[str]) -> bool:
    """A comment line. A row whose first name starts with # still has numbers beside it."""
    return row[0].startswith(("#", "//")) and not any(is_number(cell) for cell in row[1:])


def _is_footer(row: list[str], shape: list[str], dated: bool) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    if _TOTAL.fullmatch(cells[0]):
        return True
    if dated and "stamp" in shape:
        return kind(_cell(row, shape.index("stamp"))) in ("", "text")
    prose = " " in cells[0] or cells[0].endswith(":")
    return prose and "number" in shape and not any(is_number(cell) for cell in cells)
