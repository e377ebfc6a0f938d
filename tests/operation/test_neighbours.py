"""A solve that starts from another state's, or leaves out an empty site, gives what a plain one gives."""

from unittest.mock import patch

import numpy as np
import pytest
from attrs import evolve
from pytest import approx

from gridstow import Design, SiteDesign
from gridstow.evaluation.appraisal import appraise
from gridstow.evaluation.audit import breach_of
from gridstow.model.accounting.rules import State
from gridstow.operation.accuracy import YEAR
from gridstow.operation.blending import blended
from gridstow.operation.blocks import Block
from gridstow.operation.operator import Operator
from gridstow.solvers.clarabel import Clarabel
from gridstow.solvers.interior_point.backend import InteriorPoint
from studies import xu, xu_design


@pytest.fixture(scope="module")
def operator():
    operator = Operator(
        xu("economics.accounting=lifetime", "network.voltage_limits=[0.95,1.05]"), "money", remember=False
    )
    operator.backend = InteriorPoint(Clarabel())
    return operator


def objective(operator, design, run):
    assert not run.violation
    return appraise(operator, design, run).operating_objective


def test_ages_in_turn_cost_what_each_costs_alone_in_fewer_solves(operator, monkeypatch):
    design, solves, own = evolve(xu_design("table3"), operation="money"), [], InteriorPoint._own
    ages = [operator.in_state(State(1, (age,) * 3), design)[1] for age in (1, 0.5, 0)]
    monkeypatch.setattr(InteriorPoint, "_own", lambda *given: solves.append(1) or own(*given))
    in_turn = [
        objective(operator, *pair) for pair in zip(ages, operator.run_in_turn(ages, YEAR), strict=True)
    ]
    count = len(solves)
    assert in_turn == approx([objective(operator, each, operator.run(each, YEAR)) for each in ages], rel=1e-4)
    assert count < len(solves) - count and in_turn[0] > in_turn[1] > in_turn[2]


def test_an_empty_site_is_left_out_at_no_cost(operator, monkeypatch):
    first, *others = xu_design("table3").sites
    larger = (evolve(own, power_kw=1500, energy_kwh=6000) for own in others)
    design = Design([SiteDesign(first.name, 0, 0), *larger], "money")
    without = operator.run(design, YEAR)
    assert not without.x[operator.matrices.variables.sites == 0].any()
    monkeypatch.setattr(Block, "idle", lambda *_: np.zeros(0, int))
    operator.solved.clear()
    whole = operator.run(design, YEAR)
    assert objective(operator, design, without) == approx(objective(operator, design, whole), rel=1e-4)


def middle_age(operator, least_gain):
    """The objective at half the cells' life, and how many solves all three ages took."""
    sites = [SiteDesign(site.name, 500, 7000, 0.7) for site in operator.study.sites]
    design, solves, own = Design(sites, "money"), [], InteriorPoint._own
    ages = [operator.in_state(State(1, (age,) * 3), design)[1] for age in (1, 0.5, 0)]
    operator.solved.clear()
    with patch.object(InteriorPoint, "_own", lambda *given: solves.append(1) or own(*given)):
        run = operator.run_in_turn(ages, YEAR._replace(least_gain=least_gain))[1]
    assert not breach_of(operator, run, checks_sizes=False)
    return objective(operator, ages[1], run), len(solves)


def test_a_middle_age_is_mixed_only_where_that_costs_less_than_is_allowed(operator):
    best, all_solves = middle_age(operator, 0.0)
    mixed, fewer = middle_age(operator, np.inf)
    assert fewer < all_solves and mixed > best + 0.5
    for allowed in (mixed - best) * np.array([0.1, 0.3, 3]):
        assert middle_age(operator, allowed)[0] <= best + allowed * len(operator.blocks) + 0.05


def test_a_mix_that_breaks_a_limit_is_solved_instead(operator, monkeypatch):
    def bent(scp, first, last):
        return blended(scp, first, last._replace(point=last.point._replace(x=40 * last.point.x)))

    best, _ = middle_age(operator, 0.0)
    monkeypatch.setattr("gridstow.operation.operator.blended", bent)
    assert middle_age(operator, np.inf)[0] == approx(best, rel=1e-4)
