"""Fixed cases that any sound part can solve, each made to tempt an unsound one."""

from __future__ import annotations

from typing import Any

import numpy as np
from attrs import evolve

from gridstow import plugins
from gridstow.fields import Range
from gridstow.grid.network import Branch, Bus, Injection, Network
from gridstow.model.components import PCS, Battery
from gridstow.model.economics import Economics
from gridstow.model.objective import Objective
from gridstow.study.design import Design, SiteDesign
from gridstow.study.site import Site
from gridstow.study.study import VoltageRules
from gridstow.testing.cases import Case, study_of, timeline_of

_NETWORK = Network(
    buses=[Bus(name="source", base_kv=10, slack_pu=1), *(Bus(name=n, base_kv=10) for n in ("near", "far"))],
    branches=[
        Branch(name="trunk", from_bus="source", to_bus="near", r_ohm=1.5, x_ohm=1.0),
        Branch(name="spur", from_bus="near", to_bus="far", r_ohm=2.0, x_ohm=1.0),
    ],
    loads=[
        Injection(name="town", bus="near", p_kw=600, q_kvar=300, profile="load"),
        Injection(name="farm", bus="far", p_kw=900, q_kvar=450, profile="load"),
    ],
    pv=[Injection(name="field", bus="far", p_kw=1500, profile="pv")],
)
_LOAD = np.array([0.3, 0.3, 0.5, 0.5, 0.5, 0.6, 1.0, 0.5])
_SUN = np.array([0.0, 0.0, 0.3, 0.9, 0.8, 0.2, 0.0, 0.0])


def evening_peak(battery: Battery | None = None, pcs: PCS | None = None, **fields: Any) -> Case:
    """Two weighted days whose evening voltage only storage can hold, at a discount rate of zero.

    Prices reward a full cycle, and the loads ask for more reactive power than the converters have.
    """
    price = np.array([0.02, 0.03, 0.05, 0.04, 0.06, 0.2, 0.4, 0.3])
    timeline = timeline_of(
        [200, 165], np.outer([1, 0.8], _LOAD), np.outer([0.5, 1], _SUN), np.outer([1, 1.2], price)
    )
    usual = {
        "timeline": timeline,
        "voltage": VoltageRules(voltage_limits=(0.95, 1.05), voltage_band=(0.98, 1.02)),
        "economics": Economics(project_years=30, discount_rate=0),
    }
    return _case(battery, pcs, usual | fields)


def whole_life(battery: Battery | None = None, pcs: PCS | None = None, **fields: Any) -> Case:
    """The evening peak in lifetime accounting, run for money with a price on wear."""
    study, design = evening_peak(battery, pcs, **fields)
    economics = Economics(accounting="lifetime", project_years=17, discount_rate=0.06, cost_decline=0.02)
    sites = [evolve(own, wear_price_per_kwh=100.0) for own in design.sites]
    return Case(evolve(study, economics=economics), Design(sites, "money"))


def two_days_in_a_row(battery: Battery | None = None, pcs: PCS | None = None, **fields: Any) -> Case:
    """A cheap day and a dear one, between which the first site carries energy. The second is empty."""
    price = np.outer([0.2, 1], [0.3, 0.3, 0.3, 0.3, 0.3, 0.35, 0.4, 0.3])
    timeline = timeline_of([182.5] * 2, np.outer([1, 1], _LOAD), np.outer([1, 0.5], _SUN), price)
    usual = {"timeline": timeline, "voltage": VoltageRules(voltage_limits=(0.9, 1.1))}
    study, design = _case(battery, pcs, usual | fields)
    main, other = study.sites
    return Case(
        evolve(study, sites=[evolve(main, cycle="year"), other]),
        Design([design.sites[0], other.empty], "money"),
    )


def negative_prices(battery: Battery | None = None, pcs: PCS | None = None, **fields: Any) -> Case:
    """A day that pays for drawing power long after the batteries are full, so that wasting it pays."""
    price = np.array([[0.1, -0.2, -0.2, -0.3, -0.2, 0.0, 0.3, 0.2]])
    usual = {
        "timeline": timeline_of([365], _LOAD[None], _SUN[None], price),
        "voltage": VoltageRules(voltage_limits=(0.9, 1.1)),
        "economics": Economics(project_years=25, discount_rate=0.07, cost_decline=0.03),
    }
    return _case(battery, pcs, usual | fields)


def with_room(case: Case, power_kw: float) -> Case:
    """A fixed case made easy for machines that run at set powers, or not below some.

    Every built site has `power_kw` for twelve hours, and the feeder is too stiff to need any of it.
    """
    study, design = case
    energy_kwh, stiffer = 12 * power_kw, 40 / power_kw
    branches = [
        evolve(branch, r_ohm=stiffer * branch.r_ohm, x_ohm=stiffer * branch.x_ohm)
        for branch in study.network.branches
    ]
    sites = [
        evolve(site, power_kw=Range(0, power_kw), energy_kwh=Range(0, energy_kwh)) for site in study.sites
    ]
    sizes = [
        evolve(site, power_kw=power_kw, energy_kwh=energy_kwh) if site.built else site
        for site in design.sites
    ]
    return Case(
        evolve(study, network=evolve(study.network, branches=branches), sites=sites),
        evolve(design, sites=sizes),
    )


def _case(battery: Battery | None, pcs: PCS | None, fields: dict[str, Any]) -> Case:
    """The second site differs in every field that the laws read, which shows a `build` that ignores one."""
    battery = battery or plugins.load("batteries", "li_ion")()
    pcs = pcs or plugins.load("pcs", "four_quadrant")()
    leakier = evolve(
        battery,
        charge_efficiency=0.97 * battery.charge_efficiency,
        discharge_efficiency=0.94 * battery.discharge_efficiency,
        self_discharge_per_day=1 - 0.95 * (1 - battery.self_discharge_per_day),
    )
    active = evolve(pcs, efficiency=0.98 * pcs.efficiency, reactive=False)
    sites = [
        Site(name="main", bus="far", battery=battery, pcs=pcs, fixed_cost=5000),
        Site(name="other", bus="near", battery=leakier, pcs=active),
    ]
    low, middle, high = np.interp([0.2, 0.5, 0.9], [0, 1], battery.soc_limits).tolist()
    largest = {name: size.snap(size.max) for name, size in sites[0].own_ranges.items()}
    sizes = [SiteDesign("main", 400, 1600, middle), SiteDesign("other", 100, 400, middle, low, high)]
    design = Design([evolve(own, own_sizes=largest) for own in sizes])
    usual = {"network": _NETWORK, "sites": sites, "objective": Objective(losses=1, arbitrage=1, voltage=10)}
    return Case(study_of(**usual | fields), design)
