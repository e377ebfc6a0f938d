"""What the reported offers of reserve and backup must obey."""

from __future__ import annotations

import numpy as np
from xarray import Dataset

from gridstow.results.plan import Plan
from gridstow.study.design import SiteDesign
from gridstow.study.site import Site
from gridstow.study.study import Study
from gridstow.testing.law import at_least, at_most, equal
from gridstow.testing.money_laws import CENT, first_year, yearly_sum
from gridstow.testing.network_laws import judge_limits
from gridstow.testing.storage_laws import TOLERANCE_KW, called_kw


def judge_services(study: Study, plan: Plan) -> None:
    """For a feasible plan."""
    data = plan.data
    offered = [data[f"offer_{name}"].values for name in ("up_kw", "down_kw", "kept_kwh")]
    at_least("offer", "the offer", offered, 0, TOLERANCE_KW)
    is_idle = np.max(offered, axis=(0, 4)) < TOLERANCE_KW
    at_most("offer", "the pay for no offer", data.offer_income_per_hour.values[is_idle], 0, CENT)
    for service in study.services:
        own = data.sel(service=service.name)
        earned = yearly_sum(study, own.offer_income_per_hour.values.sum(axis=0))
        booked = -first_year(plan)["annual"]["other_costs"][service.name]
        at_most("totals", f"the income of {service.name}", booked, earned, CENT)
        if service.is_required:
            kept, needed = own.offer_kept_kwh.values.sum(axis=0), own.service_needed_kwh.values
            equal("deliverable", f"the kWh kept for {service.name}", kept, needed, TOLERANCE_KW)
    for way, sign in (("up", 1), ("down", -1)):
        up, down = called_kw(data)
        added = sign * data[f"offer_{way}_kw"].values.sum(axis=0) - up + down
        kva = np.hypot(data.p_kw.values + added, data.q_kvar.values)
        for at, (site, sizes) in enumerate(zip(study.sites, plan.design.sites, strict=True)):
            at_most(
                "deliverable", f"the kVA of {site.name} called {way}", kva[at], sizes.power_kw, TOLERANCE_KW
            )
            _judge_store(site, sizes, data.isel(name=at), way, study.timeline.step_hours)
        judge_limits("deliverable", study, plan, added)


def _judge_store(site: Site, sizes: SiteDesign, said: Dataset, way: str, step_hours: float) -> None:
    """Calls all offers at each step's start, and follows the store through the call beside its schedule."""
    soc = np.column_stack([said.midnight_soc.values, said.soc.values])
    (low, high), steps = site.window(sizes), soc.shape[1] - 1
    cells = site.battery.discharge_efficiency if way == "up" else site.battery.charge_efficiency
    clear = sizes.energy_kwh * (soc - low if way == "up" else high - soc)
    clear = clear * (cells * site.pcs.efficiency) ** (1 if way == "up" else -1)
    kw, durations = said[f"offer_{way}_kw"].values, said.service_duration_hours.values
    kept = said.offer_kept_kwh.values.sum(axis=0) * (way == "up")
    what = f"the kWh that {site.name} can be called {way} for"
    tolerance = TOLERANCE_KW * (1 + durations.max())
    at_least("deliverable", what, clear[:, :-1], kept + np.tensordot(durations, kw, 1), tolerance)
    spent = np.zeros(kept.shape)
    for ahead in range(min(int(np.ceil(durations.max() / step_hours)), steps)):
        is_on = durations >= (ahead + 1) * step_hours
        spent = spent[:, : steps - ahead] + step_hours * np.tensordot(is_on, kw, 1)[:, ahead:]
        if is_on.any() and len(set(durations[kw.any(axis=(1, 2))])) == 1:
            at_least("deliverable", what, clear[:, ahead + 1 :], spent, tolerance)
