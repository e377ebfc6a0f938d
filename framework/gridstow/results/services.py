"""Services in words and tables, for the files, the terminal and the report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from gridstow.errors import InputError

_COLUMNS = ("up_kw", "down_kw", "kept_kwh", "income_per_hour")
_SOURCES = {"arbitrage": "Energy trading", "loss_saving": "Saving on losses"}


def offers(data: xr.Dataset, prefix: str, time: list[str]) -> pd.DataFrame:
    """The table of the arrays `prefix_up_kw` and so on, by `time`, service and site."""
    index = [*time, "service", "name"]
    if f"{prefix}_up_kw" not in data:
        return pd.DataFrame(columns=[*index, *_COLUMNS, "called_kw"]).set_index(index)
    own = xr.Dataset(
        {key.removeprefix(f"{prefix}_"): data[key] for key in map(str, data) if key.startswith(f"{prefix}_")}
    )
    own["called_kw"] = (own.up_kw - own.down_kw) * data.service_called_share
    return own.to_dataframe(index) + 0.0


def on_a_call(data: xr.Dataset, way: str, name: str) -> xr.Dataset:
    """A result's arrays as they are with all reserve of one direction fully called."""
    if way not in (ways := data.call.values.tolist() if "call" in data.dims else []):
        cure = f"Choose {' or '.join(ways)}." if ways else "Leave the call out."
        raise InputError(f"{name} offers no {way} reserve. {cure}")
    called = {}
    for key in (key for key in map(str, data.data_vars) if f"called_{key}" in data):
        own = data[f"called_{key}"].sel(call=way, drop=True)
        called[key] = data[key].where(data.case == "before", own) if "case" in data[key].dims else own
    return data.assign(called)


def is_required(summary: Mapping[str, Any]) -> bool:
    """Whether a service is, so that building nothing is no answer."""
    return any(row["required"] for row in summary.get("services", ()))


def source_name(summary: Mapping[str, Any], account: str) -> str:
    """A service's name is the user's, and stays as it was written."""
    if any(row["name"] == account for row in summary.get("services", ())):
        return account
    return _SOURCES.get(account) or account[:1].upper() + account[1:].replace("_", " ")


def service_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    """A header and a row for each service, or nothing."""

    def offer(row: Mapping[str, Any]) -> str:
        parts = [f"{row[f'mean_{way}_kw']:,.0f} kW {way}" for way in row["directions"]]
        if row["mean_needed_kwh"] or not parts:
            parts.append(f"{row['mean_kept_kwh']:,.0f} of {row['mean_needed_kwh']:,.0f} kWh in hand")
        return ", ".join(parts)

    rows = [
        [row["name"], offer(row), "required" if row["required"] else f"{round(row['income']):,}"]
        for row in summary.get("services", ())
    ]
    return [["Service", "On average", f"Income, {summary['currency']}/year"], *rows] if rows else []


def income_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    """A header, a row for each source of income and their sum; or nothing."""
    rows = [row for row in summary.get("income", ()) if row["without_limits"] is not None]
    money = [(source_name(summary, row["source"]), row["income"], row["without_limits"]) for row in rows]
    money.append(("In all", sum(row[1] for row in money), sum(row[2] for row in money)))
    cells = [[name, *(f"{round(own):,}" for own in (has, free, free - has))] for name, has, free in money]
    future = f" in the future {summary['shown_future']}" if "shown_future" in summary else ""
    header = [f"Income{future}, {summary['currency']}/year", "As run", "With no limits", "The limits cost"]
    return [header, *(row for row in cells if set(row[1:]) != {"0"})] if rows else []
