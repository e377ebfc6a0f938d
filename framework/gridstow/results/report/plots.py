"""The figures of the report by name, for the page and for a notebook."""

from __future__ import annotations

import plotly.graph_objects as go
from attrs import frozen

from gridstow.errors import InputError, suggestion
from gridstow.results.record import ComparisonRecord, PlanRecord
from gridstow.results.report import day, equipment, feeder, lifetime, money, phases, search, variants, year
from gridstow.results.report.margins import telling_days


@frozen(repr=False)
class Plots:
    """Where a plan has nothing to show, the figure has no traces and says why.

    A `period` is a day's number from 0 or its label, and by default the most telling day.
    """

    _plan: PlanRecord

    def feeder(self) -> go.Figure:
        """The network without and with storage, each bus coloured by the room to its voltage limits."""
        return feeder.feeder(self._plan)

    def loading(self) -> go.Figure:
        """The most loaded branches, without and with storage."""
        return feeder.loading(self._plan)

    def year(self) -> go.Figure:
        """Each day's highest and lowest voltage and highest loading."""
        return year.year(self._plan)

    def voltage(self, period: int | str | None = None) -> go.Figure:
        """Voltage through a day, without and with storage, against the limits and the band."""
        return day.voltage(self._plan, self._period(period))

    def phases(self, period: int | str | None = None) -> go.Figure:
        """The highest and the lowest voltage of each phase through a day, on a multi-phase feeder."""
        return phases.phases(self._plan, self._period(period))

    def taps(self, period: int | str | None = None) -> go.Figure:
        """Where each tap and switched capacitor stands through a day, without and with storage."""
        return phases.taps(self._plan, self._period(period))

    def operation(self, period: int | str | None = None, site: str | None = None) -> go.Figure:
        """Power and state of charge through a day against the price, for all sites or for one."""
        names = [row["name"] for row in self._plan.summary["storage"]]
        if site is not None and site not in names:
            raise InputError(f"the plan has no site '{site}'. {suggestion(site, names)}")
        return day.operation(self._plan, self._period(period), site)

    def pcs_circle(self) -> go.Figure:
        """Each converter's operating points inside its rating."""
        return equipment.pcs_circle(self._plan)

    def costs(self) -> go.Figure:
        """From the parts of the life-cycle cost to the net cost of a year."""
        return money.costs(self._plan)

    def cash_flow(self) -> go.Figure:
        """What is paid and received in each year, and the balance."""
        return money.cash_flow(self._plan)

    def health(self) -> go.Figure:
        """Over the project, the capacity that is left; in the paper's accounting, the life (eq. 17)."""
        return equipment.health(self._plan)

    def margin(self) -> go.Figure:
        """The room to the limits in each year of the project, without and with storage."""
        return lifetime.margin(self._plan)

    def tornado(self) -> go.Figure:
        """The net cost if one assumption at a time is lower or higher."""
        return lifetime.tornado(self._plan)

    def convergence(self) -> go.Figure:
        """The net cost of each feasible design of the search, the best so far, and any close bound."""
        return search.convergence(self._plan)

    def front(self) -> go.Figure:
        """The designs that no other beats on both net cost and the figure that the search traded off."""
        return search.front(self._plan)

    def stored(self) -> go.Figure:
        """The state of charge through all days, at the sites that carry energy from day to day."""
        return year.stored(self._plan)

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
    """Each variant's own figures are at `comparison.plans[name].plot`."""

    _comparison: ComparisonRecord

    def costs(self) -> go.Figure:
        """Each variant's yearly costs, income and net cost."""
        return variants.costs(self._comparison.plans)

    def sizes(self) -> go.Figure:
        """The power and the energy that each variant builds."""
        return variants.sizes(self._comparison.plans)

    def convergence(self) -> go.Figure:
        """Each search's best net cost so far."""
        return variants.convergence(self._comparison.plans)
