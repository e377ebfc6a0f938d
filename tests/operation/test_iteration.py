"""Dispatches on which the iteration needs its safeguards."""

import pytest

import gridstow
from gridstow import Design, SiteDesign
from gridstow.operation.accuracy import YEAR, Purpose
from gridstow.operation.operator import Operator
from gridstow.solvers.fallback import Fallback
from gridstow_components.pcs import FourQuadrantPCS
from studies import ROOT, one_site, two_buses


def test_taps_that_hold_are_found_from_the_flow_without_control():
    settings = ["network.voltage_limits=[0.97,1.045]", "economics.accounting=paper", "time.step_minutes=120"]
    study = gridstow.read_study(ROOT / "examples/three_phase/study.toml", settings)
    design = Design([SiteDesign("farms", 0, 0), SiteDesign("village", 600, 600)], "money")
    assert not Operator(study, "money").run(design, YEAR).violation
    # As in a search, which starts from the nearest point alone.
    from_nearest = YEAR._replace(purpose=Purpose.RANK)
    assert Operator(study, "money").run(design, from_nearest).violation


@pytest.mark.parametrize("failing", [2, 3, 4])
def test_a_solver_that_stalls_under_the_penalty_does_not_end_the_dispatch(failing, monkeypatch):
    """At a negative price the converter's cones go slack, so each later solve has their penalty."""
    pcs = FourQuadrantPCS(loss_coefficients=(0.006, 0.009, 0.012))
    study = two_buses([-0.2, -0.2, 0.1, 0.3], site={"pcs": pcs})
    solve, calls = Fallback.solve, []

    def stalling(self, problem, tolerance):
        calls.append(1)
        if len(calls) in (failing, failing + 1):
            raise gridstow.SolverError("stalled")
        return solve(self, problem, tolerance)

    monkeypatch.setattr(Fallback, "solve", stalling)
    assert Operator(study, "money").run(one_site(100, 200), YEAR).is_complete
    assert len(calls) > failing
