"""What a result says of its services: their offers, and the income by source with what the limits cost."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from gridstow import plugins, progress
from gridstow.errors import SolverError, listed
from gridstow.evaluation.appraisal import Appraisal
from gridstow.evaluation.operated import OperatedDays
from gridstow.evaluation.unlimited import without_limits
from gridstow.formulation.dispatch import OFFERED
from gridstow.study.services import needing_new_storage
from gridstow.study.study import Study

_DEAR = 5  # times the mean price of energy, which no market pays for holding a kW ready for an hour


def service_rows(days: OperatedDays) -> list[dict[str, Any]]:
    """Means are over the hours of the project, of all sites together. Income is levelised."""

    def means(name: str, state: OperatedDays) -> dict[str, float]:
        matrices = state.operator.matrices
        offers, share = matrices.services.offers(state.appraisal.run.x)[name], matrices.meter.hours
        needed = next(rows.needed_kwh for rows in matrices.services if rows.service.name == name)
        series = {key: getattr(offers, key).sum(axis=0) for key in OFFERED} | {"needed_kwh": needed}
        return {f"mean_{key}": float(np.average(own, weights=share)) for key, own in series.items()}

    sites = days.operator.study.sites
    return [
        {
            "name": (name := rows.service.name),
            "type": plugins.name_of("services", rows.service),
            "sites": [sites[at].name for at in rows.sites],
            "required": rows.service.is_required,
            "directions": rows.ways,
            "income": 0.0 - days.appraisal.accounts[name],
            **days.levelised(partial(means, name), in_money=False),
        }
        for rows in days.operator.matrices.services
    ]


def _by_source(appraisal: Appraisal) -> dict[str, float]:
    income = {name: 0.0 - cost for name, cost in appraisal.accounts.items()}
    return {"arbitrage": 0.0} | income | {"loss_saving": appraisal.loss_saving}


def income_rows(days: OperatedDays, notes: list[str]) -> list[dict[str, Any]]:
    """The yearly `income` from each `source`, and what the same sizes would earn `without_limits`."""
    own, free = _by_source(days.appraisal), defaultdict[str, float](float)
    try:
        for state, weight in progress.bar("Without the limits", "years", _of_each_year(days)):
            if (found := without_limits(state)) is None:
                raise SolverError("the power flow has no solution without them.")
            for appraisal, share in ((found, weight), (state.appraisal, -weight)):
                for source, money in _by_source(appraisal).items():
                    free[source] += share * money
        for source, money in own.items():
            free[source] += money
    except (SolverError, KeyboardInterrupt) as error:
        notes.append(f"What the feeder's limits cost is left out: {str(error) or 'it was interrupted.'}")
        free.clear()
    return [
        {"source": source, "income": own.get(source, 0.0), "without_limits": free.get(source)}
        for source in own | free
    ]


def _of_each_year(days: OperatedDays) -> list[tuple[OperatedDays, float]]:
    """Of the states that differ in the cells' age alone: the one nearest the mean, with all weight."""
    if not (project := days.appraisal.project):
        return [(days, 1.0)]
    alike = defaultdict(list)
    for state, weight, solved in zip(days.states, project.weights(), project.states, strict=True):
        kwh = sum(sizes.energy_kwh for sizes in state.appraisal.design.sites)
        alike[state.operator, days.appraisal.design.standing(solved.state.year)].append((state, weight, kwh))
    found = []
    for states, weights, kwh in (zip(*own, strict=True) for own in alike.values()):
        if total := sum(weights):
            found.append(
                (states[np.abs(np.subtract(kwh, np.dot(weights, kwh) / total)).argmin()], float(total))
            )
    return found


def on_services(study: Study, days: OperatedDays) -> Iterator[str]:
    """Yields notes on a price that seems to be per MW, and on what the cases without new storage lack."""
    matrices = days.operator.matrices
    energy = float(np.abs(matrices.meter.price).mean())
    for rows in matrices.services:
        if rows.ways and energy and (price := float(rows.price.mean())) > _DEAR * energy:
            yield (
                f"The service '{rows.service.name}' pays {price:.3g} {study.currency} an hour for each kW, "
                f"{price / energy:,.0f} times the price of a kWh. If that is per MW, divide it by 1000."
            )
    if lacking := [f"'{name}'" for name in needing_new_storage(study.services, study.sites)]:
        yield (
            f"Doing nothing, and any other case without new storage, does not provide {listed(lacking)}. "
            "What the plan costs beyond those cases includes the price of that requirement."
        )
