"""CSV and other delimited text as a sheet."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterator

from gridstow.errors import InputError
from gridstow.files.tables.cells import MAX_CELLS, Sheet, check_cells, filled

_LINE = re.compile(r".+")
_TITLE_LINES = 1000


class TooLong(InputError):
    """More rows than the caller has a use for."""


def text_sheet(name: str, text: str, notes: list[str], head: int | None, most_rows: int | None) -> Sheet:
    """With `head`, only so many lines of it."""
    if re.match(r"\s*(<[?!a-zA-Z]|[{\[]\s*[{\[\"]|%PDF)", text):
        raise InputError(f"{name} is a web page, XML, JSON or PDF, not a table. Export it as CSV or .xlsx.")
    first = [line[0] for line in itertools.islice(_LINE.finditer(text), head or 400)]
    declared = re.fullmatch(r'"?sep=([^"\w])"?[,;\s]*', first[0], re.IGNORECASE)
    separator = declared[1] if declared else _separator([line for line in first if line.strip()] or [""])
    if not head:
        _check_size(name, text, separator, most_rows or MAX_CELLS)
    lines = first if head else text.split("\n")
    if declared:
        lines[lines.index(first[0])] = ""
    return Sheet(
        source=name, separator=separator, notes=notes, **filled(_split(lines, separator, name), name)
    )


def _check_size(name: str, text: str, separator: str, most_rows: int) -> None:
    """Count before splitting, which takes twenty times the memory."""
    rows = text.count("\n")
    if rows <= most_rows and rows + text.count(separator) <= MAX_CELLS:
        return
    rows = cells = start = 0
    while start < len(text):
        end = text.find("\n", start + 1_000_000) + 1 or len(text)
        # A spreadsheet pads every row out to the last cell that was ever touched.
        padding = separator + " "
        lines = [kept for line in text[start:end].split("\n") if (kept := line.rstrip(padding))]
        joined, start = "\n".join(lines), end
        rows += len(lines)
        cells += len(joined.split()) if separator == " " else len(lines) + joined.count(separator)
        check_cells(cells, name)
        if rows > most_rows + _TITLE_LINES:
            raise TooLong(f"{name} has more than {most_rows:,} rows")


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
    unpadded = (line + "\n" if '"' in line else line.rstrip(separator) + "\n" for line in lines)
    reader = csv.reader(unpadded, delimiter=separator, skipinitialspace=True)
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
