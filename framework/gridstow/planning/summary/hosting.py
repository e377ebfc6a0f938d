"""Hosting capacity: how much more load, and how much more PV, a feeder bears before and after a plan.

All loads, or all PV plants, are multiplied by one factor, and the rest stays as in the first year.
What a plan buys after the start is left out.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridstow import progress
from gridstow.days.clustering import reduced
from gridstow.days.year import Year
from gridstow.errors import InputError
from gridstow.evaluation.bearing import bears
from gridstow.evaluation.operated import OperatedDesign
from gridstow.evaluation.project import cells_of
from gridstow.grid.feeder import BASE_KVA
from gridstow.model.accounting.rules import State
from gridstow.operation.accuracy import YEAR
from gridstow.reinforcement.probe import LimitRows, Probe, Step
from gridstow.study.upgrade import UpgradeSet

MOST = 10.0  # the highest factor that is tried
_BY_FLOW, _BY_DISPATCH = 0.002, 0.02  # the share to which a factor is found
_STEPS = 12  # of each ranking


def hosting(year: Year, plan: OperatedDesign) -> dict[str, Any]:
    """Returns for "load" and "pv", if there is any, its peak in kW and the factor borne before and after."""
    injections, limits, found = year.whole.matrices.injections, LimitRows(year.study), {}
    is_controlled = any(sizes.built for sizes in plan.design.sites) or bool(injections.devices.names)
    for kind in progress.bar("Hosting capacity", "kinds", ("load", "pv")):
        if not (own := power_of(year, kind)).any():
            continue
        steps = hard_steps(year, kind, own)
        probe = Probe(year.whole, limits, steps)
        before = _by_flows(probe, kind, ())
        after = _by_flows(probe, kind, plan.design.upgrades) if plan.design.upgrades else before
        if is_controlled and plan.is_feasible and after < MOST:
            after = _by_dispatch(year, plan, kind, probe, steps, max(after, 1.0))
        found[kind] = {"peak_kw": BASE_KVA * float(own.sum(axis=0).max()), "before": before, "after": after}
    return found | {"most": MOST}


def power_of(year: Year, kind: str) -> np.ndarray:
    """(feeder, period, step) in p.u., of all loads or of all PV plants."""
    return np.array([np.abs(fed.real.sum(axis=0)) for fed in year.whole.matrices.injections.fed_by(kind)])


def hard_steps(year: Year, kind: str, own: np.ndarray) -> list[Step]:
    """Those that are worst now, and those at which each feeder carries most once this kind has grown."""
    idle = year.idle
    sign = 1 if kind == "pv" else -1
    uncontrolled = year.whole.matrices.injections.uncontrolled
    stresses = [(sign * idle.voltage).max(axis=0), -sign * idle.supplied_kw]
    for fed, grown in zip(uncontrolled, own, strict=True):
        stresses += [sign * fed.real.sum(axis=0) + more * grown for more in (0, 1, MOST)]
    count = max(2, 3 * _STEPS // len(stresses))
    worst = dict.fromkeys(
        at for stress in stresses for at in np.argsort(-stress.ravel(), kind="stable")[:count].tolist()
    )
    return [Step(1, *divmod(at, year.study.timeline.steps)) for at in worst]


def _highest(holds: Callable[[float], bool], low: float, share: float) -> float:
    """The highest factor from `low` on at which the limits hold."""
    high = low + 0.25
    while holds(high := min(high, MOST)):
        if high == MOST:
            return MOST
        low, high = high, 2 * high
    while high - low > share * max(low, 1):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _by_flows(probe: Probe, kind: str, upgrades: UpgradeSet) -> float:
    """A limit counts only where this kind makes it worse, so that too much sun is not held against load."""
    try:
        allowed = _excused(probe, kind, upgrades, 0.0)
    except InputError:
        return 0.0

    def holds(factor: float) -> bool:
        try:
            return bool((probe.flow(upgrades, {kind: factor}).excess <= allowed).all())
        except InputError:
            return False

    if not holds(1.0):
        return _highest(holds, 0.0, _BY_FLOW)
    allowed = np.minimum(allowed, _excused(probe, kind, upgrades, 1.0))  # what holds today must keep holding
    return _highest(holds, 1.0, _BY_FLOW)


def _excused(probe: Probe, kind: str, upgrades: UpgradeSet, factor: float) -> np.ndarray:
    """The excess over each limit that is there at `factor` already, and so is not due to more of `kind`."""
    excused = np.maximum(probe.flow(upgrades, {kind: factor}).excess, 0) + 2 * YEAR.violation
    # Load on one phase can raise another. Where that side fails already, it is not this kind's doing.
    count = len(probe.limits.points)
    other_side = slice(count) if kind == "load" else slice(count, 2 * count)
    if excused[other_side].max() > 2 * YEAR.violation:
        excused[other_side] = np.inf
    return excused


def _by_dispatch(
    year: Year, plan: OperatedDesign, kind: str, probe: Probe, steps: list[Step], low: float
) -> float:
    """With the storage dispatched anew on the hardest days, and its cells at their most worn."""
    time, economics, design = year.study.timeline, year.study.economics, plan.design
    try:
        worst = probe.flow(design.upgrades, {kind: low + 0.1}).excess.max(axis=0)
    except InputError:
        return low
    days = list(dict.fromkeys(steps[at].period for at in np.argsort(-worst, kind="stable")))[:2]
    operator = year.whole
    if time.periods > 2 * len(days) and not year.is_tied:
        longest = year.idle.summed[0 if kind == "pv" else 1] + year.idle.summed[2:].sum(axis=0)
        days = sorted({*days, int(longest.argmax())})
        stands_for = np.where(np.isin(np.arange(time.periods), days), np.arange(time.periods), days[0])
        operator = year.on_days(reduced(time, stands_for), {})
    elif year.is_reduced:
        operator = plan.searched.operator.unchanged
    last = [*design.build_years, economics.project_years][1]
    oldest = cells_of(year.study, design).oldest(
        [own.life.years for own in plan.widest.appraisal.purchases], last
    )
    is_worn = economics.rules.follows_years
    operator, worn = operator.in_state(State(1, tuple(is_worn * oldest)), design)
    return _highest(
        lambda factor: bears(operator, worn, **{"load": 1.0, "pv": 1.0, kind: factor}), low, _BY_DISPATCH
    )
