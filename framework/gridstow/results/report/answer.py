"""The sentences that open a report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gridstow.errors import named
from gridstow.results.ageing import rounding_warning
from gridstow.results.alternatives import storage_verdict
from gridstow.results.cases import baseline_name
from gridstow.results.record import PlanRecord
from gridstow.results.report.sites import built, cases, new, total_new
from gridstow.results.report.words import counted, joined, percent, size, whole
from gridstow.results.services import is_required
from gridstow.results.stages import later

_MOST_BUSES_NAMED = 5


def widest_check(plan: PlanRecord) -> dict[str, Any]:
    """The extremes and the misses over every day that was checked."""
    return plan.summary.get("full_year", plan.summary["check"])


def answer(plan: PlanRecord) -> str:
    """What to build, where, what it costs a year and whether the limits hold."""
    search, sites = plan.summary.get("search"), built(plan)
    if not plan.feasible:
        if plan.summary["check"].get("breach"):
            return "No operation was found that obeys the equations of the study’s plug-ins."
        if search:
            return "No design was found that meets the limits of this study."
        has_any = sites or plan.summary.get("upgrades")
        subject = f"This design, {_bought(plan)}," if has_any else "Without storage, the network"
        if plan.summary["status"] == "infeasible":
            return f"{subject} cannot meet the limits."
        return f"{subject} misses the limits in the best operation found."
    everywhere = f" in all {len(plan.futures)} futures" * ("shown_future" in plan.summary)
    outcome = f"all limits hold{everywhere}, {_money(plan)}"
    if (added := _added_cost(plan)) is not None and round(added) != round(plan.net_cost):
        outcome += f". The new storage itself {'costs' if added > 0 else 'gains'} {_yearly(abs(added), plan)}"
    if warning := rounding_warning(plan.summary):
        outcome += f". {warning.removesuffix('.')}"
    if search and search["interrupted"]:
        return f"The search was stopped early. With its best design so far, {_bought(plan)}, {outcome}."
    return f"Build {_bought(plan)}: {outcome}." if search else f"With {_bought(plan)}, {outcome}."


def _added_cost(plan: PlanRecord) -> float | None:
    """What the new storage adds to the net cost, where other control has a share in that."""
    baseline = plan.summary.get("cases", {}).get("without_new_storage")
    return plan.net_cost - baseline["net_cost"] if baseline and new(plan) else None


def _bought(plan: PlanRecord) -> str:
    upgrades = plan.first_upgrades
    now = f"{counted(len(upgrades), 'upgrade')} and {_storage(plan)}" if upgrades else _storage(plan)
    if not (rows := later(plan.summary)):
        return now
    kinds = {row["kind"] for row in rows}
    what = joined([word for kind, word in (("storage", "storage"), ("upgrade", "upgrades")) if kind in kinds])
    where = " in some futures" * (
        len({row["future"] for row in rows}) < len(plan.futures) and all(row["future"] for row in rows)
    )
    return (
        f"{now if upgrades or new(plan) else 'nothing'} now, and {what} from year {rows[0]['year']} on{where}"
    )


def _storage(plan: PlanRecord) -> str:
    buses = list(dict.fromkeys(site["bus"] for site in new(plan)))
    storage = "new storage" if len(built(plan)) > len(new(plan)) else "storage"
    if not buses:
        return f"no {storage}"
    where = f"{len(buses)} buses"
    if len(buses) <= _MOST_BUSES_NAMED:
        where = named("bus", buses[0]) if len(buses) == 1 else f"buses {joined(buses)}"
    power, energy = size(total_new(plan, "power_kw")), total_new(plan, "energy_kwh")
    if not energy:
        return f"{power}\xa0kVA of converters without batteries at {where}"
    return f"{power}\xa0kW and {size(energy)}\xa0kWh of {storage} at {where}"


def _money(plan: PlanRecord, net_cost: float | None = None) -> str:
    net_cost = plan.net_cost if net_cost is None else net_cost
    if not round(net_cost):
        return "at no cost"
    return f"{'at a net cost' if net_cost > 0 else 'with a net gain'} of {_yearly(abs(net_cost), plan)}"


def _yearly(amount: float, plan: PlanRecord) -> str:
    return f"{whole(amount)}\xa0{plan.summary['currency']} a year"


def need(plan: PlanRecord) -> str:
    """What goes wrong if nothing is done."""
    misses = widest_check(plan)["without_storage"]["misses"]
    if not misses:
        dearer = (
            plan.feasible
            and not is_required(plan.summary)
            and round(plan.net_cost) > 0
            and new(plan)
            and _added_cost(plan) is None
        )
        cheaper = ", so building nothing would cost less" if dearer else ""
        within = (
            "stays within its limits in every year"
            if "lifetime" in plan.summary
            else "is already within its limits"
        )
        return f"{cases(plan)[0]}, the network {within}{cheaper}.{_control_alone(plan)}"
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
    clauses += [
        f"the connection {way}s {size(miss['value'])}\xa0kW (limit\xa0{size(miss['limit'])})"
        for way in ("import", "export")
        if (miss := worst.get(f"over_{way}"))
    ]
    last = max(miss.get("year", 1) for miss in worst.values())
    sentence = f"{cases(plan)[0]}, {joined(clauses)}{f' by year {last:g}' * (last > 1)}."
    if year := plan.summary.get("full_year"):
        days = f"{year['failing_days_without_storage']} of {counted(year['days'], 'day')}"
        sentence += f" Limits are then missed on {days}."
    if lifetime := plan.summary.get("lifetime"):
        first = lifetime["first_failing_year_without_storage"]
        sentence += f" It first fails in year {first}." * ("shown_future" not in plan.summary)
    return sentence + _control_alone(plan)


def _control_alone(plan: PlanRecord) -> str:
    if (added := _added_cost(plan)) is None or storage_verdict(plan.summary):
        return ""
    name, baseline = baseline_name(plan.summary), plan.summary["cases"]["without_new_storage"]
    if not baseline["holds"]:
        return f" {name} does not hold the limits."
    cheaper = ", so building nothing would cost less" if plan.feasible and round(added) > 0 else ""
    cheaper *= not is_required(plan.summary)
    return f" {name} holds the limits {_money(plan, baseline['net_cost'])}{cheaper}."


def ranked(plans: Mapping[str, PlanRecord]) -> list[str]:
    """The feasible variants, cheapest first, or none where their money is not alike."""
    feasible = [name for name, plan in plans.items() if plan.feasible]
    return [] if _unlike(plans) else sorted(feasible, key=lambda name: plans[name].net_cost)


def _unlike(plans: Mapping[str, PlanRecord]) -> str:
    summaries = [plan.summary for plan in plans.values() if plan.feasible]
    if len({own["currency"] for own in summaries}) > 1:
        return "currencies"
    return (
        "accountings" if len({own["assumptions"].get("accounting", "paper") for own in summaries}) > 1 else ""
    )


def choice(plans: Mapping[str, PlanRecord]) -> str:
    """Which variant is cheapest."""
    if not any(plan.feasible for plan in plans.values()):
        return "No variant has a design that meets the limits."
    if not (order := ranked(plans)):
        return f"The variants are priced in different {_unlike(plans)}, so they are not ranked."
    best = plans[order[0]]
    standing = "is the cheapest variant" if len(order) > 1 else "is the only variant"
    return f"“{order[0]}” {standing} that meets the limits: {_bought(best)}, {_money(best)}."


def runner_up(plans: Mapping[str, PlanRecord]) -> str:
    """How far behind the second cheapest variant is, if there is one."""
    if len(order := ranked(plans)) < 2:
        return ""
    best, second = plans[order[0]], plans[order[1]]
    more = second.net_cost - best.net_cost
    return f"The next, “{order[1]}”, costs {_yearly(more, best) + ' more' if round(more) else 'the same'}."
