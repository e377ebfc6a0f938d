"""The unit that a file states for a column, wherever it does so, or the conflict between two places."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from gridstow.errors import InputError, listed
from gridstow.files.tables.layout import UNIT_LABEL, key
from gridstow.files.tables.numbers import is_number
from gridstow.files.tables.remarks import Remark, phrases
from gridstow.files.tables.table import Table
from gridstow.files.tables.units import KW, PER_KWH, Unit, any_unit, split_unit

_WORD = re.compile(r"[^\s,;:()\[\]\"'{}=]+")
_OF_ALL = re.compile(r"\b(all|values|prices)\b", re.IGNORECASE)

# Whether a unit can be a column's, given the words that a title says it of.
Fits = Callable[[str, Unit, str], bool]


class Claim(NamedTuple):
    unit: Unit
    where: str


class Stated(NamedTuple):
    """What is said of one column: by itself, and by titles that do not name it."""

    column: str
    own: list[Claim]
    general: list[Claim]

    def settled(self, source: str, cure: str, notes: list[str]) -> Unit | None:
        """The one unit. `cure` is for a conflict."""
        own, general = _distinct(self.own), _distinct(self.general)
        if len(own) == 1 and len(general) == 1 and own[0].unit != general[0].unit:
            if (
                own[0].unit.target == general[0].unit.target
                and own[0].unit.per_step == general[0].unit.per_step
            ):
                own += general
            else:
                notes.append(f"{source}: {self.column} is {_both(own + general)}. The first is used.")
        if len(own) > 1:
            raise InputError(f"{source}: {self.column} is {_both(own)}. {cure}")
        if own:
            return own[0].unit
        if len(general) > 1:
            notes.append(f"{source}: {self.column} may be {_both(general, 'or')}, so neither is used. {cure}")
        elif general:
            unit, where = general[0]
            notes.append(f"{source}: the unit {unit.name} is taken from {where.removeprefix('by ')}.")
            return general[0].unit
        return None


def _distinct(claims: list[Claim]) -> list[Claim]:
    return list({claim.unit: claim for claim in reversed(claims)}.values())[::-1]


def _both(claims: list[Claim], word: str = "but") -> str:
    return f", {word} ".join(f"{claim.unit.name} {claim.where}" for claim in claims[:2])


def stated_units(table: Table, columns: Sequence[str], fits: Fits) -> dict[str, Stated]:
    """For each of the table's columns of values, all that the file says of its unit."""
    stated = {column: Stated(column, list(_in_heading(table, column)), []) for column in columns}
    for column, claim in _in_unit_columns(table, stated, fits):
        stated[column].own.append(claim)
    by_stem: dict[str, list[str]] = {}
    for column in columns:
        for stem in {key(split_unit(part)[0]) for part in (column, *table.heading(column).parts)} - {""}:
            by_stem.setdefault(stem, []).append(column)
    general: dict[tuple[Unit, str], Claim] = {}
    for remark in table.remarks:
        for subject, unit in _mentions(remark):
            claim = Claim(unit, f"by {remark.place.removeprefix(table.source).lstrip(', ')}")
            named = [column for stem in phrases(subject) & by_stem.keys() for column in by_stem[stem]]
            for column in named:
                if fits(column, unit, subject):
                    stated[column].general.append(claim)
            if not named or _OF_ALL.search(subject):
                general.setdefault((unit, subject), claim)
    # A title that some column repeats for itself says nothing against the others' own units.
    repeated = {claim.unit for each in stated.values() for claim in each.own}
    for each in stated.values():
        if not each.general:
            each.general.extend(
                claim
                for (unit, subject), claim in general.items()
                if fits(each.column, unit, subject) and not (each.own and unit in repeated)
            )
    return stated


def _in_heading(table: Table, column: str) -> Iterator[Claim]:
    heading = table.heading(column)
    if unit := split_unit(heading.name)[1]:
        yield Claim(unit, "by its name")
    if unit := any_unit(heading.beneath):
        yield Claim(unit, "by the row of units")


def _in_unit_columns(table: Table, stated: dict[str, Stated], fits: Fits) -> Iterator[tuple[str, Claim]]:
    """A column of units belongs to the values before it, or else to all that have no unit in their name."""
    for before, name in itertools.pairwise(["", *table.columns]):
        if name in stated or not all(map(_unit_of_cell, table.sample(name)[:5] or [""])):
            continue
        cells = [cell for cell in dict.fromkeys(table.text(name, "")) if cell]
        units = [unit for cell in cells[:20] if (unit := _unit_of_cell(cell))]
        labelled = UNIT_LABEL.fullmatch(key(name))
        if not labelled and (len(units) < len(cells) or min(len(unit.name) for unit in units) < 2):
            continue  # a lone A or W is as likely a quality flag
        owners = [before] if before in stated else [own for own, each in stated.items() if not each.own]
        for column, unit in itertools.product(owners, units):
            if column == before or fits(column, unit, ""):
                where = f"in the column {name}" + (f" ({listed(cells, 4)})" if len(cells) > 1 else "")
                yield column, Claim(unit, where)


def _unit_of_cell(cell: str) -> Unit | None:
    """Such as kWh, or Active import (kW), but not Roof 10 kW."""
    return any_unit(cell) or (split_unit(cell)[1] if cell.endswith((")", "]")) else None)


def _mentions(remark: Remark) -> Iterator[tuple[str, Unit]]:
    """The units that a remark gives, each with the words that it is said of."""
    if (label := UNIT_LABEL.fullmatch(key(remark.label))) and (unit := any_unit(remark.text.strip("[]()"))):
        yield label[1], unit
        return
    if remark.heads_figure:
        return
    text, start = remark.whole, 0
    words = list(_WORD.finditer(text))
    for at, word in enumerate(words):
        if word.start() < start:
            continue
        spans = ((word.start(), last.end()) for last in reversed(words[at : at + 3]))
        found = ((end, any_unit(text[begin:end].rstrip("."))) for begin, end in spans)
        end, unit = next(((end, unit) for end, unit in found if unit), (0, None))
        if unit is None:
            continue
        before = words[at - 1][0] if at else ""
        announced = word[0].lower() in ("in", "en") or text[word.start() - 1 : word.start()] in ("(", "[")
        # In plain text only the likes of kWh are surely units, and after a number they belong to it.
        plain = unit.target in (KW, PER_KWH) and len(unit.name) > 1 and not re.search(r"\d$", before)
        figure = (
            at + 1 < len(words) and is_number(words[-1][0]) and text[end:].lstrip(") ]")[:1] in (":", "=")
        )
        if (announced or plain) and not figure and unit.name != "%":
            yield text[start : word.start()], unit
        start = end
