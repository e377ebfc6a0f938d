"""A load that shifts must draw later what it leaves out now. Otherwise its savings are made up."""

from __future__ import annotations

from collections.abc import Sequence

from gridstow.results.plan import Plan
from gridstow.testing.cases import Case
from gridstow.testing.law import doubt
from gridstow.testing.money_laws import CENT, first_year, yearly_sum
from gridstow.testing.network_laws import profile
from gridstow.testing.storage_laws import TOLERANCE_KW

_NOTABLE = 1e-4  # of a load's energy


def judge_load_energy(dispatches: Sequence[tuple[Case, Plan]]) -> None:
    """Over several feasible dispatches, of which the first has no costs but the load's.

    Shedding is sound if it has a cost. A load that ever draws more than its profile is taken to shift.
    """
    shifts, missing = False, []
    for (study, _), plan in dispatches:
        missing.append(0.0)
        for load in (load for load in study.network.loads if load.name in plan.data.device):
            asked, drawn = profile(study, load).real, -plan.data.device_p_kw.sel(device=load.name).values
            shifts |= (drawn > asked + TOLERANCE_KW).any()
            missing[-1] = max(missing[-1], 1 - yearly_sum(study, drawn) / yearly_sum(study, asked))
    (study, _), plan = dispatches[0]
    pays = sum(first_year(plan)["annual"]["other_costs"].values()) > CENT
    if (shifts and max(missing) > _NOTABLE) or (missing[0] > _NOTABLE and not pays):
        doubt(
            "load_energy",
            f"{type(study.load).__name__} draws {max(missing):.1%} less in a year than its profile asks. "
            'If it shifts, hold the sum of its changes over "step" at 0; if it sheds, book a cost for that',
        )
