"""What a plan holds. The files, the text and the report need nothing else."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr
from attrs import frozen

from gridstow.results.services import offers
from gridstow.results.stages import purchases
from gridstow.study.design import Design, SiteDesign, Stage
from gridstow.study.upgrade import UpgradeDesign

FORMAT_VERSION = 1


@frozen(eq=False, repr=False)
class PlanRecord:
    """`summary` is result.json, and `data` holds every array."""

    summary: dict[str, Any]
    data: xr.Dataset

    @property
    def feasible(self) -> bool:
        """Whether the dispatch keeps every limit in the exact power flow."""
        return self.summary["status"] in ("optimal", "feasible")

    @property
    def net_cost(self) -> float:
        """The life-cycle cost and running costs less the income, per year. Below 0, the design pays."""
        return self.summary["annual"]["net_cost"]

    @property
    def annual(self) -> pd.Series:
        """The yearly figures by name, in the study's currency.

        They are `net_cost`, its parts `life_cycle_cost`, `arbitrage` and `loss_saving`, the other keys of
        `annual` in `result.json`, and each account of `Part.cost` under its own name.
        """
        money = dict(self.summary["annual"])
        others = money.pop("other_costs")
        return pd.Series(money | others | money, name=self.summary["currency"])

    @property
    def storage(self) -> pd.DataFrame:
        """A table of the sites by name, with the sizes that they have from the start, their lives and costs.

        Its columns include `bus`, `technology`, `ageing`, `built`, `power_kw`, `energy_kwh`, `life_years` and
        `life_cycle_cost`. They are the keys of `storage` in `result.json`.
        """
        rows = [dict(row) for row in self.summary["storage"]]
        for row in rows:
            row |= {name: size for name, size in row.pop("own_sizes", {}).items() if name not in row}
        return pd.DataFrame(rows, columns=None if rows else ["name"]).set_index("name")

    @property
    def upgrades(self) -> pd.DataFrame:
        """A table of the upgrades that are built by name, with their type, setting, life and costs."""
        columns = ["name", "type", "description", "setting", "year", "cost", "life_years", "life_cycle_cost"]
        columns += ["future"] * ("futures" in self.summary)
        return pd.DataFrame(self.summary.get("upgrades", []), columns=columns).set_index("name")

    @property
    def first_upgrades(self) -> list[dict[str, Any]]:
        return [row for row in self.summary.get("upgrades", ()) if not row["year"]]

    @property
    def purchases(self) -> pd.DataFrame:
        """A table of all that is bought, by `year` from the start, with what it `cost` in that year.

        The `future` of a purchase is blank if every future makes it. A site's sizes are those that are added.
        """
        columns = ["year", "future", "name", "kind", "description", "power_kw", "energy_kwh", "cost"]
        return pd.DataFrame(purchases(self.summary), columns=columns)

    @property
    def futures(self) -> pd.DataFrame:
        """A table of the futures by name, with each one's `weight`, `net_cost` and `regret` per year.

        The regret is what the plan costs there beyond `best_net_cost`, that of the best plan for it alone.
        """
        rows = self.summary.get("futures", [])
        return pd.DataFrame(
            rows, columns=None if rows else ["name", "weight", "net_cost", "regret"]
        ).set_index("name")

    @property
    def years(self) -> pd.DataFrame:
        """A table of the cash flow that the plan adds to its baseline, by project year from 0.

        The column `present_value` sums to the net present value. `state_of_health` is the year's mean
        fraction of the new cells' capacity that is left.
        """
        data, rows = self.data, self.summary["storage"]
        nothing = 0 * data.cash_flow
        paid, residual = data.payments.sum("part"), data.get("residual_value", nothing)
        money = pd.DataFrame(
            {
                "income": data.cash_flow + paid - residual,
                "payments": paid,
                "residual_value": residual,
                "cash_flow": data.cash_flow,
                "present_value": data.cash_flow
                / (1 + self.summary["assumptions"]["discount_rate"]) ** data.year,
            },
            pd.Index(data.year.values, name="year"),
        )
        money += math.nan if self.summary["investment"]["npv"] is None else 0.0
        kwh = np.outer([row["energy_kwh"] for row in rows], np.ones(len(money)))
        kwh = data.capacity_kwh.values if "capacity_kwh" in data else kwh
        kwh = kwh * np.reshape([not row.get("existing") for row in rows], (-1, 1))
        left = (kwh * (data.state_of_health.values if "state_of_health" in data else 1)).sum(axis=0)
        money.insert(0, "state_of_health", left / np.where(kwh.any(axis=0), kwh.sum(axis=0), math.nan))
        return money

    @property
    def dispatch(self) -> pd.DataFrame:
        """A table of `p_kw`, `q_kvar`, `soc` and `converter_loss_kw`, by (period, step, name).

        Powers are on the grid side, after the converter's loss, and positive when fed in. The state of charge
        is a fraction, at the end of the step.
        """
        # Results that were stored without it are of converters that lose nothing.
        data = self.data.assign(
            converter_loss_kw=self.data.get("converter_loss_kw", 0.0 * abs(self.data.p_kw))
        )
        return data[["p_kw", "q_kvar", "soc", "converter_loss_kw"]].to_dataframe(["period", "step", "name"])

    @property
    def services(self) -> pd.DataFrame:
        """A table of the services by name, with their `type`, `income` per year and mean offers."""
        rows = self.summary.get("services", [])
        return pd.DataFrame(rows, columns=None if rows else ["name", "type", "income"]).set_index("name")

    @property
    def offers(self) -> pd.DataFrame:
        """A table of what each site offers to each service, by (period, step, service, name).

        Its columns are `up_kw`, `down_kw`, `kept_kwh`, `income_per_hour`, and `called_kw`, which is the part
        of the dispatch's `p_kw` that is called on average.
        """
        return offers(self.data, "offer", ["period", "step"])

    @property
    def taps(self) -> pd.DataFrame:
        """A table of each moving `tap` by (period, step, name), numbered as in the network's own tool."""
        return self._by_step({"tap": "tap"}, "regulator")

    @property
    def capacitors(self) -> pd.DataFrame:
        """A table of each switched capacitor's `steps_on`, by (period, step, name)."""
        return self._by_step({"capacitor_steps": "steps_on"}, "capacitor")

    @property
    def phases(self) -> pd.DataFrame:
        """A table of `p_kw` and `q_kvar` by (period, step, name, phase), for sites with control by phase."""
        return self._by_step({"phase_p_kw": "p_kw", "phase_q_kvar": "q_kvar"}, "four_leg_site", "phase")

    def _by_step(self, columns: dict[str, str], owner: str, *within: str) -> pd.DataFrame:
        index = ["period", "step", "name", *within]
        if owner not in self.data.dims:
            return pd.DataFrame(columns=[*index, *columns.values()]).set_index(index)
        arrays = self.data[list(columns)].rename({**columns, owner: "name"})
        return arrays.isel(case=1, drop=True, missing_dims="ignore").to_dataframe(index)

    @property
    def design(self) -> Design:
        """The design, with all that `gridstow.dispatch` needs to repeat this plan."""
        summary, stages = (
            self.summary,
            defaultdict[tuple[int, str | None], tuple[list[Any], list[Any]]](lambda: ([], [])),
        )
        for kind, key in enumerate(("later_storage", "upgrades")):
            for row in (row for row in summary.get(key, ()) if row["year"]):
                stages[row["year"], row.get("future")][kind].append(row)
        later = [
            Stage(year, map(_sizes, sites), _upgrades(upgrades), future)
            for (year, future), (sites, upgrades) in stages.items()
        ]
        sites, upgrades = map(_sizes, summary["storage"]), _upgrades(self.first_upgrades)
        return Design(sites, summary["operation"], summary["added_days"], upgrades, later)

    @property
    def front(self) -> pd.DataFrame:
        """A table of the Pareto front, with each point's figures, total sizes and `design`.

        It is empty unless the strategy trades the net cost off against another figure, as `nsga2` does.
        """
        rows = []
        for point in self.summary.get("front", {}).get("points", []):
            row, sites = dict(point), [SiteDesign(**own) for own in point["sites"]]
            del row["sites"]
            upgrades = _upgrades(row.pop("upgrades", ()))
            row |= {size: sum(getattr(own, size) for own in sites) for size in ("power_kw", "energy_kwh")}
            rows.append(
                row
                | {"design": Design(sites, self.summary["operation"], self.summary["added_days"], upgrades)}
            )
        return pd.DataFrame(rows).rename_axis("point")


def _sizes(row: Mapping[str, Any]) -> SiteDesign:
    low, high = (row["soc_min"], row["soc_max"]) if row["has_own_window"] else (None, None)
    sizes = (row["power_kw"], row["energy_kwh"], row["initial_soc"])
    return SiteDesign(
        row["name"], *sizes, low, high, row.get("wear_price_per_kwh", 0.0), row.get("own_sizes", {})
    )


def _upgrades(rows: Iterable[Mapping[str, Any]]) -> list[UpgradeDesign]:
    return [UpgradeDesign(row["name"], row["setting"]) for row in rows]


class ComparisonRecord(Protocol):
    @property
    def plans(self) -> Mapping[str, PlanRecord]: ...
