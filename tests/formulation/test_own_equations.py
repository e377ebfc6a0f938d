"""A plug-in's equations are obeyed, or the run says that they are not."""

from typing import ClassVar

import numpy as np
import pytest
from attrs import evolve, frozen
from pytest import approx

import gridstow
from gridstow import (
    PCS,
    Economics,
    Flows,
    GridstowError,
    Line,
    Power,
    Range,
    Search,
    Solver,
    Terminals,
    VoltageRules,
)
from gridstow.evaluation.project import evaluate
from gridstow.operation.accuracy import YEAR
from gridstow.operation.operator import Operator
from gridstow.report import plan_page
from gridstow.testing import BrokenLaw, check_pcs
from gridstow_components.distflow import DistFlowLine
from gridstow_components.fixed_life import FixedLife
from gridstow_components.lfp import LFP
from gridstow_components.pcs import FourQuadrantPCS
from studies import one_site, two_buses

HOUR = np.arange(0, 24, 2)
SUN, PRICE = np.sin(np.pi * (HOUR - 6) / 12).clip(0), np.where(HOUR == 20, 0.4, 0.05)
CELLS = LFP(ageing=FixedLife(life_years=20), self_discharge_per_day=0)


def sunny(pv_kw, limit=1.1, price=PRICE, site=(), **fields):
    site = {"battery": CELLS, "pcs": FourQuadrantPCS(reactive=False), **dict(site)}
    usual = {"voltage": VoltageRules(voltage_limits=(0.9, limit)), "solver": Solver()}
    return two_buses(price, ohm=2.5, sun=pv_kw * SUN, site=site, **usual | fields)


def sent_back(plan):
    return -plan.data.supplied_kw.sel(case="after").min().item()


@frozen(kw_only=True)
class CappedLine(DistFlowLine):
    @classmethod
    def build(cls, part, branches):
        flows = super().build(part, branches)
        part.constrain("reverse", flows.p >= -0.6)
        return flows


@frozen(kw_only=True)
class LinDistFlow(Line):
    @classmethod
    def build(cls, part, branches):
        p, q = (part.variable(name, per_unit=True) for name in "pq")
        part.constrain(
            "drop", branches.v_receiving == branches.v_sending - 2 * (p * branches.r + q * branches.x)
        )
        return Flows(p, q, 0)


@pytest.mark.parametrize("formulation", ["projected", "cone"])
def test_a_rule_that_a_subclass_adds_to_the_lines_holds(formulation):
    study = sunny(500, line=CappedLine(), solver=Solver(formulation=formulation))
    plan = gridstow.dispatch(study, one_site(1000, 3000))
    assert plan.summary["status"] == "optimal" and sent_back(plan) == approx(600, abs=0.01)
    assert plan.summary["check"]["objective_bound"] <= plan.annual.operating_objective
    assert plan.data["CappedLine-p"].min() == approx(-0.6, abs=1e-5)


def test_a_rule_of_the_lines_is_not_met_by_invented_losses():
    plan = gridstow.dispatch(sunny(1000, line=CappedLine()), one_site(100, 100))
    assert not plan.feasible and "CappedLine" in plan.summary["message"]


@pytest.mark.deep
@pytest.mark.parametrize("accounting", ["paper", "lifetime"])
def test_joint_sizes_for_a_rule_of_the_lines(accounting):
    terms = {"search": Search(strategy="joint"), "economics": Economics(accounting=accounting)}
    plan = gridstow.plan(sunny(900, price=0 * PRICE + 0.05, line=CappedLine(), **terms))
    assert plan.feasible and sent_back(plan) <= 600.01
    assert plan.storage.power_kw.item() == approx(900 - 609, abs=1)


def test_a_line_that_wrongly_claims_to_be_projectable_is_an_error():
    liar = frozen(kw_only=True)(type("Liar", (CappedLine,), {"projectable": True}))
    with pytest.raises(GridstowError, match=r"breaks Liar-reverse.*projectable = False"):
        gridstow.dispatch(sunny(500, line=liar()), one_site(1000, 3000))


def test_a_bound_above_the_dispatch_is_an_error():
    @frozen(kw_only=True)
    class Lossier(DistFlowLine):
        projectable: ClassVar[bool] = True

        @classmethod
        def build(cls, part, branches):
            flows = super().build(part, branches)
            part.constrain("least", flows.squared_current >= 1)
            return flows

    with pytest.raises(GridstowError, match="less than its bound"):
        gridstow.dispatch(sunny(500, line=Lossier()), one_site(100, 300))


def test_lindistflow_gives_its_own_answer_and_the_exact_flow_judges_it():
    study = sunny(
        1900, 1.04, np.where(HOUR == 12, 0.1, PRICE), line=LinDistFlow(), solver=Solver(formulation="cone")
    )
    plan = gridstow.dispatch(study, one_site(400, 1500, 0.05))
    # It has no losses, and so lets (1.04² - 1) / 2r = 1,632 kW through.
    assert (plan.data.p_kw.values[0, 0] + 1900 * SUN).max() == approx(1632, abs=0.1)
    assert plan.summary["status"] == "feasible" and plan.summary["check"]["objective_bound"] is None
    assert plan.summary["check"]["v_max"] < 1.0395 and "answer of LinDistFlow" in plan.summary["notes"][0]
    heavy = evolve(
        two_buses(PRICE, ohm=2.5, load=2200 * SUN, site={"pcs": FourQuadrantPCS(reactive=False)}),
        line=LinDistFlow(),
    )
    plan = gridstow.dispatch(heavy, one_site(260, 3000))
    assert plan.summary["status"] == "no_feasible_found" and "below its limit" in plan.summary["message"]


@frozen(kw_only=True)
class QuadraticPCS(PCS):
    """It loses 3 % of its rating at full power, and a quarter of that at half."""

    side: str = "equals"

    @classmethod
    def build(cls, part, sizes, battery):
        loss, rating = part.variable("loss_kw", lower=0), sizes.power_kw
        part.exclusive("one_direction", battery.charge_kw, battery.discharge_kw, at_most=2 * rating)
        p = battery.discharge_kw - battery.charge_kw - loss
        part.cone("loss", [p * (2 * 0.03**0.5), loss - rating], **{part.instances[0].side: loss + rating})
        part.cone("rating", [p], at_most=rating)
        return Power(p, 0)


def quadratic_loss(sizes, p_kw, q_kvar):
    return 0.03 * p_kw**2 / (sizes.power_kw or 1)


def assert_true_losses(plan):
    true = quadratic_loss(plan.design.sites[0], plan.data.p_kw.values, 0)
    assert plan.data["QuadraticPCS-loss_kw"].values == approx(true, abs=0.01)


@pytest.mark.parametrize("formulation", ["projected", "cone"])
def test_a_declared_loss_does_not_burn_energy_to_hold_the_voltage(formulation):
    study = sunny(2200, 1.04, site={"pcs": QuadraticPCS()}, solver=Solver(formulation=formulation))
    plan = gridstow.dispatch(study, one_site(800, 100))
    assert plan.summary["status"] == "no_feasible_found" and "above its limit" in plan.summary["message"]
    assert_true_losses(plan)


def test_a_declared_loss_is_repaired_where_burning_would_pay():
    study = sunny(0, price=np.where(HOUR < 8, -0.1, PRICE), site={"pcs": QuadraticPCS()})
    plan = gridstow.dispatch(study, one_site(500, 1000, 0.05))
    # Filling it once at -0.1 and emptying it at 0.4 is always open.
    assert plan.feasible and plan.annual.arbitrage > 365 * (0.1 * 900 + 0.4 * 0.94 * 900)
    assert_true_losses(plan)


def test_joint_buys_cells_in_place_of_burning():
    plan = gridstow.plan(sunny(2200, 1.04, site={"pcs": QuadraticPCS()}, search=Search(strategy="joint")))
    assert plan.feasible and plan.storage.energy_kwh.item() > 1500
    assert_true_losses(plan)


def test_an_undeclared_loss_is_caught_by_the_energy_that_vanishes():
    study = sunny(2200, 1.04, site={"pcs": QuadraticPCS(side="at_most")})
    plan = gridstow.dispatch(study, one_site(800, 100))
    assert plan.summary["status"] == "no_feasible_found" and "obeys the equations" in plan_page(plan)
    assert all(words in plan.summary["message"] for words in ("kWh vanish", "QuadraticPCS", "equals="))
    assert gridstow.dispatch(
        sunny(500, site={"pcs": QuadraticPCS(side="at_most")}), one_site(800, 100)
    ).feasible


def test_an_undeclared_loss_is_not_left_slack_by_mixing_two_ages():
    study = sunny(500, site={"pcs": QuadraticPCS(side="at_most")}, economics=Economics(accounting="lifetime"))
    life = evaluate(Operator(study, "money"), one_site(800, 3000), YEAR)
    alone = evaluate(Operator(study, "money"), one_site(800, 3000), YEAR._replace(blends=False))
    assert life.score.feasible and life.net_cost == approx(alone.net_cost, abs=0.01)


@frozen(kw_only=True)
class Leaky(LFP):
    """A loss above a cone, or above a line."""

    is_cone: bool = True

    @classmethod
    def build(cls, part, sizes):
        charge, discharge, loss = (part.variable(name, lower=0) for name in ("in", "out", "loss"))
        stored = part.variable("stored")
        if part.instances[0].is_cone:
            part.cone("loss", [0.05 * charge, 0.05 * discharge], at_most=loss)
        else:
            part.constrain("loss", loss >= 0.05 * (charge + discharge))
        before = part.previous(stored, first=sizes.initial_kwh)
        part.constrain("balance", stored == before + (charge - discharge - loss) * part.timeline.step_hours)
        part.constrain("floor", stored >= sizes.floor_kwh)
        part.constrain("ceiling", stored <= sizes.ceiling_kwh)
        part.constrain("cyclic", stored.isel(step=-1, drop=True) == sizes.initial_kwh)
        return Terminals(charge, discharge, stored)


@pytest.mark.parametrize("is_cone", [True, False])
def test_energy_that_vanishes_in_a_battery_is_stated_too(is_cone):
    plan = gridstow.dispatch(sunny(2200, 1.04, site={"battery": Leaky(is_cone=is_cone)}), one_site(800, 100))
    assert plan.feasible != is_cone
    assert "that Leaky need not lose" in (plan.summary["message"] if is_cone else plan.summary["notes"][0])


@pytest.mark.deep
def test_the_kit_passes_an_honest_lossy_converter_and_no_other():
    check_pcs(QuadraticPCS(), loss_kw=quadratic_loss)
    with pytest.raises(BrokenLaw, match="energy_balance"):
        check_pcs(QuadraticPCS(side="at_most"), loss_kw=quadratic_loss)


@frozen(kw_only=True)
class HeatedPCS(FourQuadrantPCS):
    """A heater of 5 kW, written in one of several ways."""

    how: str = "constant"

    @classmethod
    def build(cls, part, sizes, battery):
        how, heater = part.instances[0].how, 5.0
        if how == "bound":
            heater = part.variable("heater", 5, 5)
        elif how != "constant":
            heater = part.variable("heater")
            part.constrain("heater", heater == (5 if how == "row" else 5 * part.built))
        fed = super().build(part, sizes, battery)
        part.constrain("heater_is_fed", fed.p_kw - heater >= -sizes.power_kw)
        return Power(fed.p_kw - heater, fed.q_kvar)


@pytest.mark.parametrize("how", ["constant", "bound", "row", "built"])
def test_a_heater_runs_only_where_the_site_is_built(how):
    study = sunny(
        0,
        price=0 * PRICE + 0.1,
        site={"pcs": HeatedPCS(how=how, reactive=False), "optional": True},
        solver=Solver(proof_limit=0),
    )
    empty, built = (gridstow.dispatch(study, one_site(size, size)) for size in (0, 100))
    assert empty.feasible and empty.net_cost == approx(0, abs=0.01)
    assert built.annual.arbitrage == approx(-5 * 8760 * 0.1)


@pytest.mark.parametrize(("accounting", "peak", "builds"), [("paper", 0.1, False), ("lifetime", 0.6, True)])
def test_joint_weighs_the_heater(accounting, peak, builds):
    site = {"pcs": HeatedPCS(reactive=False), "optional": True, "power_kw": Range(0, 200)}
    terms = {"search": Search(strategy="joint"), "economics": Economics(accounting=accounting)}
    plan = gridstow.plan(sunny(0, price=PRICE.clip(max=0.05) + peak * (HOUR == 20), site=site, **terms))
    assert plan.feasible and plan.design.sites[0].built == builds and plan.net_cost <= 0.01
