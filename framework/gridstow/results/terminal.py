"""Results as text for a terminal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from gridstow.results import backtest, services, stages
from gridstow.results.ageing import ROUNDING_CURE, first_failure, life, rounding_warning
from gridstow.results.alternatives import hosting_rows, storage_verdict
from gridstow.results.bound import telling_gap
from gridstow.results.cases import baseline_name, side_by_side
from gridstow.results.caveats import converter_losses, made_up_warning


def table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Aligned columns, the first `left` of them to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def _whole(value: float) -> str:
    return f"{round(value):,}"


def describe_plan(summary: Mapping[str, Any], verdict: bool = True) -> str:
    trust = [*_trust(summary), *[summary["message"]] * verdict]
    blocks = [
        made_up_warning(summary),
        summary["name"] + (f"\n{warning} {ROUNDING_CURE}" if (warning := rounding_warning(summary)) else ""),
        _upgrades(summary),
        _sites(summary),
        table(stages.later_rows(summary), left=1 + ("shown_future" in summary)),
        _money(summary),
        table(services.service_rows(summary), left=2),
        table(services.income_rows(summary)),
        table(stages.future_rows(summary)),
        stages.worth(summary),
        table(side_by_side(summary)),
        storage_verdict(summary),
        table(hosting_rows(summary)),
        "\n".join(trust),
        table(backtest.rows(summary)),
        "\n".join(backtest.verdict(summary)),
    ]
    return "\n\n".join(block for block in blocks if block)


def _at_first(summary: Mapping[str, Any]) -> str:
    return " at the start" * bool(stages.later(summary))


def _upgrades(summary: Mapping[str, Any]) -> str:
    currency = summary["currency"]
    rows = [
        [row["description"], _whole(row["cost"]), _whole(row["life_cycle_cost"])]
        for row in summary.get("upgrades", ())
        if not row["year"]
    ]
    if not rows:
        is_offered = summary.get("alternatives", {}).get("candidates")
        return f"No upgrade is built{_at_first(summary)}." if is_offered else ""
    return table([["upgrade", currency, f"{currency}/year"], *rows])


def _sites(summary: Mapping[str, Any]) -> str:
    built = [site for site in summary["storage"] if site["built"]]
    if not built:
        return f"No storage is built{_at_first(summary)}."
    rows = [
        ["site", "bus", "kW", "kWh", "SOC window", "at 00:00", "life, years", f"{summary['currency']}/year"]
    ]
    for site in built:
        cells = [f"{site['soc_min']:.2f}-{site['soc_max']:.2f}", f"{site['initial_soc']:.2f}"]
        cells.append(life(site) + f" ({site['life_years_unrounded']:.1f})" * ("lifetime" not in summary))
        sizes = (_size(site[key]) for key in ("power_kw", "energy_kwh"))
        rows.append(
            [
                site["name"] + " (existing)" * site.get("existing", False),
                site["bus"],
                *sizes,
                *(cells if site["energy_kwh"] else "---"),
                _whole(site["life_cycle_cost"]),
            ]
        )
    own = [
        f"{site['name']} also has {', '.join(f'{name} {_size(size)}' for name, size in sizes.items())}."
        for site in built
        if (sizes := site.get("own_sizes"))
    ]
    return "\n".join([table(rows, left=2), *own])


def _size(value: float) -> str:
    return f"{value:,.1f}".removesuffix(".0")


def _money(summary: Mapping[str, Any]) -> str:
    columns = [summary["annual"]]
    heads = [f"{summary['currency']}/year"]
    if year := "shown_future" not in summary and summary.get("full_year"):
        columns, heads = (
            [year["annual"], summary.get("estimate", summary)["annual"]],
            [f"all {year['days']} days", "estimate"],
        )
    lines = {
        "life-cycle cost": "life_cycle_cost",
        "less arbitrage": "arbitrage",
        "less loss saving": "loss_saving",
    }
    rows = [[f"{summary['currency']}/year" if year else "", *heads]]
    rows += [[label, *(_whole(own[key]) for own in columns)] for label, key in lines.items()]
    is_paid = {row["name"]: not row["required"] for row in summary.get("services", ())}
    for name in (name for name in summary["annual"]["other_costs"] if is_paid.get(name, True)):
        label, sign = (f"less {name}", -1) if name in is_paid else (f"plus {name.replace('_', ' ')}", 1)
        rows.append([label, *(_whole(sign * own["other_costs"].get(name, 0)) for own in columns)])
    rows.append(["net cost", *(_whole(own["net_cost"]) for own in columns)])
    if any(site["energy_kwh"] for site in (*summary["storage"], *summary.get("later_storage", ()))):
        rows.append(
            [
                "  if cells age 10 % faster",
                *(_whole(own["net_cost_if_ageing_10_percent_faster"]) for own in columns),
            ]
        )
    return "\n".join(filter(None, (table(rows), _investment(summary), converter_losses(summary))))


def _investment(summary: Mapping[str, Any]) -> str:
    figures = summary["investment"]
    if not (figures["capital"] or stages.later(summary)):
        return ""
    measures = [f"Capital {_whole(figures['capital'])}{_at_first(summary)}"]
    if not any(row["kind"] == "storage" for row in stages.purchases(summary)):
        return f"{measures[0]}."  # the other measures are of new storage
    for key, text in (
        ("npv", "NPV {:,.0f}"),
        ("irr", "IRR {:.1%}"),
        ("payback_years", "payback {:.1f} years"),
        ("levelised_cost_per_kwh", "levelised cost {:.3f}/kWh"),
    ):
        if figures[key] is not None:
            measures.append(text.format(figures[key]))
    if figures.get("baseline") == "without_new_storage":
        measures.append(f"against {baseline_name(summary).lower()}")
    rates = [f"{rate:.1%}" for rate in figures.get("irr_roots", [])]
    several = f" There is no single IRR: several rates fit ({', '.join(rates)})." if rates[1:] else ""
    return f"{', '.join(measures)}.{several}"


def _cone_gap(check: Mapping[str, Any]) -> str:
    relaxed = check.get("relaxation_cone_gap") or 0
    loose = f", though the relaxation's is {relaxed:.2g}" if relaxed > max(check["cone_gap"], 1e-4) else ""
    return f" Cone gap {check['cone_gap']:.0e}{loose}."


def _trust(summary: Mapping[str, Any]) -> list[str]:
    flow = summary.get("full_year", summary["check"])
    before = flow["without_storage"]
    lines = [
        f"Voltage {flow['v_min']:.4f} to {flow['v_max']:.4f} p.u. (doing nothing {before['v_min']:.4f} to "
        f"{before['v_max']:.4f})." + ("" if "flow" in summary["assumptions"] else _cone_gap(summary["check"]))
    ]
    lines += ["No branch has a rating, so currents are not checked."] * (not summary["check"]["max_loading"])
    lines += filter(None, [first_failure(summary, "If nothing is done"), stages.shown_future(summary)])
    if search := summary.get("search"):
        failed = f"; the solver failed on {search['failures']:,} more" if search["failures"] else ""
        plural = "s" * (search["evaluations"] != 1)
        ended = " Interrupted: this is the best so far." if search["interrupted"] else ""
        lines.append(
            f"{search['strategy']} solved {search['evaluations']:,} design{plural} "
            f"in {search['seconds']:.1f} s{failed}.{ended}"
        )
    if front := summary.get("front"):
        against = front["against"].replace("_", " ")
        lines.append(f"The front of net cost against {against} has {len(front['points'])} designs.")
    if gap := telling_gap(summary):
        lines.append(gap.sentence)
    return lines
