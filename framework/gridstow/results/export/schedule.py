"""What every device does in a plan, step after step through its days."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gridstow.results.record import PlanRecord


class Fed(NamedTuple):
    """`kva` is complex, by step, and positive where it is fed in."""

    kind: str
    name: str
    bus: str
    kva: np.ndarray


def units(plan: PlanRecord, is_settled: bool = True) -> Iterator[Fed]:
    """Each load and plant. Unless it `is_settled`, a plant has the power from before its local control."""
    data, added = plan.data, {}
    if is_settled and "inverter" in data.dims:
        changes = (data.inverter_added_kw + 1j * data.inverter_added_kvar).values.reshape(
            data.sizes["inverter"], -1
        )
        added = dict(
            zip(zip(data.inverter_kind.values, data.inverter_name.values, strict=True), changes, strict=True)
        )
    if "unit" in data.dims:
        kva = (data.unit_p_kw.values + 1j * data.unit_q_kvar.values).reshape(data.sizes["unit"], -1)
        words = (data[key].values.tolist() for key in ("unit_kind", "unit_name", "unit_bus"))
        for unit in map(Fed, *words, kva):
            yield unit._replace(kva=unit.kva + added.get(unit[:2], 0))


def sites(plan: PlanRecord) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """The row of each that is built, with its power as (phase, step). One in equal shares has one phase."""
    data = plan.data
    for row in (own for own in plan.summary["storage"] if own["built"]):
        if "four_leg_site" in data.dims and row["name"] in data.four_leg_site.values:
            own = data.sel(four_leg_site=row["name"])
            yield row, (own.phase_p_kw.values + 1j * own.phase_q_kvar.values).reshape(3, -1)
        else:
            own = data.sel(name=row["name"])
            yield row, (own.p_kw.values + 1j * own.q_kvar.values).reshape(1, -1)


def positions(plan: PlanRecord, array: str) -> dict[str, np.ndarray]:
    """Of each regulator or switched capacitor, with the storage running."""
    if array not in plan.data:
        return {}
    own = plan.data[array].isel(case=1)
    return {
        name: each.ravel() for name, each in zip(own[own.dims[0]].values.tolist(), own.values, strict=True)
    }
