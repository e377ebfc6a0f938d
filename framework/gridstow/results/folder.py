"""The output folder: written whole, and read back without solving."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from gridstow.errors import InputError
from gridstow.files.atomic import prepare_folder, replacing, write_text
from gridstow.files.studies.designs import design_table
from gridstow.files.tables.table import as_text
from gridstow.results import backtest
from gridstow.results.record import FORMAT_VERSION, PlanRecord
from gridstow.results.report.page import plan_page
from gridstow.results.stages import is_staged

DATA = "result.nc"
REPORT = "report.html"


def save_record(plan: PlanRecord, folder: Path) -> None:
    prepare_folder(folder)
    with replacing(folder / DATA) as draft:
        plan.data.assign_attrs(summary=json.dumps(plan.summary)).to_netcdf(draft, engine="h5netcdf")
    write_json(folder / "result.json", plan.summary)
    write_csv(folder / "design.csv", design_table(plan.design))
    write_csv(folder / "dispatch.csv", (plan.dispatch.round(9) + 0.0).reset_index())
    write_csv(folder / "years.csv", plan.years.round(6).reset_index())
    tables = {name: getattr(plan, name) for name in ("taps", "capacitors", "phases", "futures", "offers")}
    tables["purchases"] = plan.purchases.set_index("year").iloc[: None if is_staged(plan.summary) else 0]
    tables["backtest"] = backtest.steps(plan.data)
    tables["backtest_offers"] = backtest.offered(plan.data)
    for name, table in tables.items():
        if len(table):
            write_csv(folder / f"{name}.csv", table.round(9).reset_index())
        else:
            (folder / f"{name}.csv").unlink(missing_ok=True)  # of an earlier run
    if len(front := plan.front):
        points = [
            design_table(row.design).assign(**row.drop(["design", "power_kw", "energy_kwh"]))
            for _, row in front.iterrows()
        ]
        write_csv(
            folder / "front.csv", pd.concat(points, keys=front.index).droplevel(1).round(9).reset_index()
        )
    else:
        (folder / "front.csv").unlink(missing_ok=True)  # of an earlier run
    write_text(folder / REPORT, plan_page(plan))


def load_record(folder: Path) -> PlanRecord:
    path = folder / DATA
    if not path.is_file():
        raise InputError(f"{folder} holds no {DATA}. Name a folder that plan or dispatch wrote.")
    try:
        data = xr.load_dataset(path, engine="h5netcdf")
        summary = json.loads(data.attrs.pop("summary"))
        check_version(summary, path)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, RuntimeError):
        raise InputError(
            f"{path} is damaged, or is no gridstow result. Run dispatch on design.csv to remake it."
        ) from None
    return PlanRecord(summary, data)


def check_version(content: dict[str, Any], path: Path) -> None:
    if content["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{path} has format {content['format_version']}, not {FORMAT_VERSION}. Upgrade gridstow."
        )


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Text stays text in a spreadsheet, which needs a byte-order mark to take other than ASCII for UTF-8."""
    guarded = table.rename(columns=as_text)
    for column in guarded.select_dtypes(exclude="number"):
        guarded[column] = guarded[column].map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
    text = guarded.to_csv(index=False, lineterminator="\n")
    write_text(path, text if text.isascii() else f"\ufeff{text}")
