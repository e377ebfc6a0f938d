"""No claim goes beyond what was solved."""

import itertools

import numpy as np
import pytest
from attrs import evolve
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, milp

import gridstow
from gridstow import Branch, Solver, SolverError
from gridstow.evaluation.appraisal import appraise
from gridstow.operation import operator
from gridstow.operation.accuracy import EXACT, SEARCH, YEAR
from gridstow.report import plan_page
from gridstow.testing import Case, check_dispatch
from gridstow_components.li_ion import LiIon
from gridstow_components.pcs import FourQuadrantPCS
from studies import NO_PROOF, SMALL_SEARCH, one_site, two_buses, xu, xu_design


@pytest.mark.parametrize("formulation", ["projected", "cone"])
@pytest.mark.parametrize("ends", [("source", "end"), ("end", "source")])
def test_the_battery_keeps_the_fuller_of_two_parallel_branches_at_its_rating(formulation, ends):
    study = two_buses(
        [0.1] * 4, ohm=2, load=[200, 200, 1500, 200], max_current_a=60, solver=Solver(formulation=formulation)
    )
    twin = Branch(
        name="twin", from_bus=ends[0], to_bus=ends[1], r_ohm=1, x_ohm=3, ratio=1.004, max_current_a=35
    )
    study = evolve(study, network=evolve(study.network, branches=[*study.network.branches, twin]))
    # The kit checks each branch's current by a power flow of its own.
    plan = check_dispatch(Case(study, one_site(700, 6000)))
    check = plan.summary["check"]
    assert plan.summary["status"] == "optimal" and check["max_loading"] == approx(1, abs=1e-5)
    (miss,) = check["without_storage"]["misses"]
    assert (miss["branch"], miss["limit"]) == ("twin", approx(35))


def best_income(price, power, energy, initial, efficiency):
    """Eqs. 2 to 5 with a binary for each step."""
    eye, hours = np.eye(len(price)), 24 / len(price)
    stored = np.hstack([efficiency * hours * eye, -hours / efficiency * eye, 0 * eye]).cumsum(axis=0)
    rows = [
        LinearConstraint(stored, -initial * energy, (1 - initial) * energy),
        LinearConstraint(stored[-1:], 0, 0),
        LinearConstraint(np.hstack([eye, 0 * eye, -power * eye]), ub=0),
        LinearConstraint(np.hstack([0 * eye, eye, power * eye]), ub=power),
    ]
    whole = np.repeat([0, 0, 1], len(price))
    cost = np.concatenate([price, -price, 0 * price]) * hours * 365
    return -milp(cost, constraints=rows, integrality=whole, bounds=Bounds(0, np.where(whole, 1, power))).fun


@pytest.mark.parametrize("seed", range(5))
def test_negative_prices_are_earned_in_full_at_every_accuracy(seed):
    rng = np.random.default_rng(seed)
    price, hours = rng.uniform(0.03, 0.15, 24), rng.integers(6, 15)
    price[3 : 3 + hours] = -rng.uniform(0.08, 0.1, hours)
    energy, initial, efficiency = rng.choice([250, 500, 1500]), rng.choice([0, 0.3]), rng.choice([0.8, 0.92])
    battery = LiIon(charge_efficiency=efficiency, discharge_efficiency=efficiency, soc_limits=(0, 1))
    study = two_buses(price, ohm=0.01, site={"battery": battery, "pcs": FourQuadrantPCS(efficiency=1)})
    own, design = operator.Operator(study, "money"), one_site(500, energy, initial)
    earned = [
        -appraise(own, design, own.run(design, how)).accounts["arbitrage"] for how in (SEARCH, YEAR, EXACT)
    ]
    assert earned == approx([best_income(price, 500, energy, initial, efficiency)] * 3, rel=1e-3)


def test_an_iteration_that_finds_nothing_proves_nothing(monkeypatch):
    monkeypatch.setattr(operator, "solve_with_integers", lambda scp: None)
    summary = gridstow.dispatch(two_buses([0.1, 0.2], solver=Solver()), one_site(100, 400)).summary
    assert summary["status"] == "no_feasible_found" and "none is ruled out" in summary["message"]
    assert summary["check"]["obstacle"] is None


def test_a_bound_does_not_rule_out_all_designs_by_a_failed_iteration():
    plan = gridstow.plan(xu("search.strategy=joint", NO_PROOF, "storage.power_kw=100"))
    assert plan.summary["search"]["lower_bounds"] == [] and "none are ruled out" in plan.summary["notes"][-1]


def test_a_finalist_whose_exact_solve_fails_is_counted_and_shown(monkeypatch):
    run, calls = operator.Operator.run_in_turn, itertools.count()

    def stumbling(self, design, accuracy, *more, **named):
        if accuracy == EXACT and next(calls) == 0:
            raise SolverError("stalled.")
        return run(self, design, accuracy, *more, **named)

    monkeypatch.setattr(operator.Operator, "run_in_turn", stumbling)
    plan = gridstow.plan(xu(*SMALL_SEARCH), workers=1)
    search, lost = plan.summary["search"], float(plan.data.searched_net_cost.min())
    assert plan.feasible and search["failures"] == search["failed_finalists"] == 1
    assert f"number 1, scored at {lost:,.0f} USD a year: stalled." in plan.summary["notes"][-1]
    assert "the solver failed on 1 more" in repr(plan) and "scored among the best" in plan_page(plan)


@pytest.mark.parametrize("backend", ["clarabel", "highs"])
def test_a_solve_that_runs_out_of_time_is_a_failure(backend):
    with pytest.raises(SolverError, match=r"time limit of 1e-06 s. Raise solver.time_limit_seconds"):
        gridstow.dispatch(
            xu(f"solver.backend={backend}", "solver.time_limit_seconds=1e-6"), xu_design("table3")
        )
