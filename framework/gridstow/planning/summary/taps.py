"""Notes on taps and capacitors that hunt, and on tap changers that could do the work of storage."""

from collections.abc import Iterator
from contextlib import suppress

from attrs import evolve

from gridstow.errors import InputError, listed
from gridstow.evaluation.operated import OperatedDays, idle_flow
from gridstow.operation.operator import Operator
from gridstow.planning.summary.verdict import which_days
from gridstow.study.study import Solver

_SHIFTS = (0.01, 0.02, 0.03, 0.04, 0.05)  # of a band's centre from 1 p.u.; the smallest is tried first


def hunting(days: OperatedDays) -> Iterator[str]:
    """Yields a note that names the local controls which find no position that meets their settings."""
    if mesh := days.operator.study.topology.mesh:
        counts = days.after.is_hunting.sum(axis=(1, 2))
        if names := [
            f"{ctrl.name} ({count} steps)" for ctrl, count in zip(mesh.controls, counts, strict=True) if count
        ]:
            yield (
                "These controls find no position that meets their settings, and are left at the last: "
                f"{listed(names)}. Widen their bands."
            )


def cure_by_taps(days: OperatedDays) -> Iterator[str]:
    """Yields a note if letting fixed tap changers act would cure days whose voltage fails without storage."""
    study, failing = days.operator.study, len(days.failing_idle)
    network = study.network
    kinds = {violation["kind"] for state in days.states for violation in state.before.violations}
    sides = [side for side, kind in ((1, "under_voltage"), (-1, "over_voltage")) if kind in kinds]
    if not (sides and network.still_tap_changers and not network.tap_changers and study.line.projectable):
        return
    changers = network.with_taps_acting(None, None).tap_changers
    half = max(abs(changer.rise_per_tap) for changer in changers)
    centres = [1.0, *(1 + side * shift for shift in _SHIFTS for side in sides)]
    bands = [(round(centre - half, 4), round(centre + half, 4)) for centre in centres]
    left = {}
    for band in [None] if all(changer.has_own_band for changer in changers) else bands:
        with suppress(InputError):  # as when the flow has no solution at some taps
            acting = network.with_taps_acting(None, band)
            bare = evolve(study, network=acting, sites=(), services=(), solver=Solver(), constraints=None)
            operator, years = Operator(bare, "money"), {state.operator.year for state in days.states}
            flows = [idle_flow(operator.in_year(year), days.tolerance) for year in sorted(years)]
            left[band] = len({day for flow in flows for day in flow.failing})
            if not left[band]:
                break
    if left and min(left.values()) < failing:
        band = min(left, key=left.__getitem__)
        which = "typical and extreme days" if which_days(days) == "typical" else "days"
        effect = (
            f"leave {left[band]} of the {failing} failing {which}"
            if left[band]
            else f"hold the limits on all {which}"
        )
        yield (
            f"If they acted, the tap changers of {listed(each.branch for each in changers)} would {effect} "
            "with no storage at all. To plan with them, set network.tap_changers = true"
            + (f" and network.tap_band = [{band[0]:g}, {band[1]:g}]." if band else ".")
        )
