"""How near a plan comes to its limits: at which buses, and on which days."""

from __future__ import annotations

import numpy as np
import xarray as xr

from gridstow.results.record import PlanRecord

# An optimal dispatch rests on its limits, to within the solver's tolerance.
TOLERANCE = 1e-6
SIGNS = {"import": 1, "export": -1}  # of the power that is drawn from the grid
_MOST_DAYS = 12


def room(data: xr.Dataset) -> xr.DataArray:
    """The p.u. left under the upper and over the lower limit, as (side, case, bus, period).

    It is negative where a limit is missed, and infinite at a source, which has no limits.
    """
    voltage = data.voltage.values
    above = data.v_max_limit.values[:, None] - voltage.max(axis=3)
    below = voltage.min(axis=3) - data.v_min_limit.values[:, None]
    return xr.DataArray(np.nan_to_num([above, below], nan=np.inf), dims=("side", "case", "bus", "period"))


def rows_of(data: xr.Dataset, place: str) -> list[int]:
    """Along `bus`: the voltages that a site is connected to."""
    if "bus_name" not in data:
        return [data.indexes["bus"].get_loc(place)]
    bus, *phases = place.casefold().split(".")
    rows = np.flatnonzero(data.bus_name.values == bus).tolist()
    return [row for row in rows if set(str(data.bus_phase.values[row]).split("-")) <= set(phases)] or rows


def one_row_a_bus(data: xr.Dataset) -> xr.Dataset:
    """For a map, which needs each day's extremes over the phases. They take the place of the steps."""
    if "bus_name" not in data:
        return data
    names, voltage = data.bus_name.values, data.voltage.values
    firsts = np.flatnonzero(np.append(True, names[1:] != names[:-1]))
    extremes = [
        np.minimum.reduceat(voltage.min(axis=3), firsts, 1),
        np.maximum.reduceat(voltage.max(axis=3), firsts, 1),
    ]
    data = data.drop_dims("step").isel(bus=firsts).assign_coords(bus=names[firsts]).drop_vars("bus_name")
    return data.assign(voltage=(("case", "bus", "period", "step"), np.stack(extremes, axis=3)))


def tightest_buses(left: xr.DataArray) -> list[int]:
    """The bus nearest its upper limit and the one nearest its lower, in all or a part of `room`."""
    return left.min([dim for dim in left.dims if dim not in ("side", "bus")]).values.argmin(axis=1).tolist()


def tightest_limits(plan: PlanRecord, left: xr.DataArray) -> list[float]:
    """Limits can differ from bus to bus, and these two are the ones that matter."""
    high, low = tightest_buses(left)
    return [float(plan.data.v_max_limit[high]), float(plan.data.v_min_limit[low])]


def connection_limits(plan: PlanRecord) -> dict[str, float]:
    """The kW of "import" and of "export" that the study allows, where it sets a limit."""
    assumed = plan.summary["assumptions"]
    return {way: assumed[f"max_{way}_kw"] for way in SIGNS if f"max_{way}_kw" in assumed}


def telling_days(plan: PlanRecord) -> dict[int, str]:
    """The periods most worth a look, the most telling first, each with the reason."""
    data, least = plan.data, room(plan.data).min("bus").values
    days: dict[int, str] = {}
    for miss in plan.summary["check"]["misses"][:3]:
        days.setdefault(miss["period"], "a limit is missed" + " later in the project" * ("year" in miss))
    stresses = [(-least[0, 0], "highest voltage"), (-least[1, 0], "lowest voltage")]
    if data.loading.any():
        stresses.append((data.loading.values[0].max(axis=0) - 1, "highest loading"))
    for way, kw in connection_limits(plan).items():
        supplied = SIGNS[way] * data.supplied_kw.values[0]
        stresses.append(((supplied.max(axis=1) - kw) / max(np.abs(supplied).max(), 1), f"highest {way}"))
    # The limit that the network is furthest past without storage is the reason for building it.
    stresses.sort(key=lambda own: -own[0].max())
    if data.p_kw.any():
        stresses.append((np.abs(data.p_kw.values).sum(axis=(0, 2)), "storage works hardest"))
    for stress, reason in stresses:
        days.setdefault(int(stress.argmax()), reason)
    for period in np.argsort(-data.weight.values, kind="stable")[:_MOST_DAYS].tolist():
        if len(days) < _MOST_DAYS:
            count = round(float(data.weight[period]))
            days.setdefault(period, f"stands for {count} days" if count > 1 else "an ordinary day")
    return days
