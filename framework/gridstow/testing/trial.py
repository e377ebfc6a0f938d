"""Runs cases and holds their results to the laws."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from random import Random

from gridstow.formulation.matrices.meter import WrongBill
from gridstow.planning.jobs import dispatch
from gridstow.planning.summary.verdict import WrongBound
from gridstow.results.plan import Plan
from gridstow.study.study import Study
from gridstow.testing.bill_law import judge_bill
from gridstow.testing.cases import Case
from gridstow.testing.law import BrokenLaw
from gridstow.testing.money_laws import judge_money
from gridstow.testing.network_laws import judge_network
from gridstow.testing.service_laws import judge_services
from gridstow.testing.storage_laws import ConverterLoss, StandingLoss, judge_site


def check_dispatch(
    case: Case,
    *,
    standing_loss_kw: StandingLoss | None = None,
    converter_loss_kw: ConverterLoss | None = None,
) -> Plan:
    """Dispatch one case, and check the result against the laws of storage, network and money.

    Args:
        case: The study and the design.
        standing_loss_kw: The store's further loss, as for `check_battery`.
        converter_loss_kw: The converter's whole loss, as `loss_kw` is for `check_pcs`.

    Returns:
        The plan, for further assertions. It may be infeasible.

    Raises:
        BrokenLaw: If the result breaks one of `LAWS`.
    """
    try:
        plan = dispatch(*case)
    except WrongBill as error:
        raise BrokenLaw("bill", str(error).rstrip(".")) from None
    except WrongBound as error:
        raise BrokenLaw("relaxation", str(error).rstrip(".")) from None
    if (breach := plan.summary["check"]["breach"]) and "vanish" in breach:
        raise BrokenLaw("energy_balance", breach)
    judge_plan(case.study, plan, standing_loss_kw, converter_loss_kw)
    return plan


def judge_plan(
    study: Study,
    plan: Plan,
    standing_loss_kw: StandingLoss | None = None,
    converter_loss_kw: ConverterLoss | None = None,
) -> None:
    if plan.feasible:
        for site, sizes in zip(study.sites_for(plan.design.operation), plan.design.sites, strict=True):
            judge_site(site, sizes, plan.data, study.timeline.step_hours, standing_loss_kw, converter_loss_kw)
    judge_network(study, plan, has_standing_loss=bool(standing_loss_kw or converter_loss_kw))
    if plan.feasible and study.services:
        judge_services(study, plan)
    judge_money(study, plan)
    judge_bill(study, plan)


def generators(examples: int, seed: int) -> Iterator[tuple[str, Random]]:
    """One for each example, with its name, so that asking for more examples keeps the earlier ones."""
    for number in range(examples):
        yield f"random example {number} of seed {seed}", Random(f"{seed}/{number}")


@contextmanager
def trying(name: str, case: object) -> Iterator[None]:
    """Have any failure say which case it came from."""
    try:
        yield
    except Exception as error:
        error.add_note(f"Case: {name}.")
        if isinstance(error, BrokenLaw):
            error.case = case
        raise
