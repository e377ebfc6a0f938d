"""Free sizes in lifetime accounting: one problem that holds a few states of the project.

The project's present value is cut into equal shares, and each is stood for by its mean year and ages.
The most worn cells are added in the end years, on the days on which the feeder needs help. In each state

    capacity, window and initial charge = health x those of the new cells

and for a site whose wear W = factor Σ share wear(state) has a price, with E its capacity when new,

    cost >= E added_cost(life),    life = E / W

That is convex in E and W. The dual of W is the price at which an operation with fixed sizes does the same.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridstow.errors import SolverError
from gridstow.model.ageing import greatest_age, longest_life, mean_age
from gridstow.operation.accuracy import SEARCH, SIZING
from gridstow.operation.blocks import Block
from gridstow.operation.descent import Descent, Iterate
from gridstow.operation.interpolation import end_years
from gridstow.operation.lifetime import faded, levelised
from gridstow.operation.net_cost import Appraisal, Schedule, SiteAppraisal, appraise
from gridstow.operation.operator import Operator
from gridstow.operation.planes import Planes
from gridstow.operation.run import Run
from gridstow.operation.tied import TiedBlock
from gridstow.solvers.problem import AT_MOST, EQUAL, Rows
from gridstow.study.design import Design
from gridstow.study.sizing import Wear

_NONE = np.zeros(0, int)
# Sites times steps, over all shares. Many days blur the kinks that more shares would place better.
_STEPS, _MOST_SHARES = 300, 5
# The worn states are there for their limits. With no weight at all, their dispatch would be arbitrary.
_WORN_SHARE = 0.01
_NEAR_LIMIT = 1e-3
_MOMENTS = 600
_LIVES = 40


class Stage(NamedTuple):
    """A state of the project, and the blocks of its operator that are solved."""

    operator: Operator
    share: float
    blocks: list[Block]


class Problem(NamedTuple):
    """The sites that are sized together. The first part of the block holds their sizes when new."""

    block: TiedBlock
    sites: list[int]
    stages: list[int]  # of each later part


class LifeSizing:
    def __init__(self, operator: Operator, groups: Sequence[Block]) -> None:
        """`groups` are the first year's blocks with nothing fixed."""
        self._operator, study = operator, operator.study
        economics, time = study.economics, study.timeline
        self._count = min(max(_STEPS // (len(study.sites) * time.periods * time.steps or 1), 1), _MOST_SHARES)
        worth = economics.year_shares * economics.price_levels
        # Moments of equal present value, as years from the start.
        self._moments = np.interp(
            (np.arange(_MOMENTS) + 0.5) / _MOMENTS,
            np.cumsum([0, *worth]) / worth.sum(),
            np.arange(len(worth) + 1),
        )
        worn = []
        for own in map(operator.in_year, end_years(economics)):
            worn.append(Stage(own, _WORN_SHARE, [block for block in own.blocks if _needs_help(own, block)]))
        left = worth.sum() - sum(_share_of_days(stage) * stage.share for stage in worn)
        years = np.floor(self._moments).reshape(self._count, -1).mean(axis=1) + 1
        operators = [operator.in_year(round(year)) for year in years.tolist()]
        self.stages = [
            *(Stage(own, left / self._count / own.compiled.growth.price, own.blocks) for own in operators),
            *(stage._replace(share=stage.share / stage.operator.compiled.growth.price) for stage in worn),
        ]
        self.problems = self._problems(groups)

    def _problems(self, groups: Sequence[Block]) -> list[Problem]:
        compiled = self._operator.compiled
        count = len(compiled.sites)
        groups = [block for block in groups if np.isin(compiled.size_columns, block.columns).any()]
        days = [
            (number, block)
            for number, stage in enumerate(self.stages)
            for block in stage.blocks
            if block.depends_on.size
        ]
        sizes = np.searchsorted(compiled.design_columns, compiled.site_columns)
        uses = [np.isin(compiled.size_columns, block.columns).any(axis=0) for block in groups]
        uses += [np.isin(sizes, block.depends_on).any(axis=0) for _, block in days]
        links = sparse.csr_array(np.reshape(uses, (-1, count)).astype(int))
        _, label = connected_components(links.T @ links)
        of_use = np.array([label[own.argmax()] for own in uses])
        problems = []
        for group in np.unique(label):
            sites = np.flatnonzero(label == group)
            own = [block.columns for block, of in zip(groups, of_use, strict=False) if of == group]
            columns = np.intersect1d(np.concatenate(own), compiled.design_columns)
            rows = compiled.program.touching(columns)
            parts = [Block(compiled, [], [], columns, _NONE, _NONE, rows[~compiled.operating_rows[rows]])]
            # What the sizes cost to run is counted in the states.
            parts[0].cost = np.zeros(len(columns))
            weights, stages = [1.0], []
            for number, stage in enumerate(self.stages):
                pairs = zip(days, of_use[len(groups) :], strict=True)
                if blocks := [block for (at, block), of in pairs if at == number and of == group]:
                    parts.append(_with_free_sizes(stage.operator, blocks, sites))
                    weights.append(stage.share * stage.operator.compiled.growth.price)
                    stages.append(number)
            problems.append(Problem(TiedBlock(parts, weights, 2 * len(sites)), sites.tolist(), stages))
        return problems

    def ages(self, wear: Sequence[Wear]) -> np.ndarray:
        """(stage, site)."""
        economics = self._operator.study.economics
        by_site = []
        for own in wear:
            ages = mean_age(own.life_years, economics.project_years)[self._moments.astype(int)]
            # Where the years differ in nothing else, the shares had better differ in age.
            means = (ages if economics.grows else np.sort(ages)).reshape(self._count, -1).mean(axis=1)
            oldest = greatest_age(own.life_years, economics.project_years)
            by_site.append([*means, *[oldest] * (len(self.stages) - self._count)])
        return np.transpose(by_site)

    def extras(self, problem: Problem, wear: Sequence[Wear]) -> tuple[np.ndarray, list[Rows]]:
        """The cost of wear, and the rows that tie the states to the sizes. The first hold W, site by site."""
        compiled, (sizes, _), *parts = self._operator.compiled, *problem.block.parts
        count, ages = len(problem.sites), self.ages(wear)
        cost, worn = np.zeros(len(problem.block.cost)), np.zeros((count, len(problem.block.cost)))
        used, paid = np.arange(len(cost) - 2 * count, len(cost)).reshape(2, -1)
        new = sizes.place(compiled.size_columns[:, problem.sites])
        rows = _same_equipment(parts)
        for (part, place), number in zip(parts, problem.stages, strict=True):
            old = place.start + part.place(part.compiled.size_columns[:, problem.sites])
            health = np.ones(new.shape)
            health[1:] = [compiled.sites[i].health(ages[number, i]) for i in problem.sites]
            values = np.column_stack([np.ones(new.size), -health.ravel()])
            rows.append(
                Rows.dense(EQUAL, np.column_stack([old.ravel(), new.ravel()]), values, np.zeros(new.size))
            )
            others = (
                compiled.site_columns[len(new) :, problem.sites],
                part.compiled.site_columns[len(new) :, problem.sites],
            )
            is_used = np.isin(others[1], part.columns) & np.isin(others[0], sizes.columns)
            if is_used.any():
                pairs = [
                    place.start + part.place(others[1][is_used]),
                    sizes.place(others[0][is_used]),
                ]
                signs = np.tile([1.0, -1.0], (is_used.sum(), 1))
                rows.append(Rows.dense(EQUAL, np.column_stack(pairs), signs, np.zeros(len(signs))))
            worn[:, place] = (
                self.stages[number].share / compiled.scale_kw * part.wear[problem.sites].toarray()
            )
        for row, i in enumerate(problem.sites):
            planes = self._cost_planes(i, wear[i])
            unit = float(planes.slopes.max())
            if not (unit and worn[row].any()):
                worn[row] = 0
                rows.append(Rows.holding(np.array([used[row], paid[row]]), 0))
                continue
            worn[row] *= wear[i].factor
            worn[row, used[row]], cost[paid[row]] = -1, unit * compiled.scale_kw
            columns = np.broadcast_to([used[row], new[1, row], paid[row]], (len(planes.slopes), 3))
            values = np.column_stack([*np.array(planes) / unit, -np.ones(len(columns))])
            rows.append(Rows.dense(AT_MOST, columns, values, np.zeros(len(columns))))
        entries = sparse.coo_array(worn)
        # A row that holds nothing gets room to spare, and with that no dual.
        return cost, [
            Rows(AT_MOST, entries.row, entries.col, entries.data, np.where(worn.any(axis=1), 0.0, 1.0)),
            *rows,
        ]

    def _cost_planes(self, site: int, wear: Wear) -> Planes:
        """Of a kWh's added cost, by its wear in a year."""
        study = self._operator.study
        longest = longest_life(study.sites[site].battery.ageing)
        if wear.added_cost is None:
            return Planes(np.zeros(1), np.zeros(1))
        lives = np.geomspace(longest, min(0.5, longest / 2), _LIVES)
        lives = np.unique([*lives, min(study.economics.project_years, longest)])[::-1]
        costs = np.maximum.accumulate([wear.added_cost(life) for life in lives.tolist()])
        return Planes.under(np.array([0, *1 / lives]), np.array([costs[0], *costs]))

    def wear_prices(self, problem: Problem, point: Iterate, wear: Sequence[Wear]) -> list[float]:
        first, compiled = sum(len(band.rhs) for band in problem.block.program.bands), self._operator.compiled
        if point.duals is None:
            return [0.0] * len(problem.sites)
        duals = point.duals[first:] * problem.block.money / compiled.scale_kw
        return [round(max(float(duals[row]), 0.0) * wear[i].factor, 2) for row, i in enumerate(problem.sites)]

    def sizes(self, points: Sequence[Iterate]) -> np.ndarray:
        """An x that has them."""
        compiled = self._operator.compiled
        x = np.zeros(compiled.columns.count)
        for problem, point in zip(self.problems, points, strict=True):
            part, place = problem.block.parts[0]
            x[part.columns] = point.x[place]
        return x

    def appraisal(self, design: Design, points: Sequence[Iterate], wear: Sequence[Wear]) -> Appraisal:
        study, ages, states = self._operator.study, self.ages(wear), []
        for number, stage in enumerate(self.stages):
            sizes = faded(study, design, ages[number])
            states.append(appraise(stage.operator, sizes, self._run(number, sizes, points)))
        # Only some days of the worn states are solved, so they count for their limits and their depth alone.
        shares = (np.arange(len(states)) < self._count) / self._count
        sites = []
        for i, own in enumerate(design.sites):
            schedules = (state.sites[i].schedule for state in states)
            sites.append(
                SiteAppraisal.of(own, Schedule.over_a_life(zip(schedules, ages[:, i], shares, strict=True)))
            )
        return levelised(
            design, sites, states, shares * (study.economics.year_shares @ study.economics.price_levels)
        )

    def _run(self, number: int, sizes: Design, points: Sequence[Iterate]) -> Run:
        """Of one stage. On days that are not solved, the storage rests."""
        operator = self.stages[number].operator
        compiled, runs = operator.compiled, []
        x = np.zeros(compiled.columns.count)
        x[compiled.design_columns] = compiled.fixed(sizes)
        x[compiled.midnight_columns] = x[compiled.size_columns[2], None]
        x[compiled.terminal_columns[2]] = x[compiled.size_columns[2], None, None]
        for problem, point in zip(self.problems, points, strict=True):
            for (part, place), at in zip(problem.block.parts[1:], problem.stages, strict=True):
                if at == number:
                    states = [own for own in point.states if own.reduced in part.reduced_feeders]
                    x[part.columns] = point.x[place]
                    runs.append(operator.run_of(point._replace(states=states)))
        for block in self.stages[number].blocks:
            if not block.depends_on.size:
                runs.append(operator.run_alone(block, SIZING))
                x[block.columns] = runs[-1].x
        violation = sum(run.violation for run in runs)
        return Run(x, violation, sum(run.loss_cost for run in runs), sum(run.penalty for run in runs))


def _same_equipment(parts: Sequence[tuple[Block, slice]]) -> list[Rows]:
    """What the lines have in one state, they have in all."""
    first: dict[int, int] = {}
    pairs = []
    for part, place in parts:
        columns = np.intersect1d(part.compiled.equipment, part.columns)
        for column, at in zip(columns.tolist(), (place.start + part.place(columns)).tolist(), strict=True):
            if first.setdefault(column, at) != at:
                pairs.append((first[column], at))
    signs = np.tile([1.0, -1.0], (len(pairs), 1))
    return [Rows.dense(EQUAL, np.array(pairs), signs, np.zeros(len(pairs)))] if pairs else []


def _needs_help(operator: Operator, block: Block) -> bool:
    """Whether a limit, or a rule of a plug-in or a user, may fail without storage."""
    if block.has_network or any(own.idle.excess.max() > -_NEAR_LIMIT for own in block.reduced_feeders):
        return True
    nothing = np.zeros(len(operator.compiled.design_columns))
    try:
        return (
            bool(block.depends_on.size) and Descent(block, nothing, operator.backend, SEARCH).is_ruled_out()
        )
    except SolverError:
        return True


def _share_of_days(stage: Stage) -> float:
    weights = stage.operator.study.timeline.weights
    return (
        weights[list({period for block in stage.blocks for _, period in block.cells})].sum() / weights.sum()
    )


def _with_free_sizes(operator: Operator, blocks: Sequence[Block], sites: np.ndarray) -> Block:
    compiled, columns = operator.compiled, np.concatenate([block.columns for block in blocks])
    others = np.intersect1d(
        compiled.site_columns[:, sites],
        [
            *np.flatnonzero(compiled.cost),
            *compiled.design_columns[np.concatenate([own.depends_on for own in blocks])],
        ],
    )
    return Block(
        compiled,
        operator.limits,
        sorted(cell for block in blocks for cell in block.cells),
        np.union1d(columns, [*compiled.size_columns[:, sites].ravel(), *others]),
        np.sort(np.concatenate([block.pair_numbers for block in blocks])),
        _NONE,
        compiled.program.touching(columns),
    )
