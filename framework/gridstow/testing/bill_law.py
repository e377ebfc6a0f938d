"""The bill, worked out from the study's profiles and the reported powers alone."""

from __future__ import annotations

import numpy as np

from gridstow.results.plan import Plan
from gridstow.study.study import Study
from gridstow.testing.law import equal
from gridstow.testing.money_laws import CENT, first_year
from gridstow.testing.network_laws import profile
from gridstow.testing.storage_laws import TOLERANCE_KW

_ROUNDING = 1e-7


def judge_bill(study: Study, plan: Plan) -> None:
    """A tariff with no `yearly_bill` for its `build` is held to the meter's reading, but not to a sum."""
    time, network, data = study.timeline, study.network, plan.data
    before = np.zeros((time.periods, time.steps))
    for sign, units in ((1, network.loads), (-1, network.pv), (-1, network.generators)):
        for unit in units:
            before += sign * profile(study, unit).real
    after = before - data.p_kw.values.sum(axis=0) - data.device_p_kw.values.sum(axis=0)
    for sign, units in ((1, network.loads), (-1, network.pv)):
        for unit in units:
            after -= sign * profile(study, unit).real * (unit.name in data.device)
    equal("bill", "the kW at the meter", data.metered_kw.values, np.array([before, after]), TOLERANCE_KW)

    reported, annual = first_year(plan)["bill"], first_year(plan)["annual"]
    if not reported["checked"]:
        return
    price = study.tariff.prices(time, before)
    bills = [study.tariff.yearly_bill(time, metered, price) for metered in data.metered_kw.values]
    tolerance = CENT + _ROUNDING * sum(abs(own) for bill in bills for own in bill.values())
    change = {name: bills[1][name] - bills[0][name] for name in bills[0]}
    for name in change:
        for case, bill in zip(("before", "after"), bills, strict=True):
            equal("bill", f"the bill's {name} {case}", reported[case][name], bill[name], tolerance)
        said = (
            reported["in_other_costs"] - annual["arbitrage"]
            if name == "energy"
            else annual["other_costs"].get(name, 0)
        )
        equal("bill", f"the change in the bill's {name}", said, change[name], tolerance)
    equal("bill", "the saving", reported["saving"], -sum(change.values()), tolerance)
