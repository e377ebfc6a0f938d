"""A plan's result over its futures: money by their weights, and limits at their worst."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridstow.evaluation.operated import OperatedDays
from gridstow.evaluation.replay import severity
from gridstow.planning.summary import financials, verdict
from gridstow.planning.summary.assembly import cases, with_years
from gridstow.planning.summary.sensitivity import at_the_same_dispatch
from gridstow.planning.summary.upgrades import upgrade_rows
from gridstow.results.plan import Plan
from gridstow.staging.knowledge import Run
from gridstow.staging.rounds import Checked
from gridstow.study.design import Design
from gridstow.study.study import Study

_WORST = {"v_min": min, "holds": all} | dict.fromkeys(
    ("v_max", "max_loading", "peak_import_kw", "peak_export_kw", "failing_days"), max
)


def figures_of(study: Study, days: OperatedDays) -> dict[str, Any]:
    """All that one future adds to a result, from a design's run on all of its days."""
    appraisal, own = days.appraisal, cases(days, None, None)
    figures = financials.figures(days, None, True) | {
        "bill": financials.bill(days),
        "upgrades": upgrade_rows(study, days),
        "nothing": own["nothing"],
        "case": own["plan"],
        "extremes": verdict.extremes(days),
        "idle_extremes": verdict.extremes(days, idle=True),
        "payments": financials.payments(days, None).tolist(),
        "residual_value": financials.residual_value(days, None).tolist(),
        "cash_flow": financials.cash_flow(days, None).tolist(),
        "sensitivity": at_the_same_dispatch(days) if appraisal.project else [],
        "lives": [site.life.years for site in appraisal.purchases],
    }
    return json.loads(json.dumps(figures))  # as a resumed plan reads them


def _merged(values: Sequence[Any], weights: Sequence[float], key: str = "") -> Any:
    """Numbers by their weights, or at their worst. Anything else is the first's."""
    first = values[0]
    if key in _WORST:
        return _WORST[key](values)  # type: ignore[operator]
    if any(value is None for value in values):
        return None
    if isinstance(first, dict):
        keys = dict.fromkeys(name for value in values for name in value)
        return {name: _merged([value.get(name, 0.0) for value in values], weights, name) for name in keys}
    if all(value == first for value in values) or not isinstance(first, float):
        return first
    return float(np.average(values, weights=weights if any(weights) else None))


def over_futures(
    plan: Plan, names: Sequence[str], shown: int, design: Design, checked: Checked, baseline: Checked | None
) -> Plan:
    """`plan` is the result of the future `shown` alone, whose dispatch and flows stay."""
    order = [shown, *(at for at in range(len(names)) if at != shown)]
    weights = [checked.weights[at] for at in order]

    def each(key: str, of: Checked = checked) -> list[Any]:
        return [of.runs[at][key] for at in order]

    def money(key: str) -> np.ndarray:
        own = np.average(each(key), 0, weights)
        return own - np.average(each(key, baseline), 0, weights) if baseline else own

    summary = plan.summary | {
        key: _merged(each(key), weights) for key in ("annual", "bill", "converter_losses")
    }
    summary["storage"] = [_merged(rows, weights) for rows in zip(*each("storage"), strict=True)]
    if "services" in summary:
        summary["services"] = [_merged(rows, weights) for rows in zip(*each("services"), strict=True)]
    summary.pop("later_storage", None)
    summary["upgrades"] = _rows("upgrades", names, design, checked)
    summary |= {"later_storage": rows} if (rows := _rows("later_storage", names, design, checked)) else {}
    summary["cases"] = {"nothing": _merged(each("nothing"), weights)}
    for name, case in (("without_new_storage", baseline), ("plan", checked)):
        summary["cases"] |= (
            {name: _merged_case(names, case, summary["cases"]["nothing"]["bill"])} if case else {}
        )
    measures = _merged(each("investment"), weights) | {"baseline": plan.summary["investment"]["baseline"]}
    kwh = [
        own["discharged_kwh_per_year"] * weight
        for own, weight in zip(each("investment"), weights, strict=True)
    ]
    per_kwh = [own["levelised_cost_per_kwh"] for own in each("investment")]
    is_plain = not (plan.data.sizes["device"] or any(row["existing"] for row in summary["storage"]))
    measures["levelised_cost_per_kwh"] = _merged(per_kwh, kwh) if is_plain else None
    summary["investment"] = measures | financials.returns(
        money("cash_flow"), summary["assumptions"]["discount_rate"]
    )
    named = [names[at] for at in order]
    limits = _extremes(named, each("extremes")) | {"without_storage": _extremes(named, each("idle_extremes"))}
    if "full_year" in summary:
        del summary["estimate"]
        failing = {"failing_days_without_storage": summary["cases"]["nothing"]["failing_days"]}
        summary["full_year"] = summary["full_year"] | limits | failing
        summary["full_year"] |= {key: summary[key] for key in ("annual", "storage")}
    else:
        summary["check"] = summary["check"] | limits
    if "lifetime" in summary:
        rows = [
            own[0] | {"net_cost": np.average([row["net_cost"] for row in own], 0, weights).tolist()}
            for own in zip(*each("sensitivity"), strict=True)
        ]
        summary["lifetime"] = summary["lifetime"] | {"sensitivity": rows * checked.holds}
    arrays = {
        key: plan.data[key].copy(data=money(key))
        for key in ("payments", "cash_flow", "residual_value")
        if key in plan.data
    }
    return with_years(summary, plan.data.assign(arrays))


def _merged_case(names: Sequence[str], checked: Checked, idle_bill: float | None) -> dict[str, Any]:
    own = [run["case"] for run in checked.runs]
    upgrades = [
        text if all(text in case["upgrades"] for case in own) else f"{text}, in the future '{name}'"
        for name, case in zip(names, own, strict=True)
        for text in case["upgrades"]
    ]
    case = _merged(own, checked.weights) | {"upgrades": list(dict.fromkeys(upgrades))}
    case["bill"] = None if idle_bill is None else idle_bill - case["bill_saving"]
    return case | {"misses": _extremes(names, own)["misses"]}


def _extremes(names: Sequence[str], found: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    worst: dict[tuple[str, str], dict[str, Any]] = {}
    misses = (
        miss | {"future": name, "time": f"{miss['time']} in the future '{name}'"}
        for name, own in zip(names, found, strict=True)
        for miss in own["misses"]
    )
    for miss in sorted(misses, key=severity, reverse=True):
        worst.setdefault((miss["kind"], miss.get("bus") or miss["branch"]), miss)
    return _merged(found, [1] * len(found)) | {"misses": list(worst.values())}


def _rows(key: str, names: Sequence[str], design: Design, checked: Checked) -> list[dict[str, Any]]:
    """Each purchase once. One that only some futures make has a row for each, with that `future`."""
    own = {
        (stage.year, stage.future, each.name)
        for stage in design.later
        for each in (stage.upgrades if key == "upgrades" else stage.sites)
    }
    alike: dict[tuple[int, str | None, str], list[tuple[Any, float]]] = defaultdict(list)
    for name, run, weight in zip(names, checked.runs, checked.weights, strict=True):
        for row in run.get(key, ()):
            future = name if (row["year"], name, row["name"]) in own else None
            alike[row["year"], future, row["name"]].append((row, weight))
    rows = [
        _merged(*zip(*found, strict=True)) | ({"future": future} if future else {})
        for (_, future, _), found in alike.items()
    ]
    return sorted(rows, key=lambda row: row["year"])


def future_rows(names: Sequence[str], checked: Checked, alone: Sequence[Run] | None) -> dict[str, Any]:
    """The sections `futures` and `robustness_cost`. `alone` are the runs of each one's own best plan."""
    rows = []
    for at, (name, weight, run) in enumerate(zip(names, checked.weights, checked.runs, strict=True)):
        row = {"name": name, "weight": weight, "net_cost": run["net_cost"], "holds": run["holds"]}
        rivals = [own for own in (alone[at], run) if own["holds"]] if alone and run["holds"] else []
        best = min(rivals, key=lambda own: own["net_cost"], default=None)
        row["regret"] = best and run["net_cost"] - best["net_cost"]
        row["best_net_cost"], row["best_capital"] = (
            best and best["net_cost"],
            best and best["case"]["capital"],
        )
        rows.append(
            row | {key: run["case"][key] for key in ("failing_days", "v_min", "v_max", "max_loading")}
        )
    regrets = [row["regret"] for row in rows]
    return {
        "futures": rows,
        "robustness_cost": None if None in regrets else float(np.dot(regrets, checked.weights)),
    }
