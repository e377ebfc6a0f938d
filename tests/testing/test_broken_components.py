"""Components with one deliberate fault each are caught, by the law that is meant to catch them."""

from typing import ClassVar

import numpy as np
import pytest
from attrs import evolve, frozen

from gridstow import (
    PCS,
    PV,
    Ageing,
    Battery,
    Flows,
    Line,
    Load,
    Power,
    SiteDesign,
    Tariff,
    Terminals,
    testing,
)
from gridstow.testing.bench import evening_peak


def with_fault(base):
    """`fault` picks what a class gets wrong."""
    return frozen(kw_only=True)(type(base.__name__, (base,), {"__annotations__": {"fault": str}}))


@frozen(kw_only=True)
class Cell(with_fault(Battery)):
    cost_per_kwh: float = 100.0

    @classmethod
    def build(cls, part, sizes):
        fault, hours = part.instances[0].fault, part.timeline.step_hours
        most = 0 if fault == "never moves" else np.inf
        charge, discharge = part.variable("in", 0), part.variable("out", 0, most)
        stored = part.variable("stored")
        gain = 1 if fault == "ignores its efficiency" else part["charge_efficiency"]
        kept = 1 if fault == "never leaks" else (1 - part["self_discharge_per_day"]) ** (hours / 24)
        inflow = charge * gain - discharge / part["discharge_efficiency"]
        sign = -1 if fault == "flipped sign" else 1
        before = part.previous(stored, first=sizes.initial_kwh)
        part.constrain("balance", stored == before * kept + inflow * (sign * hours))
        part.constrain("floor", stored >= sizes.floor_kwh)
        part.constrain("ceiling", stored <= (sizes.energy_kwh if fault == "overfills" else sizes.ceiling_kwh))
        if fault != "not cyclic":
            part.constrain("cyclic", stored.isel(step=-1, drop=True) == sizes.initial_kwh)
        return Terminals(charge, discharge, stored)


class Converter(with_fault(PCS)):
    @classmethod
    def build(cls, part, sizes, battery):
        fault = part.instances[0].fault
        fed, drawn = battery.discharge_kw * part["efficiency"], battery.charge_kw / part["efficiency"]
        q = part.variable("q")
        if fault != "no exclusive pair":
            part.exclusive("way", battery.charge_kw, battery.discharge_kw, at_most=2 * sizes.power_kw)
        for number, terms in enumerate([[fed + drawn], [q]] if fault == "no circle" else [[fed + drawn, q]]):
            part.cone(f"rating{number}", terms, at_most=sizes.power_kw)
        return Power(fed - drawn, q * (1.0 if fault == "always reactive" else part["reactive"].astype(float)))


class Wire(with_fault(Line)):
    projectable: ClassVar[bool] = True

    @classmethod
    def build(cls, part, branches):
        r, x, _, sending, receiving = branches
        p, q, i = (part.variable(name, per_unit=True) for name in "pqi")
        factor = {"half the drop": 1, "too much drop": 2.2}[part.instances[0].fault]
        part.constrain("drop", sending - receiving == (p * r + q * x) * factor - i * (r**2 + x**2))
        part.cone("current", [2 * p, 2 * q, i - sending], at_most=i + sending)
        return Flows(p, q, i)


class Panel(with_fault(PV)):
    @classmethod
    def build(cls, part, available, rated_kw, price):
        if part.instances[0].fault == "half its profile":
            return Power(available.p_kw / 2, available.q_kvar)
        return Power(part.variable("more", 0, 50) + available.p_kw, available.q_kvar)


class Shedding(Load):
    @classmethod
    def build(cls, part, demand, price):
        shed = part.variable("shed", 0, 2 * demand.p_kw)
        part.cost("bill", -shed * (price * part.timeline.hours_per_year))
        return Power(demand.p_kw - shed, demand.q_kvar)


class OneDayTariff(Tariff):
    """Forgets the weights of the days."""

    def prices(self, timeline, demand_kw):
        return timeline.prices("price")

    def build(self, part, storage_kw, demand_kw, price):
        part.cost("arbitrage", -storage_kw * (price * part.timeline.step_hours))


class UnsignedTariff(Tariff):
    """Its sum charges for exports, which its model pays for."""

    def prices(self, timeline, demand_kw):
        return timeline.prices("price")

    def yearly_bill(self, timeline, metered_kw, price):
        return super().yearly_bill(timeline, np.abs(metered_kw), price)


class Wear(with_fault(Ageing)):
    def wear_per_year(self, duty):
        moved = np.abs(np.diff(duty.soc)).sum(axis=1)
        return {
            "none": duty.weights @ moved,
            "heals": -duty.weights @ moved,
            "best in use": 1 / (1 + duty.weights @ moved),
            "no weights": moved.sum(),
            "counts steps": duty.weights.sum() * duty.c_rate.shape[1],
        }[self.fault] / 1e4


def cell(fault):
    return Cell(fault=fault, ageing=Wear(fault="none"))


BROKEN = [
    (testing.check_battery, cell("flipped sign"), "energy_balance"),
    (testing.check_battery, cell("ignores its efficiency"), "energy_balance"),
    (testing.check_battery, cell("never leaks"), "energy_balance"),
    (testing.check_battery, cell("not cyclic"), "soc_cyclic"),
    (testing.check_battery, cell("overfills"), "soc_window"),
    (testing.check_battery, cell("never moves"), "exercised"),
    (testing.check_pcs, Converter(fault="no exclusive pair"), "energy_balance"),
    (testing.check_pcs, Converter(fault="no circle"), "pcs_rating"),
    (testing.check_pcs, Converter(fault="always reactive"), "pcs_rating"),
    (testing.check_line, Wire(fault="half the drop"), "relaxation"),
    (testing.check_line, Wire(fault="too much drop"), "relaxation"),
    (testing.check_pv, Panel(fault="half its profile"), "idle"),
    (testing.check_pv, Panel(fault="shines at night"), "pv_output"),
    (testing.check_load, Shedding(), "load_demand"),
    (testing.check_tariff, OneDayTariff(), "marginal_price"),
    (testing.check_tariff, UnsignedTariff(), "bill"),
    (testing.check_ageing, Wear(fault="heals"), "wear"),
    (testing.check_ageing, Wear(fault="best in use"), "wear"),
    (testing.check_ageing, Wear(fault="no weights"), "same_duty"),
    (testing.check_ageing, Wear(fault="counts steps"), "same_duty"),
]


@pytest.mark.parametrize(
    ("suite", "part", "law"), BROKEN, ids=[getattr(part, "fault", law) for _, part, law in BROKEN]
)
def test_the_intended_law_catches_it(suite, part, law):
    with pytest.raises(testing.BrokenLaw, match=f"^{law} is broken") as caught:
        suite(part)
    assert caught.value.case is not None


def test_two_battery_classes_and_two_pcs_classes_share_a_study():
    """The classes interleave, and the names are out of order, so that any match by position shows."""
    study, design = evening_peak()
    main, other = study.sites
    sites = [
        evolve(main, name="z", pcs=Converter(fault="none", efficiency=0.9)),
        evolve(other, name="a", battery=evolve(cell("none"), charge_efficiency=0.8), initial_soc=0.5),
        evolve(other, name="m", pcs=main.pcs),
        evolve(main, name="b", battery=cell("none"), pcs=Converter(fault="none", reactive=False)),
    ]
    sizes = [SiteDesign(site.name, 300 - 60 * i, 400 + 300 * i) for i, site in enumerate(sites)]
    plan = testing.check_dispatch(testing.Case(evolve(study, sites=sites), evolve(design, sites=sizes)))
    assert plan.feasible
    assert (np.ptp(plan.data.soc.values, axis=(1, 2)) > 0.4).all()
    assert (np.abs(plan.data.q_kvar).max(["period", "step"]) > 10).values.tolist() == [
        True,
        False,
        True,
        False,
    ]
