"""A solve that starts from another state's, or leaves out an empty site, gives what a plain one gives."""

import numpy as np
import pytest
from attrs import evolve
from pytest import approx

from gridstow import Design, SiteDesign
from gridstow.evaluation.appraisal import appraise
from gridstow.model.accounting.rules import State
from gridstow.operation.accuracy import YEAR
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
