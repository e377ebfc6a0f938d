"""Backup: energy that is kept in hand to carry some loads through an outage."""

from collections.abc import Callable, Sequence

import numpy as np
from attrs import frozen

from gridstow import Part, Service, ServiceOffer, Sizes
from gridstow.fields import number
from gridstow.model.service import names_field

_HOURS_A_YEAR = 8760


@frozen(kw_only=True)
class Backup(Service):
    """Energy that sites keep in hand to carry some loads through an outage, whenever it begins.

    Its registered name is `backup`. An outage that begins at t needs the loads' energy from t to t + `hours`,
    and converters for their highest apparent power in that time. No sun is counted on.

    Args:
        loads: The names of the loads. Without any, it is for all loads.
        hours: The length of the outage.
        value_per_kwh_year: What it is worth to have a needed kWh in hand through a whole year. That is the
            value of a lost kWh times the outages a year. With None, the whole need is required.
    """

    loads: tuple[str, ...] = names_field()
    hours: float = number(above=0, at_most=168)
    value_per_kwh_year: float | None = number(None, at_least=0)

    @property
    def is_required(self) -> bool:
        return self.value_per_kwh_year is None

    def build(
        self, part: Part, sizes: Sizes, demand: Callable[[Sequence[str], float], np.ndarray]
    ) -> ServiceOffer:
        time, kva = part.timeline, demand(self.loads, self.hours)
        hours = (self.hours - time.step_hours * np.arange(kva.shape[2])).clip(max=time.step_hours)
        kept = part.variable("kept_kwh", lower=0)
        return ServiceOffer(
            income_per_hour=kept * ((self.value_per_kwh_year or 0) / _HOURS_A_YEAR),
            kept_kwh=kept,
            needed_kwh=time.labelled(kva.real.clip(min=0) @ hours),
            needed_kva=time.labelled(np.abs(kva).max(axis=2)),
        )
