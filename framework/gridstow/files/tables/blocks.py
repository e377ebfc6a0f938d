"""A download that comes in blocks, such as one for each day and register, as one ordinary table."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from attrs import evolve

from gridstow.errors import listed
from gridstow.files.tables.cells import Sheet, check_cells
from gridstow.files.tables.layout import Layout, is_total, key, kind
from gridstow.files.tables.numbers import is_number

_DATE = re.compile(
    r"\b(\d{1,4}([-/.])\d\d?\2\d{1,4}|\d\d?\.? [^\W\d]{3,10}\.? \d{4}|[^\W\d]{3,10}\.? \d\d?, \d{4})\b"
)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_MOST_COLUMNS = 200


class _Block(NamedTuple):
    title: str
    header: list[str]
    rows: list[int]


def joined_blocks(sheet: Sheet, layout: Layout) -> Sheet | None:
    """None unless titles or other headers part the rows of a table with a column of times.

    Blocks with other headers become columns beside those of the first. A date that only the titles have
    becomes the column `date`, and what else tells the titles apart becomes the column `block`.
    """
    if not layout.body:
        return None
    kinds = list(map(kind, sheet.rows[layout.body[-1]]))
    anchor = kinds.index("stamp") if "stamp" in kinds else 0
    # This first look passes over most rows of data at no cost.
    doubtful = (
        row for row in map(sheet.rows.__getitem__, layout.body) if not _starts_with_digit(row, anchor)
    )
    if all(_is_data(_moved(row, anchor)) for row in doubtful):
        return None
    sheet = evolve(sheet, rows=[_moved(row, anchor) for row in sheet.rows])
    rows, header = sheet.rows, _moved([own.name for own in layout.headings], anchor)
    first = next((at for at in layout.body[:2] if _is_data(rows[at])), None)
    if not first or layout.headings[-1].at != len(header) - 1:
        return None
    own_header = max((at for at in range(layout.body[0]) if len(rows[at]) >= len(header)), default=0)
    title = first - 1 if first > layout.body[0] else own_header - 1
    if any(map(is_number, rows[own_header])) or (first > layout.body[0] and not _is_dated_title(rows[title])):
        return None
    blocks = [_Block(" ".join(rows[title]) if title >= 0 else "", header, [])]
    between: list[int] = []
    for at in range(first, layout.body[-1] + 1):
        if not _is_data(rows[at]):
            between.append(at)
            continue
        if between:
            if (block := _block_after(sheet, between, blocks[-1], rows[own_header], header)) is None:
                return None
            blocks.append(block)
            between = []
        blocks[-1].rows.append(at)
    return _table(sheet, blocks, own_header)


def _starts_with_digit(row: list[str], anchor: int) -> bool:
    return len(row) > max(anchor, 1) and row[anchor][:1].isdigit()


def _moved(row: list[str], anchor: int) -> list[str]:
    """With the cell of the times first."""
    return [row[anchor], *row[:anchor], *row[anchor + 1 :]] if 0 < anchor < len(row) else row


def _is_data(row: list[str]) -> bool:
    """A date that stands alone is a title."""
    return kind(row[0]) == "stamp" and (len(row) > 1 or ":" in row[0])


def _block_after(
    sheet: Sheet, between: list[int], before: _Block, first_header: list[str], names: list[str]
) -> _Block | None:
    """The block that some rows of text start. None if they may as well be damaged rows of data."""
    rows = [sheet.rows[at] for at in between if not is_total(sheet.rows[at])]
    if not rows:
        return before._replace(rows=[])
    *titles, last = rows
    is_set_off = bool(titles) or sheet.lines[between[-1]] - sheet.lines[between[0] - 1] > 1
    is_header = (
        len(last) > 1 and all(kind(cell) == "text" for cell in last) and not _DATE.search(" ".join(last))
    )
    is_first = list(map(key, last)) == list(map(key, first_header))
    if is_header and (is_set_off or is_first):
        header = names if is_first else [cell.strip() for cell in last]
        return _Block(" ".join(titles[-1]) if titles else before.title, header, [])
    return _Block(" ".join(last), before.header, []) if _is_dated_title(last) else None


def _is_dated_title(row: list[str]) -> bool:
    return bool(_DATE.search(" ".join(row))) and not any(map(is_number, row))


def _table(sheet: Sheet, blocks: list[_Block], header_at: int) -> Sheet | None:
    names = list(dict.fromkeys(name for own in blocks for name in own.header[1:]))
    dates = [found[0] if (found := _DATE.search(own.title)) else "" for own in blocks]
    needs_dates = bool(_TIME_OF_DAY.match(sheet.rows[blocks[0].rows[0]][0].strip()))
    has_twin_columns = any(len(set(own.header[1:])) < len(own.header) - 1 for own in blocks)
    if has_twin_columns or len(names) > _MOST_COLUMNS or (needs_dates and not all(dates)):
        return None
    labels = [_DATE.sub("", own.title).strip(' ",:;-') for own in blocks]
    # Labels count only where they part blocks of one header, as those of two meters do.
    headers = {tuple(own.header[1:]) for own in blocks}
    has_labels = len(
        {(tuple(own.header[1:]), label) for own, label in zip(blocks, labels, strict=True)}
    ) > len(headers)
    front = ["date"] * needs_dates + blocks[0].header[:1] + ["block"] * has_labels
    check_cells(sum(len(own.rows) for own in blocks) * (len(front) + len(names)), sheet.source)
    joined: dict[tuple[tuple[str, ...], int], tuple[int, list[str]]] = {}
    seen: Counter[tuple[tuple[str, ...], tuple[str, ...]]] = Counter()
    for block, date, label in zip(blocks, dates, labels, strict=True):
        columns = tuple(block.header[1:])
        places = [len(front) + names.index(name) for name in columns]
        for at in block.rows:
            stamp, *values = sheet.rows[at]
            if len(values) > len(places):
                return None
            when = (date,) * needs_dates + (stamp,) + (label,) * has_labels
            seen[when, columns] += 1  # the hour that clocks repeat stands twice
            _, row = joined.setdefault(
                (when, seen[when, columns]), (sheet.lines[at], [*when, *[""] * len(names)])
            )
            for place, value in zip(places, values, strict=False):
                row[place] = value
    main = blocks[0].header[1:]
    note = f"{sheet.source} comes in {len(blocks)} blocks, which are joined."
    if others := [name for name in names if name not in main]:
        note += f" Those of {listed(others)} are columns of their own: see `column`."
    return evolve(
        sheet,
        rows=[*sheet.rows[:header_at], front + names, *(row for _, row in joined.values())],
        lines=[*sheet.lines[: header_at + 1], *(line for line, _ in joined.values())],
        notes=[*sheet.notes, note],
        side_columns=others,
    )
