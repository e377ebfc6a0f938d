"""Picking the rows of one series from a table that holds several below each other."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from gridstow.errors import InputError, listed, suggestion
from gridstow.files.series.options import several
from gridstow.files.series.time_columns import TimeColumns
from gridstow.files.tables.table import Table

Where = Mapping[str, str | Sequence[str]]
_MOST_VALUES = 50


def picked(table: Table, where: Where) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have one of the values in each column, and a number for the register of each."""
    rows, registers = np.arange(len(table)), np.zeros(len(table), dtype=int)
    spellings: dict[str, list[str]] = {}
    for column, values in where.items():
        spellings.setdefault(table.name(column), []).extend(several(values))
    for column, given in spellings.items():
        codes, cells = pd.factorize(np.array(table.text(column, ""), dtype=object)[rows])
        wanted = list(dict.fromkeys(value.strip().casefold() for value in several(given)))
        if not wanted:
            raise InputError(f"{table.source}: `where` gives {column} no value. Give it one, or a list.")
        found = np.array(
            [wanted.index(cell.casefold()) if cell.casefold() in wanted else -1 for cell in cells]
        )
        for value in several(given):
            if wanted.index(value.strip().casefold()) not in found:
                hint = suggestion(value, cells)
                raise InputError(
                    f"{table.source} has no row `where` {table.name(column)} is '{value}'. {hint}"
                )
        kept = found[codes] >= 0
        rows, registers = rows[kept], (registers * len(wanted) + found[codes])[kept]
    return rows, np.unique(registers, return_inverse=True)[1]


def telling_column(table: Table, clock: np.ndarray, skipped: Collection[str]) -> str | None:
    """The `where` that parts the rows of equal time best, as the cure for them."""
    times = pd.factorize(clock[:: len(clock) // len(table)])[0]
    best, fewest = None, (len(table) - times.max() - 1, 0)
    for name in (name for name in table.columns[:200] if name not in skipped):
        codes, cells = pd.factorize(np.array(table.text(name, ""), dtype=object))
        repeats = len(table) - len(np.unique(times * len(cells) + codes))
        # A measurement parts the rows too, but has no value that lasts through the table's time.
        if np.bincount(codes).max() >= (times.max() + 1) / 4 and (repeats, len(cells)) < fewest:
            best, fewest = (name, cells), (repeats, len(cells))
    if best is None:
        return None
    return f"Set `where` to pick one {best[0]} of: {listed(best[1])}. Several are joined."


def filling_rows(whole: Table, times: TimeColumns, where: Where) -> str | None:
    """The `where` that also has the rows which take turns with those picked, as the cure for gaps."""
    names = [name for name in (times.date, times.time, *times.parts.values()) if name]
    for column, given in where.items():
        others = whole.take(picked(whole, {name: own for name, own in where.items() if name != column})[0])
        moments = pd.MultiIndex.from_arrays([others.cells(name) for name in names]).factorize()[0]
        own = np.isin(moments, moments[picked(others, {column: given})[0]])
        cells = np.array(others.text(column, ""), dtype=object)
        overlap = pd.Series(own).groupby(cells, sort=False).mean()
        if turns := list(overlap.index[overlap < 0.1][:_MOST_VALUES]):
            likeliest = difflib.get_close_matches(several(given)[0], turns, n=1, cutoff=0)[0]
            return (
                f"Other rows have those times, such as {whole.name(column)} '{likeliest}'. "
                "Give `where` each register that belongs to the series."
            )
    return None
