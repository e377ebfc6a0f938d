"""What a result says of its stages and its futures, in the terminal and on the page alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

Summary = Mapping[str, Any]


def purchases(summary: Summary) -> list[dict[str, Any]]:
    """A row for each purchase of new storage or of an upgrade, by year."""
    rows = []
    for site in (*summary["storage"], *summary.get("later_storage", ())):
        if site["built"] and not site.get("existing"):
            sizes = f"{site['power_kw']:,.1f} kW and {site['energy_kwh']:,.1f} kWh".replace(".0 ", " ")
            rows.append(site | {"kind": "storage", "description": f"{sizes} at {site['name']}"})
    rows += (row | {"kind": "upgrade"} for row in summary.get("upgrades", ()))
    return sorted(({"year": 0, "future": None} | row for row in rows), key=lambda row: row["year"])


def later(summary: Summary) -> list[dict[str, Any]]:
    return [row for row in purchases(summary) if row["year"]]


def is_staged(summary: Summary) -> bool:
    return bool(later(summary)) or len(summary["assumptions"].get("build_years", ())) > 1


def share_of(summary: Summary, row: Mapping[str, Any]) -> float:
    """What a purchase counts in the plan's money, which is the weight of the futures that make it."""
    return next(
        (own["weight"] for own in summary.get("futures", ()) if own["name"] == row.get("future")), 1.0
    )


def later_rows(summary: Summary) -> list[list[str]]:
    """A header and a row for each later purchase, or nothing if there is none."""
    has_futures, currency = "shown_future" in summary, summary["currency"]
    rows = [
        [
            row["description"],
            *[row["future"] or "all"] * has_futures,
            f"{row['year']}",
            f"{round(row['cost']):,}",
        ]
        for row in later(summary)
    ]
    return [["Bought later", *["in future"] * has_futures, "in year", currency], *rows] if rows else []


def future_rows(summary: Summary) -> list[list[str]]:
    """A header and a row for each future, or nothing unless there are several."""
    if "shown_future" not in summary:
        return []
    columns = {"Net cost": "net_cost"}
    if any(own["regret"] is not None for own in summary["futures"]):
        columns |= {"Best for it alone": "best_net_cost", "Regret": "regret"}
    rows = [
        [own["name"], f"{100 * own['weight']:.0f} %", "hold" if own["holds"] else "missed"]
        + ["" if own[key] is None else f"{round(own[key]):,}" for key in columns.values()]
        for own in summary["futures"]
    ]
    return [[f"Future, in {summary['currency']}/year", "Weight", "Limits", *columns], *rows]


def worth(summary: Summary) -> str:
    """Sentences on what robustness costs, and what waiting is worth."""
    sentences, unit = [], f"{summary['currency']} a year"
    if "shown_future" in summary and (cost := summary["robustness_cost"]) is not None:
        sentences.append(
            f"Robustness costs {round(cost):,} {unit} more than if the future were known, on average."
            if round(cost)
            else "Robustness costs nothing: the plan is the best for each future alone."
        )
    if waiting := summary.get("waiting"):
        if waiting["worth"] is None:
            sentences.append("Waiting is needed: no plan was found that buys everything at the start.")
        elif round(waiting["worth"]):
            at_once = f"{round(waiting['net_cost_all_at_start']):,}"
            sentences.append(
                f"Waiting is worth {round(waiting['worth']):,} {unit}: the best plan that buys everything at "
                f"the start has a net cost of {at_once}."
            )
        else:
            sentences.append("Waiting is worth nothing: the best plan buys nothing after the start.")
    return " ".join(sentences)


def shown_future(summary: Summary) -> str:
    if "shown_future" not in summary:
        return ""
    return (
        f"Money is the weighted mean of {len(summary['futures'])} futures, and limits are at their worst. "
        f"Days, years and the dispatch are those of '{summary['shown_future']}'."
    )
