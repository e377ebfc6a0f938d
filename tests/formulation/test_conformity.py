"""A point that breaks the written model is never called feasible, whichever part of the solve let it by."""

import numpy as np
import pytest
from attrs import evolve, frozen

import gridstow
from gridstow import Solver
from gridstow.formulation import program
from gridstow.operation.accuracy import Accuracy
from gridstow.solvers.problem import Unbounded
from gridstow_components.lfp import LFP
from plain_model import CELLS, PRICE, stiff_study
from studies import one_site


@frozen(kw_only=True)
class Ruled(LFP):
    """With one more rule, which binds."""

    rule: str

    @classmethod
    def build(cls, part, sizes):
        cells, rule = super().build(part, sizes), part.instances[0].rule
        if rule == "bound":
            part.constrain("copy", part.variable("rule", upper=100) == cells.charge_kw)
        elif rule == "row":
            part.constrain("rule", cells.discharge_kw.sum("step") <= 200)
        elif rule == "masked row":
            part.constrain("rule", cells.charge_kw == 0, where=part.timeline.labelled(np.arange(12) == 2))
        elif rule == "cone":
            part.cone("rule", [cells.charge_kw, cells.discharge_kw], at_most=0.5 * sizes.power_kw)
        elif rule == "big M":
            on = part.variable("on", 0, 0, integer=True)
            part.constrain("rule", cells.charge_kw <= 250 + 1e7 * on)
        elif rule == "integer":
            part.constrain("blocks", cells.charge_kw == 130 * part.variable("whole", 0, 9, integer=True))
        elif rule == "no limit":
            part.cost("gift", -1 * part.variable("gift", lower=0))
        return cells


def run(rule, accounting="paper", **fields):
    study = stiff_study(Ruled(rule=rule, **CELLS), accounting, solver=Solver(proof_limit=0))
    return gridstow.dispatch(evolve(study, **fields), one_site(300, 1000, 0.3))


def without_the_rule(lowered):
    return lambda *given: [piece for piece in lowered(*given) if "rule" not in piece[0]]


@pytest.mark.parametrize(
    ("rule", "accounting", "words"),
    [
        ("bound", "paper", "Ruled-rule passes its upper bound by 200 for 'A' at"),
        ("row", "lifetime", "the constraint Ruled-rule is broken"),
        ("masked row", "paper", "the constraint Ruled-rule is broken by 300 for 'A' at 04:00"),
        ("big M", "paper", "the constraint Ruled-rule is broken by 50"),
        ("cone", "paper", "the cone Ruled-rule is broken by 150"),
    ],
)
def test_a_rule_that_the_solver_never_saw_is_missed(rule, accounting, words, monkeypatch):
    assert run(rule, accounting).feasible
    for name in ("_linear_rows", "_cone_rows"):
        monkeypatch.setattr(program, name, without_the_rule(getattr(program, name)))
    plan = run(rule, accounting)
    assert plan.summary["status"] == "no_feasible_found"
    assert words in plan.summary["message"]


def test_an_integer_that_the_solver_relaxed_is_missed(monkeypatch):
    assert run("integer").feasible
    of = program.Program.of

    def relaxed(model, columns):
        whole = of(model, columns)
        return evolve(whole, integer=np.zeros_like(whole.integer))

    monkeypatch.setattr(program.Program, "of", relaxed)
    plan = run("integer")
    assert not plan.feasible
    assert "the integer Ruled-whole is" in plan.summary["message"]


def test_charging_while_discharging_is_missed(monkeypatch):
    study = stiff_study(days=[PRICE - 0.5], solver=Solver(proof_limit=0))
    assert gridstow.dispatch(study, one_site(300, 300)).feasible
    monkeypatch.setattr(Accuracy, "noise", np.inf)
    plan = gridstow.dispatch(study, one_site(300, 300))
    assert not plan.feasible
    assert "both sides of" in plan.summary["message"]


@pytest.mark.parametrize("backend", ["clarabel", "highs"])
def test_a_cost_without_a_floor_is_refused_with_its_cure(backend):
    with pytest.raises(Unbounded, match="Give that variable a bound"):
        run("no limit", solver=Solver(backend=backend))
