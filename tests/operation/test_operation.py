"""Small cases with known answers, among them the faults that users report of other tools."""

import random
import shutil

import linopy
import numpy as np
import pytest
from attrs import evolve, frozen
from pytest import approx

import gridstow
from gridstow import Branch, Bus, InputError, Objective, Solver, VoltageRules
from gridstow.model.economics import COST_PARTS
from gridstow_components.import_export import ImportExportTariff
from gridstow_components.li_ion import LiIon
from gridstow_components.pcs import FourQuadrantPCS
from gridstow_components.pv import FlexiblePV
from gridstow_components.reservoir import Reservoir
from gridstow_components.tariffs import TimeOfUseTariff, Window
from studies import NO_PROOF, PRICE, XU, assert_physical, one_site, two_buses, xu, xu_design

IDEAL = {
    "battery": LiIon(charge_efficiency=1, discharge_efficiency=1, soc_limits=(0, 1)),
    "pcs": FourQuadrantPCS(efficiency=1),
}
MONEY = ["net_cost", "arbitrage", "loss_cost", "operating_objective"]
both_formulations = pytest.mark.parametrize("formulation", ["projected", "cone"])


@pytest.fixture(scope="module")
def table3():
    return gridstow.dispatch(xu(NO_PROOF), xu_design("table3"))


def assert_same_money(study, reference):
    plan = gridstow.dispatch(study, xu_design("table3"))
    assert plan.annual[MONEY].tolist() == approx(reference.annual[MONEY].tolist(), rel=5e-5)
    assert plan.storage.life_years_unrounded.tolist() == approx(
        reference.storage.life_years_unrounded.tolist(), rel=2e-3
    )


@pytest.mark.parametrize(("later", "kwh"), [(105, 0), (112, 100)])
def test_a_spread_must_cover_the_round_trip(later, kwh):
    site = IDEAL | {"battery": evolve(IDEAL["battery"], charge_efficiency=0.9)}
    plan = gridstow.dispatch(two_buses([100, later], ohm=0, site=site), one_site(100, 100, 0))
    assert plan.data.p_kw.values.ravel() * 12 == approx([-kwh / 0.9, kwh], abs=1e-3)


def test_a_day_at_15_minutes_gives_the_same_money(table3):
    study = xu(NO_PROOF)
    profiles = {name: values.repeat(4, axis=1) for name, values in study.timeline.profiles.items()}
    assert_same_money(evolve(study, timeline=evolve(study.timeline, steps=96, profiles=profiles)), table3)


def test_one_day_equals_the_same_day_twice(table3):
    study = xu(NO_PROOF)
    assert_same_money(evolve(study, timeline=study.timeline.select([0, 0], [200, 165])), table3)


def test_shuffled_rows_change_nothing(table3, tmp_path):
    shutil.copytree(XU, tmp_path, dirs_exist_ok=True)
    for path in tmp_path.rglob("*.csv"):
        header, *rows = path.read_text().splitlines()
        random.Random(1).shuffle(rows)
        path.write_text("\n".join([header, *rows]))
    plan = gridstow.dispatch(
        gridstow.read_study(tmp_path / "study.toml", [NO_PROOF]), tmp_path / "designs/table3.csv"
    )
    assert plan.summary == table3.summary


@both_formulations
@pytest.mark.parametrize("max_current_a", [500, np.inf])
def test_a_branch_with_zero_impedance(table3, formulation, max_current_a):
    study = xu(f"solver.formulation={formulation}", "network.voltage_band=[0.5,1.5]")
    link = Branch(name="link", from_bus="15", to_bus="new", r_ohm=0, x_ohm=0, max_current_a=max_current_a)
    buses, branches = [*study.network.buses, Bus(name="new", base_kv=10)], [*study.network.branches, link]
    sites = [evolve(study.sites[0], bus="new"), *study.sites[1:]]
    linked = evolve(study, network=evolve(study.network, buses=buses, branches=branches), sites=sites)
    plan = gridstow.dispatch(linked, xu_design("table3"))
    assert plan.summary["status"] == "optimal"
    assert plan.annual.operating_objective == approx(
        table3.annual.operating_objective - 0.15 * table3.annual.voltage_penalty, rel=2e-3
    )
    assert plan.data.voltage.sel(bus="new").values == approx(plan.data.voltage.sel(bus="15").values)


def test_parts_sum_to_totals(table3):
    annual, storage = table3.annual, table3.storage
    assert storage[list(COST_PARTS)].sum(axis=1).tolist() == approx(storage.life_cycle_cost.tolist())
    assert storage.life_cycle_cost.sum() == approx(annual.life_cycle_cost)
    assert annual.life_cycle_cost - annual.arbitrage - annual.loss_saving == approx(annual.net_cost)
    assert 0.7 * annual.loss_cost - 0.15 * annual.arbitrage + 0.15 * annual.voltage_penalty == approx(
        annual.operating_objective
    )
    data = table3.data
    assert float((data.p_kw * data.price).sum() * 365) == approx(annual.arbitrage)
    assert float((data.losses_kw.sel(case="after") * data.price).sum() * 365) == approx(annual.loss_cost)
    assert table3.summary["investment"]["npv"] == approx(
        -annual.net_cost * sum(1.1**-year for year in range(1, 21))
    )


def test_levelised_cost():
    plan = gridstow.dispatch(two_buses([0.1, 0.3], ohm=0, site=IDEAL), one_site(100, 600, 0))
    assert plan.summary["investment"]["levelised_cost_per_kwh"] == approx(
        plan.annual.life_cycle_cost / (365 * 600) + 0.1
    )


def test_the_time_of_use_default_is_the_papers_tariff():
    study = xu()
    assert TimeOfUseTariff().prices(study.timeline, None) == approx(study.timeline.profiles[PRICE])
    night = TimeOfUseTariff(base_price=1, windows=[Window(start=21, end=3, price=3)])
    assert night.prices(two_buses([0] * 4).timeline, None).ravel() == approx([2, 1, 1, 2])
    with pytest.raises(InputError, match="overlap at hour 2"):
        evolve(night, windows=[*night.windows, Window(start=2, end=5, price=2)]).prices(study.timeline, None)


@both_formulations
@pytest.mark.deep
def test_a_current_limit_makes_the_battery_shave_the_peak(formulation):
    study = two_buses(
        [0.1] * 4, load=[200, 200, 1000, 200], max_current_a=50, solver=Solver(formulation=formulation)
    )
    plan = gridstow.dispatch(study, one_site(300, 3000))
    assert plan.summary["check"]["max_loading"] == approx(1, abs=1e-5)
    assert plan.summary["status"] == "optimal"
    short = gridstow.dispatch(study, one_site(50, 3000)).summary
    assert short["status"] == "infeasible"
    assert "dispatch, branch line carries 55.1 A at 12:00, 5.1 A above its limit of 50" in short["message"]


def test_the_kinks_of_a_heavy_voltage_penalty_do_not_keep_it_from_the_optimum():
    plan = gridstow.dispatch(
        xu("objective.voltage=10", "network.voltage_band=[0.995,1.005]"), xu_design("table3")
    )
    assert 0 < plan.annual.voltage_penalty < 200  # it is near 1,500 at the paper's weight and wider band
    assert plan.summary["status"] == "optimal"


def test_a_battery_that_cannot_make_up_its_self_discharge():
    study = two_buses([0.1] * 12, site={"battery": LiIon(self_discharge_per_day=0.001)})
    plan = gridstow.dispatch(study, one_site(0, 760))
    assert (
        plan.summary["status"] == "infeasible" and "cannot make up its own losses" in plan.summary["message"]
    )


def test_a_plug_ins_rule_on_the_sizes_alone_holds():
    @frozen(kw_only=True)
    class FourHours(LiIon):
        @classmethod
        def build(cls, part, sizes):
            part.constrain("four_hours", sizes.energy_kwh >= 4 * sizes.power_kw)
            return Reservoir.build(part, sizes)

    study = two_buses([0.1, 0.2], site={"battery": FourHours()})
    assert gridstow.dispatch(study, one_site(100, 400)).feasible
    assert "FourHours-four_hours" in gridstow.dispatch(study, one_site(100, 399)).summary["message"]


def test_labels_are_strict_inside_and_the_callers_setting_is_kept():
    @frozen(kw_only=True)
    class Misaligned(LiIon):
        @classmethod
        def build(cls, part, sizes):
            sizes.power_kw * part["cost_per_kwh"].assign_coords(name=["another"])

    with pytest.raises(ValueError, match="Coordinate mismatch"):
        gridstow.dispatch(two_buses([0.1, 0.2], site={"battery": Misaligned()}), one_site(1, 1))
    assert linopy.options["semantics"] == "legacy"


class TestImportExportTariff:
    def study(self, **tariff):
        return two_buses(
            [0.3] * 4,
            ohm=0,
            load=[100, 100, 300, 100],
            sun=[0, 200, 0, 0],
            site=IDEAL,
            tariff=ImportExportTariff(**tariff),
        )

    def test_only_the_surplus_is_worth_storing(self):
        plan = gridstow.dispatch(self.study(export_price=0.05), one_site(500, 5000))
        assert plan.annual.arbitrage == approx(365 * 600 * 0.25)

    def test_the_demand_charge_flattens_the_import(self):
        plan = gridstow.dispatch(
            self.study(export_price=0.3, demand_charge_per_kw_year=80), one_site(500, 5000)
        )
        assert plan.data.supplied_kw.sel(case="after").values.ravel() == approx([100] * 4, abs=1e-2)
        assert plan.annual.demand_charge == approx(-80 * 200)
        assert plan.net_cost == approx(plan.annual.life_cycle_cost - 80 * 200)

    def test_the_bill_is_right_when_the_operation_ignores_it(self):
        study = two_buses(
            [0.3] * 4,
            load=[100, 100, 300, 100],
            sun=[0, 200, 0, 0],
            site=IDEAL,
            tariff=ImportExportTariff(export_price=0.05),
            objective=Objective(arbitrage=0),
        )
        plan = gridstow.dispatch(study, one_site(50, 5000, operation="weighted"))
        before = np.array([100, -100, 300, 100])
        bills = [
            np.where(net > 0, 0.3, 0.05) @ net * 6 * 365
            for net in (before, before - plan.data.p_kw.values.ravel())
        ]
        assert plan.annual.arbitrage == approx(bills[0] - bills[1], rel=1e-3)

    def test_export_dearer_than_import_is_refused(self):
        with pytest.raises(InputError, match="export_price is above import_price at 00:00"):
            gridstow.dispatch(self.study(export_price=0.4), one_site(1, 1))


@both_formulations
class TestFlexiblePV:
    def plan(self, pv, formulation):
        rules, solver = (
            VoltageRules(voltage_limits=(0.97, 1.03)),
            Solver(formulation=formulation, proof_limit=0),
        )
        study = two_buses(
            [0.1] * 4, ohm=2, sun=[0, 2000, 500, 0], pv=pv, sites=[], voltage=rules, solver=solver
        )
        plan = gridstow.plan(study)
        assert_physical(plan, study)
        return plan

    def test_it_curtails_just_enough(self, formulation):
        plan = self.plan(FlexiblePV(curtailment_cost_per_kwh=0.2), formulation)
        fed = plan.data.device_p_kw.values.ravel()
        assert plan.summary["check"]["v_max"] == approx(1.03, abs=1e-6)
        assert fed[[0, 2, 3]] == approx([0, 500, 0], abs=1e-2)
        assert plan.annual.curtailment == approx((2000 - fed[1]) * 6 * 365 * 0.2, rel=1e-5)

    def test_reactive_power_spares_the_curtailment(self, formulation):
        plan = self.plan(
            FlexiblePV(reactive=True, inverter_ratio=1.1, curtailment_cost_per_kwh=1), formulation
        )
        assert plan.annual.curtailment == approx(0, abs=1)
        assert plan.data.device_q_kvar.values.ravel()[1] < -300
