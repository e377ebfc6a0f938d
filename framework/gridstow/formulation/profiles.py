"""The power that loads and generators ask for at each step, and a source's voltage, from their profiles."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gridstow.errors import InputError
from gridstow.grid.network import Injection
from gridstow.grid.wiring import ShapedSource
from gridstow.model.timeline import UNSTATED, Timeline

_HIGHEST_UNSTATED_FACTOR = 5.0  # a unitless series that goes higher is more likely kW than a factor on p_kw


def profiled(units: Sequence[Injection], time: Timeline, source: str) -> xr.Dataset:
    """Return the `p_kw` and `q_kvar` of some loads or generators, as (name, period, step)."""
    power = np.empty((2, len(units), time.periods, time.steps))
    for row, unit in enumerate(units):
        try:
            power[0, row], power[1, row] = _power(unit, time)
        except InputError as error:
            raise InputError(f"{unit.origin or source}: {unit.name}: {error}") from None
    coords = {"name": [unit.name for unit in units], **{index.name: index for index in time.coords}}
    return xr.Dataset({"p_kw": (list(coords), power[0]), "q_kvar": (list(coords), power[1])}, coords)


def peak_kw(unit: Injection, time: Timeline) -> float:
    return float(np.abs(_power(unit, time)[0]).max())


def source_voltage(source: ShapedSource, time: Timeline) -> np.ndarray:
    """Return a source's voltage from its profile, in p.u., as (period, step)."""
    pu = time.values(source.profile)
    if pu.min() < 0.5 or pu.max() > 1.5:
        raise InputError(
            f"{source.name} follows the profile '{source.profile}', which runs from {pu.min():g} to "
            f"{pu.max():g}. Give its voltage in per unit, from 0.5 to 1.5."
        )
    return pu


def _power(unit: Injection, time: Timeline) -> tuple[np.ndarray, np.ndarray]:
    shape = time.values(unit.profile or 1)
    unit_of = time.unit(unit.profile or 1)
    if unit_of == "per kWh":
        raise InputError(f"profile '{unit.profile}' is a price. Name a profile of power.")
    if unit.p_kw is not None and unit_of == "kW":
        raise InputError(
            f"profile '{unit.profile}' is in kW, and would be multiplied by p_kw. Leave p_kw blank to take "
            'it as it is, or give the series a per_kw (the rating it was measured for, or "peak").'
        )
    if unit.p_kw is not None and unit_of == UNSTATED and np.abs(shape).max() > _HIGHEST_UNSTATED_FACTOR:
        raise InputError(
            f"series '{unit.profile}' states no unit and reaches {np.abs(shape).max():g}, a lot for a factor "
            'on p_kw. Give it a unit, or per_kw = "peak".'
        )
    if unit.p_kw is None and unit_of != "kW":
        raise InputError(f"p_kw is blank, but profile '{unit.profile}' has no unit. Give one or the other.")
    reactive = unit.q_kvar * (time.values(unit.q_profile) if unit.q_profile else shape)
    return shape * (1 if unit.p_kw is None else unit.p_kw), reactive
