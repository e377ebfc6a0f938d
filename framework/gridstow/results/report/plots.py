"""The figures of the report by name, for the page and for a notebook."""

from __future__ import annotations

import plotly.graph_objects as go
from attrs import frozen

from gridstow.errors import InputError, suggestion
from gridstow.results.record import ComparisonRecord, PlanRecord
from gridstow.results.report import (
    backtest,
    day,
    equipment,
    feeder,
    lifetime,
    money,
    phases,
    search,
    services,
    stages,
    variants,
    year,
)
from gridstow.results.report.margins import telling_days


@frozen(repr=False)
class Plots:
    """The plotly figures of a plan, which `plan.plot` gives.

    Where a plan has nothing to show, the figure has no traces and says why. A `period` or a `site` that the
    plan does not have raises `InputError`.
    """

    _plan: PlanRecord

    def feeder(self) -> go.Figure:
        """Draw the network before and after the plan.

        Returns:
            A map or a single-line diagram, with each bus coloured by the margin to its voltage limits.
        """
        return feeder.feeder(self._plan)

    def timeline(self) -> go.Figure:
        """Draw when each thing is bought, and in which future.

        Returns:
            A figure with a bar for each purchase, from its build year to the end of the project.
        """
        return stages.timeline(self._plan)

    def futures(self) -> go.Figure:
        """Plot the plan's net cost in each future, beside that of the best plan for the future alone.

        Returns:
            A figure of the net costs per year, whose differences are the regrets.
        """
        return stages.futures(self._plan)

    def loading(self) -> go.Figure:
        """Plot the most loaded branches, without and with storage.

        Returns:
            A figure of their loading against their ratings.
        """
        return feeder.loading(self._plan)

    def year(self) -> go.Figure:
        """Plot the extremes of each day of the study.

        Returns:
            A figure of the daily highest and lowest voltage and highest loading.
        """
        return year.year(self._plan)

    def voltage(self, period: int | str | None = None) -> go.Figure:
        """Plot the voltages through a day, without and with storage.

        Args:
            period: The day's number from 0, or its label. None picks the day of the worst violation, or else
                the hardest day without storage.

        Returns:
            A figure of the voltages in p.u., against the limits and the band.
        """
        return day.voltage(self._plan, self._period(period))

    def phases(self, period: int | str | None = None) -> go.Figure:
        """Plot the voltage of each phase through a day, on a multi-phase feeder.

        Args:
            period: The day's number from 0, or its label. None picks the same day as `voltage`.

        Returns:
            A figure of each phase's highest and lowest voltage, in p.u.
        """
        return phases.phases(self._plan, self._period(period))

    def taps(self, period: int | str | None = None) -> go.Figure:
        """Plot the taps and the switched capacitors through a day.

        Args:
            period: The day's number from 0, or its label. None picks the same day as `voltage`.

        Returns:
            A figure of their positions, without and with storage.
        """
        return phases.taps(self._plan, self._period(period))

    def operation(self, period: int | str | None = None, site: str | None = None) -> go.Figure:
        """Plot the operation of the storage through a day.

        Args:
            period: The day's number from 0, or its label. None picks the same day as `voltage`.
            site: The name of one site. None shows all.

        Returns:
            A figure of the price, the active and reactive power, and the state of charge.
        """
        names = [row["name"] for row in self._plan.summary["storage"]]
        if site is not None and site not in names:
            raise InputError(f"the plan has no site '{site}'. {suggestion(site, names)}")
        return day.operation(self._plan, self._period(period), site)

    def offers(self, period: int | str | None = None) -> go.Figure:
        """Plot what the sites offer to each service through a day.

        Args:
            period: The day's number from 0, or its label. None picks the same day as `voltage`.

        Returns:
            A figure of the reserve, the voltages on a full call, and the energy in hand for backup.
        """
        return services.offers(self._plan, self._period(period))

    def income(self) -> go.Figure:
        """Plot the yearly income by source, in a study with services.

        Returns:
            A figure of each source's income, beside what the same sizes would earn with no network limits.
        """
        return services.income(self._plan)

    def pcs_circle(self) -> go.Figure:
        """Plot each converter's operating points.

        Returns:
            A figure of reactive against active power, inside the circle of the rating.
        """
        return equipment.pcs_circle(self._plan)

    def costs(self) -> go.Figure:
        """Plot how the yearly net cost is made up.

        Returns:
            A figure that leads from the parts of the life-cycle cost, through the income, to the net cost.
        """
        return money.costs(self._plan)

    def cash_flow(self) -> go.Figure:
        """Plot the cash flow over the project.

        Returns:
            A figure of each year's payments and receipts, and of the balance.
        """
        return money.cash_flow(self._plan)

    def health(self) -> go.Figure:
        """Plot the ageing of the cells over the project.

        Returns:
            A figure of the capacity that is left or, in the paper's accounting, of the life that is left.
        """
        return equipment.health(self._plan)

    def margin(self) -> go.Figure:
        """Plot the margin to the network's limits in each year of the project, in lifetime accounting.

        Returns:
            A figure of the margins without and with storage.
        """
        return lifetime.margin(self._plan)

    def tornado(self) -> go.Figure:
        """Plot the sensitivity of the net cost to the assumptions, in lifetime accounting.

        Returns:
            A tornado chart of the net cost with one assumption at a time lower or higher.
        """
        return lifetime.tornado(self._plan)

    def convergence(self) -> go.Figure:
        """Plot the progress of the search.

        Returns:
            A figure of each feasible design's net cost, the best so far, and a lower bound if one is close.
        """
        return search.convergence(self._plan)

    def front(self) -> go.Figure:
        """Plot the Pareto front of a search that traded the net cost off against another figure.

        Returns:
            A figure of the designs that no other beats on both.
        """
        return search.front(self._plan)

    def stored(self) -> go.Figure:
        """Plot the state of charge through all days, at the sites with `cycle="year"`.

        Returns:
            A figure of each day's lowest and highest state of charge.
        """
        return year.stored(self._plan)

    def backtest(self) -> go.Figure:
        """Plot a backtest's day with the worst violation, or else the day that lost the most money.

        Returns:
            A figure of the import, the voltages and the state of charge, with and without foresight.
        """
        return backtest.worst_day(self._plan)

    def _period(self, period: int | str | None) -> int:
        labels = self._plan.data.day_label.values.tolist()
        if period is None:
            return next(iter(telling_days(self._plan)))
        if isinstance(period, str):
            if period not in labels:
                raise InputError(f"the plan holds no dispatch of '{period}'. {suggestion(period, labels)}")
            return labels.index(period)
        if not 0 <= period < len(labels):
            raise InputError(f"period is {period}, but must be from 0 to {len(labels) - 1}.")
        return period


@frozen(repr=False)
class ComparisonPlots:
    """The plotly figures of a comparison, which `comparison.plot` gives.

    Each variant's own figures are at `comparison.plans[name].plot`.
    """

    _comparison: ComparisonRecord

    def costs(self) -> go.Figure:
        """Plot the money of the variants side by side.

        Returns:
            A figure of each variant's yearly costs, income and net cost.
        """
        return variants.costs(self._comparison.plans)

    def sizes(self) -> go.Figure:
        """Plot the storage that each variant builds.

        Returns:
            A figure of the power in kW and the energy in kWh.
        """
        return variants.sizes(self._comparison.plans)

    def convergence(self) -> go.Figure:
        """Plot the progress of each variant's search.

        Returns:
            A figure of each search's best net cost so far.
        """
        return variants.convergence(self._comparison.plans)
