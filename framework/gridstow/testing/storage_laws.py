"""What the reported power and state of charge of a site must obey."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from xarray import Dataset

from gridstow.model.components import PCS
from gridstow.model.converter_loss import coefficients_of
from gridstow.study.design import SiteDesign
from gridstow.study.site import Site
from gridstow.testing.law import at_least, at_most, equal

# From a site's sizes and its stored energy before each step, the kW that leave the store in that step.
StandingLoss = Callable[[SiteDesign, np.ndarray], np.ndarray | float]

# From a site's sizes and the kW and kvar that it feeds in, all the kW that its converter loses.
ConverterLoss = Callable[[SiteDesign, np.ndarray, np.ndarray], np.ndarray | float]

# Solver tolerances are relative to the sizes that a study allows, which are some hundreds of kW.
TOLERANCE_KW = 0.01


def judge_site(
    site: Site,
    sizes: SiteDesign,
    data: Dataset,
    step_hours: float,
    standing_loss_kw: StandingLoss | None,
    converter_loss_kw: ConverterLoss | None,
) -> None:
    """Places in the messages are (period, step)."""
    p_kw, q_kvar, soc = (data[name].sel(name=site.name).values for name in ("p_kw", "q_kvar", "soc"))
    at_most("pcs_rating", f"the kVA of {site.name}", np.hypot(p_kw, q_kvar), sizes.power_kw, TOLERANCE_KW)
    if not site.pcs.reactive:
        equal("pcs_rating", f"the kvar of {site.name}", q_kvar, 0, TOLERANCE_KW)

    battery, what, tolerance = site.battery, f"the kWh in {site.name}", TOLERANCE_KW * step_hours
    stored, initial = soc * sizes.energy_kwh, sizes.initial_soc * sizes.energy_kwh
    low, high = np.multiply(site.window(sizes), sizes.energy_kwh)
    at_least("soc_window", what, stored, low, tolerance)
    at_most("soc_window", what, stored, high, tolerance)
    midnight = np.full(len(stored), initial)
    if site.cycle == "day":
        equal("soc_cyclic", f"{what} at the end of the day", stored[:, -1], initial, tolerance)
    else:
        equal("soc_cyclic", f"{what} at the end of the last day", stored[-1, -1], initial, tolerance)
        midnight[1:] = stored[:-1, -1]

    if not sizes.built:
        return
    # Only the net power is reported, so charging while discharging shows as energy gone missing.
    up, down = (own[list(data.name.values).index(site.name)] for own in called_kw(data))
    p_kw = p_kw - up + down
    fed = p_kw + _judged_loss(site, sizes, data, p_kw)
    drawn = fed * np.where(fed < 0, site.pcs.efficiency, 1 / site.pcs.efficiency)
    if converter_loss_kw:
        drawn = p_kw + converter_loss_kw(sizes, p_kw, q_kvar)
    inflow = -drawn * np.where(drawn < 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
    inflow = inflow + down * site.call_efficiencies["down"] - up / site.call_efficiencies["up"]
    before = np.column_stack([midnight, stored[:, :-1]])
    if standing_loss_kw:
        inflow = inflow - standing_loss_kw(sizes, before)
    kept = before * (1 - battery.self_discharge_per_day) ** (step_hours / 24)
    equal("energy_balance", what, stored, kept + inflow * step_hours, tolerance)


def called_kw(data: Dataset) -> list[np.ndarray]:
    """The mean power that is called up, and down, as (site, period, step)."""
    if "service" not in data.dims:
        return [0 * data.p_kw.values] * 2
    return [
        np.tensordot(data.service_called_share.values, data[f"offer_{way}_kw"].values, 1)
        for way in ("up", "down")
    ]


def standby_share(pcs: PCS) -> float:
    """Of its rating, what a converter loses at rest."""
    return coefficients_of(pcs)[0]


def _judged_loss(site: Site, sizes: SiteDesign, data: Dataset, p_kw: np.ndarray) -> np.ndarray:
    """The reported loss by `loss_coefficients`, which must be the formula's at the scheduled power."""
    said = data.sel(name=site.name)
    k0, k1, k2 = coefficients_of(site.pcs)
    share = np.hypot(p_kw, said.q_kvar.values) / (sizes.power_kw or 1)
    loss, what = said.converter_loss_kw.values, f"the kW that the converter of {site.name} loses"
    equal("converter_loss", what, loss, sizes.power_kw * (k0 + k1 * share + k2 * share**2), TOLERANCE_KW)
    return loss
