"""Dispatches on which the iteration needs its safeguards."""

import pytest

import gridstow
from gridstow import Design, SiteDesign
from gridstow.operation.accuracy import EXACT, YEAR
from gridstow.operation.operator import Operator
from gridstow.operation.scp import iteration
from gridstow.operation.scp.equality_cones import EqualityCones
from gridstow.operation.scp.projection import Projection
from gridstow.solvers.fallback import Fallback
from gridstow_components.pcs import FourQuadrantPCS
from studies import ROOT, one_site, two_buses


@pytest.mark.deep
def test_taps_that_hold_are_found_from_the_flow_without_control():
    settings = ["network.voltage_limits=[0.97,1.045]", "economics.accounting=paper", "time.step_minutes=120"]
    study = gridstow.read_study(ROOT / "examples/three_phase/study.toml", settings)
    design = Design([SiteDesign("farms", 0, 0), SiteDesign("village", 600, 600)], "money")
    assert not Operator(study, "money").run(design, YEAR).violation
    # A search starts from the nearest point alone. Have this solve do the same.
    assert Operator(study, "money").run(design, YEAR._replace(tap_starts=1)).violation


def test_a_solver_that_stalls_under_the_penalty_does_not_end_the_dispatch(monkeypatch):
    """At a negative price the converter's cones go slack, and get a penalty."""
    pcs = FourQuadrantPCS(loss_coefficients=(0.006, 0.009, 0.012))
    study = two_buses([-0.2, -0.2, 0.1, 0.3], site={"pcs": pcs})
    solve, penalise, stalls = Fallback.solve, EqualityCones.penalise_about, []

    def penalised(self, x):
        monkeypatch.setattr(Fallback, "solve", stalling)
        penalise(self, x)

    def stalling(self, problem, tolerance):
        stalls.append(1)
        if len(stalls) <= 4:
            raise gridstow.SolverError("stalled")
        return solve(self, problem, tolerance)

    monkeypatch.setattr(EqualityCones, "penalise_about", penalised)
    assert Operator(study, "money").run(one_site(100, 200), YEAR).is_complete and len(stalls) >= 2


@pytest.mark.parametrize("settings", [[], ["network.voltage_limits=[0.99,1.01]"]], ids=["holds", "fails"])
def test_an_iteration_that_never_settles_ends_with_its_best_point(monkeypatch, settings):
    """Taps can keep the model wrong for good, and each stall then raises the damping."""
    study = gridstow.read_study(ROOT / "examples/xu2021/study.toml", settings)
    design = Design([SiteDesign(site.name, 500, 2000) for site in study.sites], "money")
    usual = Operator(study, "money").run(design, EXACT)
    monkeypatch.setattr(iteration, "_stalled", lambda *_: True)
    monkeypatch.setattr(Projection, "error", lambda *_: 1e9)
    monkeypatch.setattr(Projection, "drift", lambda *_: 1e9)
    stalled = Operator(study, "money").run(design, EXACT)
    assert bool(usual.violation) == bool(settings)
    assert stalled.violation == pytest.approx(usual.violation, rel=1e-2)
