"""`joint` on a year: its sizes are those of all days, whatever the typical days are."""

import numpy as np
import pytest
from attrs import evolve
from pytest import approx

import gridstow
from gridstow import Design, Economics, Range, Search, SiteDesign, Solver, Timeline
from gridstow.days import calibrated
from gridstow.days.calibration import money_figures
from gridstow.evaluation.project import evaluate
from gridstow.operation.accuracy import YEAR
from gridstow.operation.operator import Operator
from gridstow.operation.solution import COST, GRADIENT
from gridstow_components.lam_bauer import LamBauer
from gridstow_components.pcs import FourQuadrantPCS
from gridstow_strategies.joint import Joint
from studies import hump, one_site, two_buses
from years import charged_peaks, least_net_cost, market_year

NEAR = 0.002  # of the life-cycle cost


def excess(plan, least):
    return (plan.net_cost - least) / plan.annual.life_cycle_cost


@pytest.fixture
def slow(monkeypatch):
    """A small study, planned as a large one is."""
    monkeypatch.setattr(calibrated, "_COLUMNS", 500)


@pytest.mark.parametrize(
    ("charge", "typical_days"),
    [
        ({}, 1),
        pytest.param({"per_kw_month": 12}, 6, marks=pytest.mark.deep),
        pytest.param({"per_kw_year": 150}, 2, marks=pytest.mark.deep),
    ],
)
def test_the_plan_is_the_optimum_of_a_linear_program_over_all_days(charge, typical_days):
    study = market_year(
        steps=12, seed=typical_days, per_kwh=250 if charge else 130, charge=charge, typical_days=typical_days
    )
    plan = gridstow.plan(study, workers=1)
    assert (
        plan.feasible
        and plan.summary["search"]["sized_on"] == "all"
        and plan.summary["search"]["searches"] > 1
    )
    assert -1e-4 < excess(plan, least_net_cost(study, charged_peaks(study, charge))) < NEAR


@pytest.mark.deep
def test_without_all_days_the_typical_ones_mislead():
    study = market_year(60, 12, seed=1, per_kwh=150, typical_days=1, ohm=4)
    least = gridstow.plan(evolve(study, typical_days=0)).net_cost
    typical = gridstow.plan(evolve(study, search=Search(strategy=Joint(all_days=False))), workers=1)
    assert typical.summary["search"]["sized_on"] == "typical" and typical.net_cost > least + 500
    assert abs(excess(gridstow.plan(study, workers=1), least)) < 1e-4


@pytest.mark.deep
def test_cells_are_found_to_pay_where_the_first_days_say_that_they_do_not(slow, monkeypatch):
    study = market_year(80, 12, seed=4, per_kwh=330)
    least, weighted_days, rounds = least_net_cost(study), calibrated.weighted_days, []

    def dull_at_first(*arguments):
        stands_for, weights = weighted_days(*arguments)
        rounds.append(1)
        return stands_for, weights / 2 if len(rounds) == 1 else weights

    monkeypatch.setattr(calibrated, "weighted_days", dull_at_first)
    plan = gridstow.plan(study)
    assert least < -1000 and excess(plan, least) < NEAR


def sunny_year(days=80, seed=3, **fields):
    """The voltage needs the battery on the sunniest days."""
    study = market_year(days, 12, seed, ohm=4, per_kwh=200, ageing=LamBauer(), **fields)
    rng, time = np.random.default_rng(seed), study.timeline
    sun = np.array(
        [rng.uniform(900, 2400) * hump(rng.normal(12, 1.5), rng.uniform(2, 5))[1::2] for _ in range(days)]
    )
    profiles = {**time.profiles, "sun": sun, "load": 0.5 * time.profiles["load"]}
    network = two_buses([0], ohm=4, load=[0], sun=[0]).network
    return evolve(study, network=network, timeline=evolve(time, profiles=profiles))


@pytest.mark.deep
@pytest.mark.parametrize("accounting", ["paper", "lifetime"])
def test_a_large_study_holds_on_every_day_for_what_all_days_cost(accounting, slow, tmp_path):
    study = sunny_year(economics=Economics(accounting=accounting))
    plan, whole = gridstow.plan(study, out=tmp_path), gridstow.plan(evolve(study, typical_days=0))
    assert plan.feasible and plan.summary["full_year"]["failing_days_without_storage"] > 5
    assert excess(plan, whole.net_cost) < NEAR
    assert gridstow.dispatch(study, tmp_path / "design.csv").net_cost == approx(plan.net_cost, rel=1e-6)


def test_duals_that_cancel_on_the_edge_of_the_window_move_no_figure():
    study = sunny_year(economics=Economics(accounting="lifetime"))
    operator = Operator(evolve(study, timeline=study.timeline.select([3, 61], [200, 165])), "money")
    year = evaluate(
        operator, Design([SiteDesign("A", 800, 4000, 0.05, 0.05, 0.95, 120)], "money"), YEAR, by_day=True
    )
    by_day, sizes = year.project.states[0].appraisal.run.by_day, operator.matrices.sizes
    shifted = by_day.copy()
    # The row that keeps a day's lowest charge above 5 % of the capacity can take any dual from the floor's.
    for name, dual in (("energy_kwh", 0.05), ("floor_kwh", -1)):
        shifted[:, GRADIENT + sizes.place(sizes[name])] += 1e6 * dual
    figures = [money_figures(operator.matrices, year, each) for each in (by_day, shifted)]
    assert figures[0][:, 2].all() and figures[1] == approx(figures[0], rel=1e-6)


@pytest.mark.deep
def test_a_year_that_no_design_holds_names_its_violation(slow):
    plan = gridstow.plan(sunny_year(site={"power_kw": Range(0, 100)}))
    assert not plan.feasible and "above its limit" in plan.summary["message"]


def test_rounds_that_run_out_say_so(slow, monkeypatch):
    monkeypatch.setattr(calibrated.CalibratedSelection, "most_rounds", 1)
    monkeypatch.setattr(calibrated, "_GRADIENT_ERROR", 0)
    plan = gridstow.plan(market_year(80, 12, per_kwh=130))
    assert plan.feasible and "had not settled" in plan.summary["notes"][-1]


@pytest.mark.deep
def test_energy_that_is_carried_on_is_sized_on_all_days_though_the_typical_ones_would_fail():
    """Four very sunny days stand alone, and one of them for a spell of three that are less so."""
    sun = np.full((16, 4), 300.0)
    sun[[1, 3, 5, 7]], sun[[10, 11, 12]] = 1400, 1380
    site = {
        "power_kw": 100,
        "energy_kwh": Range(0, 20_000),
        "pcs": FourQuadrantPCS(reactive=False),
        "cycle": "year",
    }
    study = two_buses([0.1] * 4, ohm=4, sun=sun[0], site=site, search=Search(strategy="joint"))
    time = Timeline(steps=4, weights=[365 / 16] * 16, profiles={"price": 0 * sun + 0.1, "sun": sun})
    plan, whole = (gridstow.plan(evolve(study, timeline=time, typical_days=own)) for own in (2, 0))
    assert len(plan.design.added_days) == 16
    assert plan.feasible and abs(excess(plan, whole.net_cost)) < NEAR
    assert not any("typical_days = 0" in note for note in plan.summary["notes"])


@pytest.mark.parametrize(
    ("solver", "charge"),
    [
        (Solver(), None),
        (Solver(), {"per_kw_year": 50}),
        (Solver(backend="highs"), None),
        (Solver(formulation="cone"), None),
    ],
)
def test_the_days_gradients_add_up_to_that_of_the_cost(solver, charge):
    study = market_year(4, 12, ohm=2, charge=charge, site={"pcs": FourQuadrantPCS()}, solver=solver)
    operator, accuracy = Operator(study, "money"), YEAR._replace(objective=1e-8)
    designs = [one_site(300, 1500), one_site(303, 1500), one_site(300, 1510)]
    days = [operator.run(own, accuracy, by_day=True).by_day.sum(axis=0) for own in designs]
    for design, other in zip(designs[1:], days[1:], strict=True):
        step = operator.matrices.sizes.fixed(design) - operator.matrices.sizes.fixed(designs[0])
        # The charged peak is of no one day, so the cost is taken from the whole run.
        runs = [operator.run(own, accuracy) for own in (designs[0], design)]
        change = np.diff([operator.matrices.objective.cost @ run.x + run.loss_cost for run in runs]).item()
        assert (days[0] + other)[GRADIENT:] @ step / 2 == approx(change, rel=0.05) and change < -10
        assert charge or other[COST] - days[0][COST] == approx(change, rel=1e-4)
