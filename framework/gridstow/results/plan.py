"""A plan: the answer to a study, which can show, save and load itself."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import pandas as pd
from attrs import frozen

from gridstow.results.backtest import steps
from gridstow.results.folder import load_record, save_record
from gridstow.results.record import PlanRecord
from gridstow.results.report.plots import Plots
from gridstow.results.terminal import describe_plan


@frozen(eq=False, repr=False)
class Plan(PlanRecord):
    """The result of `plan` or `dispatch`, with the design, its operation and its costs.

    Money is in the study's currency.

    Args:
        summary: The contents of result.json.
        data: Every array of the result, such as voltages in p.u., powers in kW and kvar, and each variable of
            each component, as in `data["LFP-stored_kwh"]`.
    """

    @property
    def plot(self) -> Plots:
        """The figures of the report, as the methods of a `gridstow.report.Plots`."""
        return Plots(self)

    @property
    def backtest(self) -> pd.DataFrame:
        """The steps of a backtest by `time` and `name`, with `p_kw`, `q_kvar` and the `soc` at their end."""
        return steps(self.data)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write result.json, result.nc, report.html, design.csv and the other tables.

        Args:
            folder: The folder, which is created if need be. An earlier result in it is overwritten.
        """
        save_record(self, Path(folder))

    @staticmethod
    def load(folder: str | PathLike[str]) -> Plan:
        """Read a saved plan from its result.nc.

        Args:
            folder: A folder that `plan`, `dispatch` or `save` wrote.

        Returns:
            The plan.

        Raises:
            InputError: If the file is missing, damaged or of a newer format.
        """
        record = load_record(Path(folder))
        return Plan(record.summary, record.data)

    def __repr__(self) -> str:
        return describe_plan(self.summary)
