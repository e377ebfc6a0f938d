"""Free sizes with a price on wear: one problem that holds a few states of the project side by side.

The accounting picks the states. Its worn states are added for their limits alone, on the days on which the
feeder needs help. In each state

    capacity, window and initial charge = health x those of the new cells

and for a site whose wear W = factor Σ weight wear(state) has a price, with E its capacity when new,

    cost >= E added_cost(life),    life = E / W

That is convex in E and W. The dual of W is the price at which a dispatch with fixed sizes does the same.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridstow.errors import SolverError
from gridstow.evaluation.appraisal import Appraisal, appraise, levelised, sites_over_a_life
from gridstow.formulation.wear.planes import Planes
from gridstow.model.accounting.rules import State
from gridstow.operation.accuracy import SEARCH, SIZING, Accuracy
from gridstow.operation.blocks import Block
from gridstow.operation.integers.directions import solve_with_integers
from gridstow.operation.operator import Operator
from gridstow.operation.scp.iterate import Iterate
from gridstow.operation.scp.iteration import SCP
from gridstow.operation.solution import DispatchSolution
from gridstow.operation.tied import TiedBlock
from gridstow.sizing.curved_costs import Blend
from gridstow.sizing.free_sizes import NO_COLUMNS, FreeSizes
from gridstow.sizing.size_prices import Pricing, SizePrices
from gridstow.solvers.problem import AT_MOST, EQUAL, Rows
from gridstow.study.design import Design
from gridstow.study.sizing import Wear

# Sites times steps, over all states. Many days blur the kinks that more states would place better.
_STEPS, _MOST_STATES = 300, 5
_WORN_WEIGHT = 0.01  # with no weight at all, the dispatch of a worn state would be arbitrary
_NEAR_LIMIT = 1e-3  # p.u.; charging may take a day over a limit that it is this near to
_LIVES = 40  # at which the cost of wear is sampled, so that neighbours differ by under 15 %


class _Solved(NamedTuple):
    """What is solved of one state."""

    operator: Operator
    weight: float  # in the objective
    blocks: list[Block]


class _Group(NamedTuple):
    """Sites that are sized together. The first part of the block holds their sizes when new."""

    block: TiedBlock
    sites: list[int]
    states: list[int]  # the number of each later part's state


class ProjectSizing(FreeSizes):
    def __init__(self, operator: Operator, accuracy: Accuracy, controls: Sequence[np.ndarray]) -> None:
        super().__init__(operator, accuracy, controls)
        study, time = operator.study, operator.study.timeline
        self._most = min(max(_STEPS // (len(study.sites) * time.periods * time.steps or 1), 1), _MOST_STATES)
        self._default_wear = [Wear(study.economics.project_years)] * len(study.sites)
        states, worn = self._states(self._default_wear), []
        for of_year in (operator.in_year(state.year) for state in states if not state.weight):
            worn.append(
                _Solved(of_year, _WORN_WEIGHT, [day for day in of_year.blocks if _needs_help(of_year, day)])
            )
        left = 1 - _WORN_WEIGHT * sum(map(_share_of_days, worn)) / sum(state.weight for state in states)
        whole = ((operator.in_year(state.year), left * state.weight) for state in states if state.weight)
        self._solved = [*(_Solved(of_year, weight, of_year.blocks) for of_year, weight in whole), *worn]
        self._groups = self._independent_groups()

    def _states(self, wear: Sequence[Wear]) -> list[State]:
        rules, lives = self.operator.study.economics.rules, [site.life_years for site in wear]
        worn = [state._replace(weight=0) for state in rules.worn_states(lives)]
        return [*rules.sizing_states(lives, self._most), *worn]

    def solve(self, pricing: Pricing, wear: Sequence[Wear] | None) -> Blend | None:
        wear, points, x = wear or self._default_wear, [], np.zeros(self.operator.matrices.columns.count)
        states = self._states(wear)
        weights: dict[int, np.ndarray] = {}
        wear_prices: dict[int, float] = {}
        for group in self._groups:
            (sizes, place), (cost, ties) = group.block.parts[0], self._ties(group, states, wear)
            prices = SizePrices(sizes, len(cost), pricing)
            prices.cost[: len(cost)] += cost
            if (
                point := solve_with_integers(self.scp(group.block, prices.cost, [*ties, *prices.rows]))
            ) is None:
                return None
            points.append(point)
            x[sizes.columns] = point.x[place]
            weights |= prices.weights(point.x)
            wear_prices |= self.wear_prices(group.block, point, {i: wear[i].factor for i in group.sites})
        appraisal = self._appraisal(self.design(pricing.terms, x, wear_prices), states, points)
        return Blend(appraisal, sum(point.cost for point in points), weights)

    def _independent_groups(self) -> list[_Group]:
        """Sites belong together if a day of any state, or a rule on the sizes, depends on both."""
        matrices = self.operator.matrices
        sizes, program = matrices.sizes, matrices.program
        first_year = [block for block in self.blocks if np.isin(sizes.of_storage, block.columns).any()]
        days = [
            (at, day)
            for at, solved in enumerate(self._solved)
            for day in solved.blocks
            if day.depends_on.size
        ]
        uses = [np.isin(sizes.of_storage, block.columns).any(axis=0) for block in first_year]
        uses += [np.isin(sizes.place(sizes.table), day.depends_on).any(axis=0) for _, day in days]
        links = sparse.csr_array(np.reshape(uses, (-1, len(matrices.sites))).astype(int))
        _, of_site = connected_components(links.T @ links)
        of_block, of_day = np.split(np.array([of_site[used.argmax()] for used in uses]), [len(first_year)])
        groups = []
        for label in np.unique(of_site):
            sites = np.flatnonzero(of_site == label)
            columns = np.concatenate([first_year[i].columns for i in np.flatnonzero(of_block == label)])
            rows = program.touching(columns := np.intersect1d(columns, sizes.all))
            new = Block(
                matrices, [], [], columns, NO_COLUMNS, NO_COLUMNS, rows[~sizes.is_operating_row[rows]]
            )
            new.cost = np.zeros(len(columns))  # what the sizes cost to run is counted in the states
            parts, weights, states = [new], [1.0], []
            for number, solved in enumerate(self._solved):
                if blocks := [
                    day for (at, day), of in zip(days, of_day, strict=True) if at == number and of == label
                ]:
                    parts.append(_with_free_sizes(solved.operator, blocks, sites))
                    weights.append(solved.weight)
                    states.append(number)
            groups.append(_Group(TiedBlock(parts, weights, 2 * len(sites)), sites.tolist(), states))
        return groups

    def _ties(
        self, group: _Group, states: Sequence[State], wear: Sequence[Wear]
    ) -> tuple[np.ndarray, list[Rows]]:
        """The cost of wear, and the rows that tie the states to the sizes. The first define W, site by site."""
        matrices, (new, _), *parts = self.operator.matrices, *group.block.parts
        sites, cost = group.sites, np.zeros(len(group.block.cost))
        worn, rows = np.zeros((len(sites), len(cost))), _same_equipment(parts)
        used, paid = np.arange(len(cost) - 2 * len(sites), len(cost)).reshape(2, -1)  # the spare columns
        for (part, place), number in zip(parts, group.states, strict=True):
            when_new, in_state = matrices.sizes.table[:, sites], part.matrices.sizes.table[:, sites]
            ages = states[number].ages or (0,) * len(matrices.sites)
            health = np.where(
                matrices.sizes.fades[:, None], [matrices.sites[i].health(ages[i]) for i in sites], 1
            )
            is_used = np.isin(in_state, part.columns) & np.isin(when_new, new.columns)
            rows.append(
                _proportional(
                    place.start + part.place(in_state[is_used]), new.place(when_new[is_used]), health[is_used]
                )
            )
            weight = self._solved[number].weight / part.matrices.objective.price_level
            worn[:, place] = weight / matrices.scale_kw * part.wear[sites].toarray()
        capacity = new.place(matrices.sizes["energy_kwh"][sites])
        for row, i in enumerate(sites):
            planes = self._cost_of_wear(i, wear[i])
            if not ((unit := float(planes.slopes.max())) and worn[row].any()):
                worn[row] = 0
                rows.append(Rows.holding(np.array([used[row], paid[row]]), 0))
                continue
            worn[row] *= wear[i].factor
            worn[row, used[row]], cost[paid[row]] = -1, unit * matrices.scale_kw
            columns = np.broadcast_to([used[row], capacity[row], paid[row]], (len(planes.slopes), 3))
            values = np.column_stack([*np.array(planes) / unit, -np.ones(len(columns))])
            rows.append(Rows.dense(AT_MOST, columns, values, np.zeros(len(columns))))
        entries = sparse.coo_array(worn)
        room = np.where(worn.any(axis=1), 0.0, 1.0)  # an empty row gets room to spare, and with that no dual
        return cost, [Rows(AT_MOST, entries.row, entries.col, entries.data, room), *rows]

    def _cost_of_wear(self, site: int, wear: Wear) -> Planes:
        """A kWh's added cost as a convex function of its wear in a year."""
        if wear.added_cost is None:
            return Planes(np.zeros(1), np.zeros(1))
        economics = self.operator.study.economics
        longest = economics.rules.calendar_life(self.operator.study.sites[site].battery.ageing)
        lives = np.geomspace(longest, min(0.5, longest / 2), _LIVES)
        lives = np.unique([*lives, min(economics.project_years, longest)])[::-1]
        costs = np.maximum.accumulate([wear.added_cost(life) for life in lives.tolist()])
        return Planes.under(np.array([0, *1 / lives]), np.array([costs[0], *costs]))

    def _appraisal(self, design: Design, states: Sequence[State], points: Sequence[Iterate]) -> Appraisal:
        found = []
        for number, state in enumerate(states):
            of_year, sizes = self.operator.in_state(state, design)
            found.append(appraise(of_year, sizes, self._solution(number, sizes, points)))
        weights = np.array([state.weight for state in states])
        return levelised(design, sites_over_a_life(design, states, found), found, weights)

    def _solution(self, number: int, sizes: Design, points: Sequence[Iterate]) -> DispatchSolution:
        """The dispatch of one state. On the days that are not solved, the storage rests."""
        operator, _, blocks = self._solved[number]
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
                    DispatchSolution.at(point._replace(states=flows), operator.study.timeline.step_hours)
                )
        for block in (block for block in blocks if not block.depends_on.size):
            runs.append(operator.run_alone(block, SIZING))
            x[block.columns] = runs[-1].x
        violation, loss_cost = sum(run.violation for run in runs), sum(run.loss_cost for run in runs)
        return DispatchSolution(x, violation, loss_cost, sum(run.penalty for run in runs))


def _proportional(columns: np.ndarray, others: np.ndarray, factors: np.ndarray) -> Rows:
    """x[columns] = factors x[others]."""
    values = np.column_stack([np.ones(len(factors)), -factors])
    return Rows.dense(EQUAL, np.column_stack([columns, others]), values, np.zeros(len(factors)))


def _same_equipment(parts: Sequence[tuple[Block, slice]]) -> list[Rows]:
    """What a plug-in's lines have in one state, they have in all."""
    first: dict[int, int] = {}
    pairs = []
    for part, place in parts:
        columns = np.intersect1d(part.matrices.variables.equipment, part.columns)
        for column, at in zip(columns.tolist(), (place.start + part.place(columns)).tolist(), strict=True):
            if first.setdefault(column, at) != at:
                pairs.append((first[column], at))
    return [_proportional(np.array(pairs)[:, 0], np.array(pairs)[:, 1], np.ones(len(pairs)))] if pairs else []


def _needs_help(operator: Operator, block: Block) -> bool:
    """Whether a limit, or a rule of a plug-in or a user, may fail without storage."""
    if block.has_network or any(
        reduced.idle.excess.max() > -_NEAR_LIMIT for reduced in block.reduced_feeders
    ):
        return True
    nothing = np.zeros(len(operator.matrices.sizes.all))
    try:
        return bool(block.depends_on.size) and SCP(block, nothing, operator.backend, SEARCH).is_ruled_out()
    except SolverError:
        return True


def _share_of_days(solved: _Solved) -> float:
    weights = solved.operator.study.timeline.weights
    return (
        weights[list({period for block in solved.blocks for _, period in block.cells})].sum() / weights.sum()
    )


def _with_free_sizes(operator: Operator, blocks: Sequence[Block], sites: np.ndarray) -> Block:
    """Some blocks as one, with those of the sites' sizes that they or the cost depend on as columns too."""
    matrices, columns = operator.matrices, np.concatenate([block.columns for block in blocks])
    sizes = matrices.sizes
    used = [
        *np.flatnonzero(matrices.objective.cost),
        *sizes.all[np.concatenate([day.depends_on for day in blocks])],
    ]
    free = np.union1d(
        columns, [*sizes.of_storage[:, sites].ravel(), *np.intersect1d(sizes.table[:, sites], used)]
    )
    cells = sorted(cell for block in blocks for cell in block.cells)
    pairs = np.sort(np.concatenate([block.pair_numbers for block in blocks]))
    return Block(
        matrices, operator.limits, cells, free, pairs, NO_COLUMNS, matrices.program.touching(columns)
    )
