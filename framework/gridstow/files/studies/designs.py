"""design.csv, read and written."""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import attrs
import numpy as np
import pandas as pd

from gridstow.errors import InputError, suggestion
from gridstow.files.tables.table import Table, read_table
from gridstow.study.design import Design, Operation, SiteDesign, Stage
from gridstow.study.upgrade import UpgradeDesign

_log = logging.getLogger("gridstow")
_SIZES, _SOC = ("power_kw", "energy_kwh", "initial_soc"), ("soc_min", "soc_max")
_WEAR, _BUILT, _SETTING = "wear_price_per_kwh", "upgrade_built", "upgrade_setting"
_YEAR, _FUTURE = "build_year", "future"
_KNOWN = ("name", _YEAR, _FUTURE, *_SIZES, *_SOC, _WEAR, _BUILT, _SETTING, "operation", "added_days")
_DAY_SEPARATOR = " | "


def read_design(path: str | PathLike[str]) -> Design:
    """Read a design from a table, such as the design.csv of a plan.

    Args:
        path: The path of the file. It has a row for each site, with `name`, `power_kw`, `energy_kwh` and
            `initial_soc`. A row without sizes is an upgrade. A row with a `build_year` above 0 is bought
            then, and only in its `future` if it names one.

    Returns:
        The design, not yet checked against a study.

    Raises:
        InputError: If the file cannot be read, or a column or a value is not valid.
    """
    table = read_table(Path(path), required=["name"], optional=_KNOWN[1:])
    for note in table.notes:
        if "`encoding`" in note:  # the names that follow may be garbled
            _log.warning(f"note: {note.partition(' If names')[0]} If names look wrong, save it as UTF-8.")
        elif "left out as a remark" in note:
            _log.warning(f"note: {note} If it is an upgrade, give it a 1 in the column {_BUILT}.")
    is_site = np.asarray(~np.isnan([table.numbers(column, math.nan) for column in _SIZES]).all(axis=0))
    if is_site.any() or _own_sizes(table):
        read_table(Path(path), required=["name", *_SIZES])  # to name a column that is missing

    def bought(rows: list[int]) -> tuple[list[SiteDesign], list[UpgradeDesign]]:
        at = np.array(rows, int)
        sites = _sites(table.take(at[is_site[at]])) if is_site[at].any() else []
        return sites, _upgrades(table.take(at[~is_site[at]]))

    stages = _rows_by_stage(table)
    sites, upgrades = bought(stages.pop((0, ""), []))
    later = [Stage(year, *bought(rows), future or None) for (year, future), rows in stages.items()]
    stated = {own.casefold() for own in table.text("operation", "") if own}
    operations = sorted(stated) or ["weighted"]
    if len(operations) > 1:
        raise InputError(f"{table.source}: the rows differ in operation. Give them all the same.")
    if operations[0] not in get_args(Operation):
        raise InputError(
            f"{table.source}: unknown operation. {suggestion(operations[0], get_args(Operation))}"
        )
    days = (day.strip() for cell in table.text("added_days", "") for day in cell.split("|"))
    return Design(sites, operations[0], list(dict.fromkeys(filter(None, days))), upgrades, later)  # type: ignore[arg-type]


def _rows_by_stage(table: Table) -> dict[tuple[int, str], list[int]]:
    stages = defaultdict(list)
    for row, (year, future) in enumerate(
        zip(table.numbers(_YEAR, 0.0), table.text(_FUTURE, ""), strict=True)
    ):
        if not (0 <= year < 1000 and year == int(year)):
            raise InputError(
                f"{table.place(row)}: {_YEAR} is {year:g}. Give the whole years from the start, 0 for now."
            )
        if future and not year:
            raise InputError(
                f"{table.place(row)}: what is bought at the start is the same in all futures. "
                f"Clear its {_FUTURE}, or give it a later {_YEAR}."
            )
        stages[int(year), future].append(row)
    return stages


def _upgrades(table: Table) -> list[UpgradeDesign]:
    settings = (None if math.isnan(each) else each for each in table.numbers(_SETTING, math.nan).tolist())
    rows = zip(table.text("name"), settings, table.flags(_BUILT, True), strict=True)
    return [UpgradeDesign(name, setting, built=is_built) for name, setting, is_built in rows]


def _sites(table: Table) -> list[SiteDesign]:
    numbers = [
        *(table.numbers(column) for column in _SIZES),
        *(table.numbers(column, math.nan) for column in _SOC),
        table.numbers(_WEAR, 0.0),
    ]
    own_sizes = _own_sizes(table)
    sites = []
    for row, name in enumerate(table.text("name")):
        values: list[Any] = [None if math.isnan(own[row]) else float(own[row]) for own in numbers]
        try:
            own = {size: column[row] for size, column in own_sizes.items() if not math.isnan(column[row])}
            sites.append(attrs.evolve(SiteDesign(name, *values), own_sizes=own))
        except InputError as error:
            raise InputError(f"{table.place(row)}: {error}") from None
    return sites


def _own_sizes(table: Table) -> dict[str, np.ndarray]:
    """Any other column of numbers. A study takes those that its sites have."""
    found = {}
    for name in table.columns:
        if name not in _KNOWN and table.is_numeric(name):
            with suppress(InputError):
                if not ((values := table.numbers(name, math.nan)) < 0).any():
                    found[name] = values
    return found


def design_table(design: Design) -> pd.DataFrame:
    """The columns that `read_design` needs to give the same design back."""
    own = dict.fromkeys(name for site in design.sites for name in site.own_sizes)
    stages: list[tuple[int, str | None, Design | Stage]] = [(0, None, design)]
    stages += ((stage.year, stage.future, stage) for stage in design.later)
    rows: list[dict[str, Any]] = []
    for year, future, stage in stages:
        when = {_YEAR: year, _FUTURE: future}
        rows += [when | attrs.asdict(site) | dict(site.own_sizes) for site in stage.sites]
        rows += [  # a row without any number would be taken for a footnote
            when
            | {"name": each.name, _BUILT: "1", _SETTING: math.nan if each.setting is None else each.setting}
            for each in stage.upgrades
        ]
    table = pd.DataFrame(
        rows, columns=["name", _YEAR, _FUTURE, *_SIZES, *own, *_SOC, _WEAR, _BUILT, _SETTING]
    )
    unused = [column for column in (_FUTURE, *_SOC) if table[column].isna().all()]
    unused += [_YEAR] * (not design.later) + [_WEAR] * (not design.prices_wear)
    table = table.drop(columns=unused + [_BUILT, _SETTING] * bool(table[_BUILT].isna().all()))
    if design.operation != "weighted":
        table["operation"] = design.operation
    if design.added_days:
        # The closing bar keeps a spreadsheet from turning a lone date into its own format.
        table["added_days"] = _DAY_SEPARATOR.join(design.added_days) + " |"
    return table
