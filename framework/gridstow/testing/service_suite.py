"""The conformance suite of services."""

from __future__ import annotations

import numpy as np
from attrs import evolve

from gridstow.formulation.matrices.model import MatrixModel
from gridstow.model.service import Service
from gridstow.testing import bench
from gridstow.testing.cases import Case
from gridstow.testing.law import doubt, require
from gridstow.testing.running_costs import judge_running_costs
from gridstow.testing.storage_laws import TOLERANCE_KW
from gridstow.testing.trial import check_dispatch, trying

_ROOMY_KW = 4000
_DEAREST = 0.5  # for a kW or a kWh that is held for an hour: several times the bench's price of energy


def check_service(service: Service, seed: int = 0) -> None:
    """Check a service by dispatching it in fixed cases, and calling its offers.

    The cases have hourly steps, the sites `"main"` and `"other"`, the loads `"town"` and `"farm"`, and the
    profiles `"price"` and `"service_price"`. The service may name any of those.

    Args:
        service: The service.
        seed: The seed of the profile `"service_price"`.

    Raises:
        BrokenLaw: If the service breaks one of `LAWS`.

    Warns:
        DoubtfulPart: If it pays so much that its price seems to be per MW, or if it is never offered.
    """
    rng, is_offered = np.random.default_rng(seed), False
    for make in (bench.evening_peak, bench.whole_life, bench.two_days_in_a_row, bench.negative_prices):
        case = _with_service(make(), service, rng)
        with trying(make.__name__.replace("_", " "), case):
            if make is bench.evening_peak:
                _judge_prices(case, service)
            if not (plan := check_dispatch(case)).feasible:
                plan = check_dispatch(bench.with_room(case, _ROOMY_KW))
            require(
                "exercised", plan.feasible, f"even with ample storage: {plan.summary['message'].rstrip('.')}"
            )
        is_offered |= bool(plan.offers[["up_kw", "down_kw", "kept_kwh"]].to_numpy().max() > TOLERANCE_KW)
    if not is_offered:
        doubt("exercised", f"no site ever offers {service.name}")


def _with_service(case: Case, service: Service, rng: np.random.Generator) -> Case:
    time = case.study.timeline
    profiles = {name: np.repeat(own, 24 // time.steps, axis=1) for name, own in time.profiles.items()}
    profiles["service_price"] = rng.uniform(0, 0.04, (time.periods, 24))
    hourly = evolve(time, steps=24, profiles=profiles)
    return case._replace(study=evolve(case.study, timeline=hourly, services=[service]))


def _judge_prices(case: Case, service: Service) -> None:
    judge_running_costs(case.study, service)
    (rows,) = MatrixModel(case.study, "money").services
    if (price := rows.price.mean()) > _DEAREST:
        doubt(
            "price_unit",
            f"{service.name} pays {price:,.4g} an hour for each kW. If that is per MW, divide it by 1000",
        )
