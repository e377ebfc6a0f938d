"""What a plan holds. The files, the text and the report need nothing else."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd
import xarray as xr
from attrs import frozen

from gridstow.study.design import Design, SiteDesign

FORMAT_VERSION = 1


@frozen(eq=False, repr=False)
class PlanRecord:
    """`summary` is result.json, and `data` holds every array."""

    summary: dict[str, Any]
    data: xr.Dataset

    @property
    def feasible(self) -> bool:
        return self.summary["status"] in ("optimal", "feasible")

    @property
    def net_cost(self) -> float:
        return self.summary["annual"]["net_cost"]

    @property
    def annual(self) -> pd.Series:
        """The money of a year, with each of the other costs under its own name."""
        money = dict(self.summary["annual"])
        others = money.pop("other_costs")
        return pd.Series(money | others, name=self.summary["currency"])

    @property
    def storage(self) -> pd.DataFrame:
        """Each site's sizes, life and cost."""
        rows = self.summary["storage"]
        return pd.DataFrame(rows, columns=None if rows else ["name"]).set_index("name")

    @property
    def dispatch(self) -> pd.DataFrame:
        """Grid side, discharge positive, with the state of charge at each step's end."""
        return self.data[["p_kw", "q_kvar", "soc"]].to_dataframe(["period", "step", "name"])

    @property
    def design(self) -> Design:
        """What `gridstow.dispatch` needs to repeat this plan."""
        operation, sites = self.summary["operation"], []
        for row in self.summary["storage"]:
            window = (row["soc_min"], row["soc_max"]) if row["has_own_window"] else ()
            sites.append(
                SiteDesign(row["name"], row["power_kw"], row["energy_kwh"], row["initial_soc"], *window)
            )
        return Design(sites, operation, self.summary["added_days"])


class ComparisonRecord(Protocol):
    @property
    def plans(self) -> Mapping[str, PlanRecord]: ...
