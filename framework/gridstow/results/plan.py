"""A plan: the answer to a study, which can show, save and load itself."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from attrs import frozen

from gridstow.results.folder import load_record, save_record
from gridstow.results.record import PlanRecord
from gridstow.results.report.plots import Plots
from gridstow.results.terminal import describe_plan


@frozen(eq=False, repr=False)
class Plan(PlanRecord):
    """`summary` is result.json, and `data` holds every array."""

    @property
    def plot(self) -> Plots:
        """The figures of the report."""
        return Plots(self)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write result.json, result.nc, the report, and design.csv with the other tables."""
        save_record(self, Path(folder))

    @staticmethod
    def load(folder: str | PathLike[str]) -> Plan:
        record = load_record(Path(folder))
        return Plan(record.summary, record.data)

    def __repr__(self) -> str:
        return describe_plan(self.summary)
