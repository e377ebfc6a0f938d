"""The sizing problem: the sizes, and the dispatch in each state that the accounting picks, all at once.

In each state the capacity, window and initial charge are the cells' health times those of new cells. Their
wear over all states is priced or limited as in `wear_cost.py`.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gridstow import progress
from gridstow.evaluation.appraisal import Appraisal, appraise, levelised, sites_over_a_life
from gridstow.model.accounting.rules import State
from gridstow.operation.accuracy import SIZING, Accuracy
from gridstow.operation.blocks import Block, split
from gridstow.operation.integers.directions import solve_with_integers
from gridstow.operation.operator import Operator
from gridstow.operation.scp.iterate import Iterate
from gridstow.operation.scp.iteration import SCP
from gridstow.operation.scp.own_lines import scp_for
from gridstow.operation.solution import DispatchSolution, stacked
from gridstow.sizing.curved_costs import Blend
from gridstow.sizing.groups import NO_COLUMNS, Group, affordable_states, days_of, independent_groups
from gridstow.sizing.rounding import design_in
from gridstow.sizing.size_prices import Pricing, SizePrices
from gridstow.sizing.wear_cost import WornCells, cost_of_wear, wear_rows
from gridstow.solvers.problem import EQUAL, Rows
from gridstow.study.design import Design
from gridstow.study.sizing import Wear


def _show(bar: Any, point: Iterate) -> None:
    """How many iterations are left is not known, but what they have to remove is."""
    bar.set_postfix_str(
        f"limits passed by {point.violation:.1g} p.u." if point.violation else "limits hold", False
    )
    bar.update()


class SizingProblem:
    """`operator` is the first year's."""

    def __init__(self, operator: Operator, accuracy: Accuracy) -> None:
        self._operator, self._accuracy = operator, accuracy
        self._study, self._matrices = operator.study, operator.matrices
        self._rules = operator.study.economics.rules
        self.first_year = split(operator.matrices, operator.limits, NO_COLUMNS)  # its blocks, with free sizes
        self._days = days_of(operator, self._states(None))
        self._groups = independent_groups(self.first_year, self._days)
        self._latest: dict[Block, SCP] = {}

    def _states(self, wear: Sequence[Wear] | None) -> list[State]:
        sites = len(self._study.sites)
        lives = [site.life_years for site in wear] if wear else [self._rules.horizon.years] * sites
        worn = [state._replace(weight=0) for state in self._rules.worn_states(lives)]
        return [*self._rules.sizing_states(lives, affordable_states(self._study)), *worn]

    def scp(self, block: Block, cost: np.ndarray, rows: Sequence[Rows]) -> SCP:
        """A block's problem with more cost and rows. It starts where that block's last solve ended."""
        scp = scp_for(block)(block, NO_COLUMNS, self._operator.backend, self._accuracy, cost, rows)
        if block in self._latest:
            scp.go_on_from(self._latest[block])
        self._latest[block] = scp
        return scp

    def solve(self, pricing: Pricing, wear: Sequence[Wear] | None) -> Blend | None:
        """The cheapest sizes and dispatch. None where the components' own constraints cannot be met."""
        states, points, x = self._states(wear), [], np.zeros(self._matrices.columns.count)
        weights: dict[int, np.ndarray] = {}
        wear_prices: dict[int, float] = {}
        for group in self._groups:
            (sizes, place), (cost, wear_rows) = group.block.parts[0], self._wear(group, states, wear)
            prices = SizePrices(sizes, len(cost), pricing)
            prices.cost[: len(cost)] += cost
            rows = [*wear_rows, *self._ties(group, states), *prices.rows]
            scp = self.scp(group.block, prices.cost, rows)
            with progress.bar("Sizing", "iterations") as bar:
                scp.watcher = partial(_show, bar)
                if (point := solve_with_integers(scp)) is None:
                    return None
            points.append(point)
            x[sizes.columns] = point.x[place]
            weights |= prices.weights(point.x)
            if wear and point.duals is not None:
                duals = point.duals[sum(len(band.rhs) for band in group.block.program.bands) :]
                duals = duals * group.block.money / self._matrices.scale_kw
                # A design has one price for all ages, which is on the wear of the capacity that is left.
                weighted = [state for state in states if state.weight]
                health = np.average(
                    [self._health(state) for state in weighted], 0, [s.weight for s in weighted]
                )
                for i, dual in zip(group.sites, duals, strict=False):
                    wear_prices[i] = round(max(float(dual), 0.0) * wear[i].factor / float(health[i]), 2)
        appraisal = self._appraisal(design_in(self._matrices, x, pricing.terms, wear_prices), states, points)
        return Blend(appraisal, sum(point.cost for point in points), weights)

    def _health(self, state: State) -> np.ndarray:
        """By site, the share of the capacity that is left."""
        return np.array(
            [site.health(state.ages[i] if state.ages else 0) for i, site in enumerate(self._study.sites)]
        )

    def _ties(self, group: Group, states: Sequence[State]) -> list[Rows]:
        """The rows that give each state the sizes that are left, and the same equipment of the lines."""
        (new, _), *parts = group.block.parts
        sizes = self._matrices.sizes
        when_new = sizes.table[:, group.sites]
        ties: list[tuple[int, int, float]] = []  # x[first] = factor x[second]
        first: dict[int, int] = {}
        for (part, place), number in zip(parts, group.states, strict=True):
            in_state = part.matrices.sizes.table[:, group.sites]
            health = np.where(sizes.fades[:, None], self._health(states[number])[group.sites], 1)
            used = np.isin(in_state, part.columns) & np.isin(when_new, new.columns)
            later = place.start + part.place(in_state[used])
            ties += zip(later, new.place(when_new[used]), health[used], strict=True)
            columns = np.intersect1d(part.matrices.variables.equipment, part.columns)
            for column, at in zip(columns.tolist(), place.start + part.place(columns), strict=True):
                ties += [(at, first[column], 1)] if first.setdefault(column, at) != at else []
        columns, values = np.array([tie[:2] for tie in ties]), np.array([(1, -tie[2]) for tie in ties], float)
        return [Rows.dense(EQUAL, columns, values, np.zeros(len(ties)))] if ties else []

    def _wear(
        self, group: Group, states: Sequence[State], wear: Sequence[Wear] | None
    ) -> tuple[np.ndarray, list[Rows]]:
        """The cost of wear, and its rows. The first define W, site by site."""
        (new, _), *parts = group.block.parts
        worn = np.zeros((len(group.sites), len(group.block.cost)))
        for (part, place), number in zip(parts, group.states, strict=True):
            weight = self._days[number].weight / part.matrices.objective.price_level
            worn[:, place] = weight * (part.wear / self._health(states[number])[:, None])[group.sites]
        capacities = new.place(self._matrices.sizes["energy_kwh"][group.sites])
        cells = [
            WornCells(row, column, cost_of_wear(self._study, i, wear[i]), wear[i].factor)
            if wear and row.any()
            else WornCells(row, column)
            for row, i, column in zip(worn, group.sites, capacities, strict=True)
        ]
        return wear_rows(cells, len(group.block.cost), self._matrices.scale_kw, self._rules.rounds_life)

    def _appraisal(self, design: Design, states: Sequence[State], points: Sequence[Iterate]) -> Appraisal:
        found = []
        for number, state in enumerate(states):
            operator, sizes = self._operator.in_state(state, design)
            found.append(appraise(operator, sizes, self._solution(number, sizes, points)))
        weights = np.array([state.weight for state in states])
        return levelised(design, sites_over_a_life(design, states, found), found, weights)

    def _solution(self, number: int, sizes: Design, points: Sequence[Iterate]) -> DispatchSolution:
        """The dispatch of one state. On the days that are not solved, the storage rests."""
        operator, _, blocks = self._days[number]
        matrices, runs, x = operator.matrices, [], np.zeros(operator.matrices.columns.count)
        x[matrices.sizes.all] = matrices.sizes.fixed(sizes)
        initial = x[matrices.sizes["initial_kwh"]]
        x[matrices.storage.midnight], x[matrices.storage.stored] = initial[:, None], initial[:, None, None]
        for group, point in zip(self._groups, points, strict=True):
            if number in group.states:
                part, place = group.block.parts[1 + group.states.index(number)]
                flows = [flow for flow in point.states if flow.reduced in part.reduced_feeders]
                x[part.columns] = point.x[place]
                runs.append(
                    DispatchSolution.at(point._replace(states=flows), self._study.timeline.step_hours)
                )
        for block in (block for block in blocks if not block.depends_on.size):
            runs.append(operator.run_alone(block, SIZING))
            x[block.columns] = runs[-1].x
        violation, loss_cost = sum(run.violation for run in runs), sum(run.loss_cost for run in runs)
        penalty, shed = sum(run.penalty for run in runs), stacked(run.shed for run in runs)
        return DispatchSolution(x, violation, loss_cost, penalty, shed=shed)
