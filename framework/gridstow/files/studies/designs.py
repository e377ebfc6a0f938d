"""design.csv, read and written."""

from __future__ import annotations

import math
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import attrs
import pandas as pd

from gridstow.errors import InputError, suggestion
from gridstow.files.tables.table import read_table
from gridstow.study.design import Design, Operation, SiteDesign

_SIZES, _SOC = ("power_kw", "energy_kwh", "initial_soc"), ("soc_min", "soc_max")
_WEAR = "wear_price_per_kwh"
_DAY_SEPARATOR = " | "


def read_design(path: str | PathLike[str]) -> Design:
    table = read_table(
        Path(path), required=["name", *_SIZES], optional=[*_SOC, _WEAR, "operation", "added_days"]
    )
    numbers = [
        *(table.numbers(column) for column in _SIZES),
        *(table.numbers(column, math.nan) for column in _SOC),
        table.numbers(_WEAR, 0.0),
    ]
    sites = []
    for row, name in enumerate(table.text("name")):
        values: list[Any] = [None if math.isnan(own[row]) else float(own[row]) for own in numbers]
        try:
            sites.append(SiteDesign(name, *values))
        except InputError as error:
            raise InputError(f"{table.place(row)}: {error}") from None
    stated = {own.casefold() for own in table.text("operation", "") if own}
    operations = sorted(stated) or ["weighted"]
    if len(operations) > 1:
        raise InputError(f"{table.source}: the rows differ in operation. Give them all the same.")
    if operations[0] not in get_args(Operation):
        raise InputError(
            f"{table.source}: unknown operation. {suggestion(operations[0], get_args(Operation))}"
        )
    days = (day.strip() for cell in table.text("added_days", "") for day in cell.split("|"))
    return Design(sites, operations[0], list(dict.fromkeys(filter(None, days))))  # type: ignore[arg-type]


def design_table(design: Design) -> pd.DataFrame:
    """The columns that `read_design` needs to give the same design back."""
    table = pd.DataFrame(
        [attrs.astuple(site) for site in design.sites], columns=["name", *_SIZES, *_SOC, _WEAR]
    )
    table = table.drop(columns=[column for column in _SOC if table[column].isna().all()])
    if not design.prices_wear:
        table = table.drop(columns=_WEAR)
    if design.operation != "weighted":
        table["operation"] = design.operation
    if design.added_days:
        # The closing bar keeps a spreadsheet from turning a lone date into its own format.
        table["added_days"] = _DAY_SEPARATOR.join(design.added_days) + " |"
    return table
