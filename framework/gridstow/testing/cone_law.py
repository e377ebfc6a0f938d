"""The cone relaxation must be tight wherever a false current has nothing to gain.

Such a current burns power. That can pay only where losses are free, or where it lowers a voltage or a flow
that stands at a limit. The law reads the gap of the relaxation's own optimum, so it needs a study whose
`solver.proof_limit` lets that be solved. A mesh has no cone model.
"""

from __future__ import annotations

import numpy as np

from gridstow.planning.jobs import linopy_model
from gridstow.results.plan import Plan
from gridstow.study.study import Study
from gridstow.testing.law import at_most
from gridstow.testing.nodal import NodalFlow

_MAX_CONE_GAP = 1e-4
_CLEAR_PU, _CLEAR_LOADING = 0.002, 0.02
_FREE = 0.02  # a loss price under this share of the highest is too low for the solver to see


def judge_cone(study: Study, plan: Plan, flow: NodalFlow) -> None:
    """`flow` is that of the reported dispatch."""
    check = plan.summary["check"]
    at_most("cone_gap", "the gap of the reported flow", check["cone_gap"], _MAX_CONE_GAP, 0)
    gap = check["relaxation_cone_gap"]
    if gap is not None and not gap <= _MAX_CONE_GAP and must_be_tight(study, plan, flow):
        at_most("cone_gap", "the gap of the relaxation, although no limit binds,", gap, _MAX_CONE_GAP, 0)


def must_be_tight(study: Study, plan: Plan, flow: NodalFlow) -> bool:
    network, weights = study.network, plan.summary["assumptions"]["weights"]
    price, band = plan.data.loss_price.values, study.voltage.voltage_band
    costs = weights["losses"] > 0 and price.min() > _FREE * max(price.max(), plan.data.price.values.max())
    resists = all(branch.r_ohm > 0 or not branch.x_ohm for branch in network.branches)
    highest = np.array(
        [study.voltage.limits(bus)[1] if bus.slack_pu is None else np.inf for bus in network.buses]
    )
    highest = highest.clip(max=band[1]) if band and weights["voltage"] else highest
    ratings = np.array([branch.max_current_a for branch in network.branches])
    is_clear = (flow.voltage.max(axis=(1, 2)) < highest - _CLEAR_PU).all()
    is_clear &= (flow.current_a.max(axis=(1, 2)) < ratings * (1 - _CLEAR_LOADING)).all()
    return bool(plan.feasible and costs and resists and is_clear and _is_convex(study, plan))


def _is_convex(study: Study, plan: Plan) -> bool:
    """With integers, or prices that pay for waste, the relaxation's dispatch may reach other limits."""
    model = linopy_model(study)
    is_whole = any(not name.startswith("design-") for name in (*model.integers, *model.binaries))
    return study.line.projectable and not is_whole and plan.data.price.values.min() >= 0
