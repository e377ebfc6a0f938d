"""The sentences that open a report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gridstow.errors import named
from gridstow.results.record import PlanRecord
from gridstow.results.report.sites import built, total
from gridstow.results.report.words import counted, joined, percent, size, whole

_MOST_BUSES_NAMED = 5


def widest_check(plan: PlanRecord) -> dict[str, Any]:
    """The extremes and the misses over every day that was checked."""
    return plan.summary.get("full_year", plan.summary["check"])


def answer(plan: PlanRecord) -> str:
    """What to build, where, what it costs a year and whether the limits hold."""
    search, sites = plan.summary.get("search"), built(plan)
    if not plan.feasible:
        if search:
            return "No design was found that meets the limits of this study."
        subject = f"This design, {_storage(plan)}," if sites else "Without storage, the network"
        if plan.summary["status"] == "infeasible":
            return f"{subject} cannot meet the limits."
        return f"{subject} misses the limits in the best operation found."
    outcome = f"all limits hold, {_money(plan)}"
    if search and search["interrupted"]:
        return f"The search was stopped early. With its best design so far, {_storage(plan)}, {outcome}."
    return f"Build {_storage(plan)}: {outcome}." if search else f"With {_storage(plan)}, {outcome}."


def _storage(plan: PlanRecord) -> str:
    buses = list(dict.fromkeys(site["bus"] for site in built(plan)))
    if not buses:
        return "no storage"
    where = f"{len(buses)} buses"
    if len(buses) <= _MOST_BUSES_NAMED:
        where = named("bus", buses[0]) if len(buses) == 1 else f"buses {joined(buses)}"
    power, energy = size(total(plan, "power_kw")), total(plan, "energy_kwh")
    if not energy:
        return f"{power}\xa0kVA of converters without batteries at {where}"
    return f"{power}\xa0kW and {size(energy)}\xa0kWh of storage at {where}"


def _money(plan: PlanRecord) -> str:
    if not round(plan.net_cost):
        return "at no cost"
    kind = "at a net cost" if plan.net_cost > 0 else "with a net gain"
    return f"{kind} of {_yearly(abs(plan.net_cost), plan)}"


def _yearly(amount: float, plan: PlanRecord) -> str:
    return f"{whole(amount)}\xa0{plan.summary['currency']} a year"


def need(plan: PlanRecord) -> str:
    """What goes wrong if nothing is done."""
    misses = widest_check(plan)["without_storage"]["misses"]
    if not misses:
        dearer = plan.feasible and round(plan.net_cost) > 0
        return "Without storage, the network is already within its limits" + (
            ", so building nothing would cost less." if dearer else "."
        )
    worst = {miss["kind"]: miss for miss in reversed(misses)}
    clauses = [
        f"{verb} to {miss['value']:.4f}\xa0p.u. at {named('bus', miss['bus'])} (limit\xa0{miss['limit']:g})"
        for kind, verb in (("over_voltage", "rises"), ("under_voltage", "falls"))
        if (miss := worst.get(kind))
    ]
    clauses = [f"voltage {joined(clauses)}"] if clauses else []
    if miss := worst.get("overload"):
        clauses.append(
            f"{named('branch', miss['branch'])} carries {percent(miss['value'] / miss['limit'])} "
            "of its rating"
        )
    sentence = f"Without storage, {joined(clauses)}."
    if year := plan.summary.get("full_year"):
        days = f"{year['failing_days_without_storage']} of {counted(year['days'], 'day')}"
        sentence += f" Limits are then missed on {days}."
    return sentence


def ranked(plans: Mapping[str, PlanRecord]) -> list[str]:
    """The feasible variants, cheapest first, or none where their currencies differ."""
    feasible = {name: plan for name, plan in plans.items() if plan.feasible}
    if len({plan.summary["currency"] for plan in feasible.values()}) > 1:
        return []
    return sorted(feasible, key=lambda name: feasible[name].net_cost)


def choice(plans: Mapping[str, PlanRecord]) -> str:
    """Which variant is cheapest."""
    if not any(plan.feasible for plan in plans.values()):
        return "No variant has a design that meets the limits."
    if not (order := ranked(plans)):
        return "The variants are priced in different currencies, so they are not ranked."
    best = plans[order[0]]
    standing = "is the cheapest variant" if len(order) > 1 else "is the only variant"
    return f"“{order[0]}” {standing} that meets the limits: {_storage(best)}, {_money(best)}."


def runner_up(plans: Mapping[str, PlanRecord]) -> str:
    """How far behind the second cheapest variant is, if there is one."""
    if len(order := ranked(plans)) < 2:
        return ""
    best, second = plans[order[0]], plans[order[1]]
    more = second.net_cost - best.net_cost
    return f"The next, “{order[1]}”, costs {_yearly(more, best) + ' more' if round(more) else 'the same'}."
