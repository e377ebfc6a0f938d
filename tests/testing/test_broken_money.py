"""The kit fails money that cannot be right, doubts money that is odd, and passes right integers."""

import warnings

import pytest
from attrs import frozen

from gridstow import Asset, Load, Power, testing
from gridstow.testing.bench import evening_peak
from gridstow.testing.trial import judge_plan
from gridstow_components.lfp import LFP
from gridstow_components.pcs import FourQuadrantPCS
from gridstow_components.tariffs import SeriesTariff
from machines import Machines


@frozen(kw_only=True)
class Cells(LFP):
    fault: str

    @classmethod
    def build(cls, part, sizes):
        cells, hours = super().build(part, sizes), part.timeline.hours_per_year
        rates = {"no hours": 0.01, "per MWh": 10 * hours, "none": 0.01 * hours}
        if (fault := part.instances[0].fault) in rates:
            part.cost("running", cells.discharge_kw * rates[fault])
        return cells

    def assets(self, power_kw, energy_kwh, life_years):
        factor = {"negative": -1, "sizes in MWh": 1000}.get(self.fault, 1)
        return [Asset(factor * self.cost_per_kwh * energy_kwh, life_years)] * (self.fault != "free")


@frozen(kw_only=True)
class LeakyShift(Load):
    @classmethod
    def build(cls, part, demand, price):
        up, down = (part.variable(name, 0, 0.2 * demand.p_kw) for name in ("up", "down"))
        part.constrain("shift", (up - 0.5 * down).sum("step") == 0)
        return Power(demand.p_kw + up - down, demand.q_kvar)


@frozen(kw_only=True)
class Levied(SeriesTariff):
    @classmethod
    def build(cls, part, storage_kw, demand_kw, price):
        part.cost("arbitrage", -storage_kw * (price * part.timeline.hours_per_year))


@pytest.mark.parametrize(
    ("fault", "law"),
    [("free", "purchase_price"), ("negative", "purchase_price"), ("no hours", "running_cost")],
)
def test_money_that_cannot_be_right_breaks_a_law(fault, law):
    with pytest.raises(testing.BrokenLaw) as caught:
        testing.check_battery(Cells(fault=fault))
    assert caught.value.law == law


@pytest.mark.parametrize(
    ("suite", "part", "law"),
    [
        (testing.check_battery, Cells(fault="sizes in MWh"), "price_unit"),
        (testing.check_battery, Cells(fault="per MWh"), "price_unit"),
        (testing.check_tariff, SeriesTariff(price=120), "price_unit"),
        (testing.check_load, LeakyShift(), "load_energy"),
        (testing.check_tariff, Levied(), "bill"),
    ],
)
@pytest.mark.deep
def test_odd_money_is_doubted(suite, part, law):
    with warnings.catch_warnings():
        warnings.simplefilter("error", testing.DoubtfulPart)
        with pytest.raises(testing.DoubtfulPart, match=f"^{law} is in doubt"):
            suite(part, examples=0)


def test_a_converter_that_loses_more_than_its_formula_is_caught():
    lossy, lossier = (evening_peak(pcs=FourQuadrantPCS(loss_coefficients=(0, k, 0))) for k in (0.01, 0.02))
    with pytest.raises(testing.BrokenLaw) as caught:
        judge_plan(lossy.study, testing.check_dispatch(lossier))
    assert caught.value.law == "converter_loss"


@pytest.mark.deep
@pytest.mark.filterwarnings("error::gridstow.testing.DoubtfulPart")
@pytest.mark.parametrize(
    "battery",
    [
        Cells(fault="none"),
        Machines(pump_kw=150),
        Machines(pump_kw=700),
        Machines(least_share=0.8, per_start=5, most_kw=4000),
    ],
)
def test_right_parts_pass_without_a_doubt_integers_or_not(battery):
    testing.check_battery(battery)
