"""The sizing problem of stages and futures: all purchases, and the dispatch in each state, at once.

Each stage has the sizes x(k) that stand from its build year on, as if new. The first is the same in all
futures. With p a future's weight, C(k, x) the life-cycle cost of buying x at stage k, and h(j) the health of
the cells that were bought at stage j:

    minimise    Σ p Σ [C(k, x(k)) - C(k, x(k-1)) + running costs of the stage's states]
    subject to  x(k) >= x(k-1)
                a state's capacity = Σ h(j) (x(j) - x(j-1)), over the stages j up to its own

The upgrades of each stage are given. Costs count as linear in the sizes, by `linear_cost`.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from attrs import evolve

from gridstow.model.accounting.rules import State
from gridstow.operation.accuracy import SIZING, Accuracy
from gridstow.operation.blocks import Block
from gridstow.operation.integers.directions import solve_with_integers
from gridstow.operation.scp.iterate import Iterate
from gridstow.operation.scp.own_lines import scp_for
from gridstow.operation.solution import DispatchSolution, joined
from gridstow.operation.tied import StagedBlock
from gridstow.sizing.groups import (
    NO_COLUMNS,
    StateDays,
    affordable_states,
    days_of,
    sizes_block,
    with_free_sizes,
)
from gridstow.sizing.paths import Path, Sized
from gridstow.sizing.rounding import design_in, in_stages
from gridstow.sizing.size_prices import window_rows
from gridstow.sizing.wear_cost import WornCells, cost_of_wear, wear_rows
from gridstow.solvers.problem import AT_MOST, EQUAL, Rows
from gridstow.study.design import Design
from gridstow.study.size_costs import capital, linear_cost
from gridstow.study.sizing import Terms

_LEAST_WEIGHT = 0.01  # with none at all, a future's dispatch and later sizes would be arbitrary


class _Operated(NamedTuple):
    """A state of one path. Its `ages` are by stage up to its own, and then by site."""

    path: int
    stage: int  # along the path
    state: State
    days: StateDays
    part: int | None  # its block, unless nothing in it depends on the sizes


def sized_in_stages(
    paths: Sequence[Path], accuracy: Accuracy, budget: float | None = None, start: Design | None = None
) -> list[Sized] | None:
    """Returns each path's cheapest purchases, or None if no sizes were found that hold the limits.

    `budget` limits the first stage, and `start` fixes its storage. With several paths, the sites and steps
    of the later stages are not held to whole numbers, so that only the first stage can be built.
    """
    return _Problem(paths).solve(accuracy, budget, start)


class _Problem:
    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths, self._matrices = paths, paths[0].operator.matrices
        self._sites, self._sizes = self._matrices.study.sites, self._matrices.sizes
        self._weights = [max(path.weight, _LEAST_WEIGHT) if paths[1:] else 1.0 for path in paths]
        later = np.cumsum([1, *(len(path.years) - 1 for path in paths)]).tolist()
        self._stages = [[0, *range(*later[i : i + 2])] for i in range(len(paths))]  # of each path
        stages, weights = list(range(later[-1])), [1.0] * later[-1]
        blocks = [sizes_block(self._matrices, self._sizes.all) for _ in stages] if self._sites else []
        self._states: list[_Operated] = []
        for number, stage, state, days in self._days():
            tied = [block for block in days.blocks if block.depends_on.size]
            self._states.append(_Operated(number, stage, state, days, len(blocks) if tied else None))
            if tied:
                blocks.append(with_free_sizes(days.operator, tied, np.arange(len(self._sites))))
                stages.append(self._stages[number][stage])
                weights.append(self._weights[number] * days.weight)
        if blocks:
            spare, whole = 3 * len(paths) * len(self._sites), 1 if paths[1:] else later[-1]
            self._block = StagedBlock(blocks, weights, spare, stages, whole)

    def _days(self) -> Iterator[tuple[int, int, State, StateDays]]:
        spans = sum(len(path.years) for path in self._paths)
        for number, path in enumerate(self._paths):
            study = path.operator.study
            rules, most = study.economics.rules, affordable_states(study, spans)
            for stage, span in enumerate(path.spans):
                lives = [guess.life_years for guess in path.guesses] * (stage + 1)
                bought = np.repeat(path.years[: stage + 1], len(self._sites)).tolist()
                worn = [state._replace(weight=0) for state in rules.worn_states(lives, span, bought)]
                states = [*rules.sizing_states(lives, most, span, bought), *worn]
                days = days_of(path.operator.upgraded(path.upgrades[stage]), states)
                yield from ((number, stage, *pair) for pair in zip(states, days, strict=True))

    def solve(self, accuracy: Accuracy, budget: float | None, start: Design | None) -> list[Sized] | None:
        if any(run.violation for each in self._states for _, run in self._alone(each)):
            return None
        if not self._sites:
            return [self._sized(number, None, np.zeros(0), None) for number in range(len(self._paths))]
        block, rules = self._block, self._matrices.study.economics.rules
        cells, mean_capacities = self._cells()
        cost, rows = wear_rows(cells, len(block.cost), self._matrices.scale_kw, rules.rounds_life)
        rows += [*mean_capacities, *self._ties(), *self._growth(), *self._windows(start)]
        rows += self._budget(budget) if start is None else [self._holding(start)]
        size_costs = [self._size_cost(number) for number in range(len(self._paths))]
        total = cost + np.dot(self._weights, size_costs)
        scp = scp_for(block)(block, NO_COLUMNS, self._paths[0].operator.backend, accuracy, total, rows)
        # Choosing among sites is in vain, and slow, if all of them together cannot hold the limits.
        if block.has_choices and ((relaxed := scp.roughly().solve()) is None or relaxed.violation):
            return None
        if (point := solve_with_integers(scp)) is None or point.violation:
            return None
        self._worn, self._wear_cost, self._size_costs = cells, cost, size_costs
        prices = self._wear_prices(point)
        return [self._sized(number, point, prices, start) for number in range(len(self._paths))]

    def _at(self, stage: int, columns: np.ndarray) -> np.ndarray:
        """The columns of the problem that hold some size columns of the model, at a stage."""
        block, place = self._block.parts[stage]
        return place.start + block.place(columns)

    def _health(self, each: _Operated) -> np.ndarray:
        """(stage, site), of the cells that are bought up to a state's own stage."""
        sites = self._paths[each.path].operator.study.sites
        ages = np.reshape(each.state.ages or np.zeros(len(sites)), (-1, len(sites)))
        return np.column_stack([site.health(age) for site, age in zip(sites, ages.T, strict=True)])

    def _parts(self, path: int | None = None) -> Iterator[tuple[_Operated, Block, slice]]:
        for each in self._states:
            if each.part is not None and path in (None, each.path):
                yield each, *self._block.parts[each.part]

    def _ties(self) -> Iterator[Rows]:
        """The rows that give each state the sizes that are left, and a future one equipment of its lines."""
        first: dict[tuple[int, int], int] = {}
        for each, part, place in self._parts():
            in_state = part.matrices.sizes.table
            used = np.isin(in_state, part.columns)
            health = np.where(self._sizes.fades[:, None], self._health(each)[:, None], 1)[:, used]
            stages = self._stages[each.path][: each.stage + 1]
            standing = [self._at(stage, self._sizes.table[used]) for stage in stages]
            columns = np.column_stack([place.start + part.place(in_state[used]), *standing])
            values = np.column_stack([np.ones(used.sum()), *np.diff(health, axis=0, append=0)])
            yield Rows.dense(EQUAL, columns, values, np.zeros(len(values)))
            equipment = np.intersect1d(part.matrices.variables.equipment, part.columns)
            for column, at in zip(equipment.tolist(), place.start + part.place(equipment), strict=True):
                if (other := first.setdefault((each.path, column), at)) != at:
                    yield Rows.dense(EQUAL, np.array([[at, other]]), np.array([[1.0, -1]]), np.zeros(1))

    def _growth(self) -> Iterator[Rows]:
        """No size shrinks, and cells that are added start the day at a charge that the site allows."""
        sizes = self._sizes
        growing = np.concatenate([sizes["built"], *map(sizes.bought, range(len(self._sites)))])
        guesses = self._paths[0].guesses
        low = np.maximum([site.initial_soc.min for site in self._sites], [own.window[0] for own in guesses])
        high = np.minimum([site.initial_soc.max for site in self._sites], [own.window[1] for own in guesses])
        for stages in self._stages:
            for pair in itertools.pairwise(stages):
                columns = np.column_stack([self._at(stage, growing) for stage in pair])
                yield Rows.dense(
                    AT_MOST, columns, np.tile([1.0, -1], (len(growing), 1)), np.zeros(len(growing))
                )
                names = ("initial_kwh", "energy_kwh")
                columns = np.column_stack([self._at(stage, sizes[name]) for name in names for stage in pair])
                for sign, soc in ((1, low), (-1, high)):
                    values = sign * np.column_stack([np.ones_like(soc), -np.ones_like(soc), -soc, soc])
                    yield Rows.dense(AT_MOST, columns, values, np.zeros(len(soc)))

    def _terms(self) -> list[Terms]:
        return [Terms(lambda: 0.0, guess.window) for guess in self._paths[0].guesses]

    def _windows(self, start: Design | None) -> Iterator[Rows]:
        """A first stage that is given has its own."""
        for block, place in self._block.parts[start is not None : max(map(max, self._stages)) + 1]:
            for rows in window_rows(block, range(len(self._sites)), self._terms()):
                yield rows._replace(column=place.start + rows.column)

    def _holding(self, start: Design) -> Rows:
        sizes = self._sizes
        values = sizes.fixed(start)[sizes.place(sizes.table)]
        # A site whose being built is no choice counts as built, even at a size of zero.
        is_free = ~self._matrices.program.is_held[sizes.table]
        return Rows.holding(self._at(0, sizes.table[is_free]), values[is_free])

    def _rates(self, stage: int, by_site: Sequence[dict[str, float]]) -> np.ndarray:
        """The `linear_cost` of each site as a cost of the problem's columns at a stage."""
        cost = np.zeros(len(self._block.cost))
        for i, rates in enumerate(by_site):
            columns = np.append(self._sizes.bought(i), self._sizes["built"][i])
            cost[self._at(stage, columns)] = [*rates.values()] * self._matrices.columns.scale[columns]
        return cost

    def _size_cost(self, number: int) -> np.ndarray:
        path, stages = self._paths[number], self._stages[number]
        rates = [path.rates(stage) for stage in range(len(stages))]
        cost = sum(map(self._rates, stages, rates))
        return np.asarray(cost - sum(map(self._rates, stages, rates[1:])))

    def _budget(self, budget: float | None) -> Iterator[Rows]:
        """It must hold at the prices of each future."""
        for path in self._paths if budget is not None else ():
            sites = path.operator.study.sites
            spent = self._rates(0, [linear_cost(site, capital(site)) for site in sites])
            left = (budget or 0) - sum(each.installation.capital for each in path.upgrades[0])
            left -= 1e-3 * spent.sum() / self._matrices.scale_kw  # for rounding the sizes up
            if scale := spent.max():
                columns, most = np.arange(len(spent))[None], np.array([max(left, 0) / scale])
                yield Rows.dense(AT_MOST, columns, spent[None] / scale, most)

    def _cells(self) -> tuple[list[WornCells], list[Rows]]:
        """Each future's and site's, and the rows that make their capacity its mean over the years."""
        width, count = len(self._block.cost), len(self._sites)
        capacities = width - 3 * len(self._paths) * count + np.arange(len(self._paths) * count)
        cells, rows = [], []
        for number, (path, own) in enumerate(zip(self._paths, capacities.reshape(-1, count), strict=True)):
            worn = np.zeros((count, width))
            for each, part, place in self._parts(number):
                weight = each.days.weight / part.matrices.objective.price_level
                worn[:, place] = weight * part.wear / self._health(each).mean(axis=0)[:, None]
            for i, (row, guess) in enumerate(zip(worn, path.guesses, strict=True)):
                planes = cost_of_wear(path.operator.study, i, path.wear(i)) if row.any() else None
                cells.append(WornCells(row, own[i], planes, guess.factor, self._weights[number]))
            standing = [self._at(stage, self._sizes["energy_kwh"]) for stage in self._stages[number]]
            values = np.tile([-1, *path.shares], (count, 1))
            rows.append(Rows.dense(EQUAL, np.column_stack([own, *standing]), values, np.zeros(count)))
        return cells, rows

    def _wear_prices(self, point: Iterate) -> np.ndarray:
        """(path, site). As in `SizingProblem`, a price is on the wear of the capacity that is left."""
        prices = np.zeros((len(self._paths), len(self._sites)))
        if point.duals is not None:
            duals = point.duals[sum(len(band.rhs) for band in self._block.program.bands) :][: prices.size]
            prices = duals.reshape(prices.shape).clip(min=0) * self._block.money / self._matrices.scale_kw
        for number, path in enumerate(self._paths):
            states = [each for each in self._states if each.path == number and each.state.weight]
            health = [self._health(each).mean(axis=0) for each in states]
            mean = np.average(health, 0, [each.state.weight for each in states])
            prices[number] *= (
                np.array([guess.factor for guess in path.guesses]) / mean / self._weights[number]
            )
        return prices

    def _alone(self, each: _Operated) -> list[tuple[Block, DispatchSolution]]:
        """A state's blocks that depend on no size, with their dispatch."""
        blocks = (block for block in each.days.blocks if not block.depends_on.size)
        return [(block, each.days.operator.run_alone(block, SIZING)) for block in blocks]

    def _running_cost(self, each: _Operated, point: Iterate | None) -> float:
        """Of a state, less that of its network with nothing dispatched."""
        operator, runs = each.days.operator, self._alone(each)
        if point and each.part is not None:
            part, place = self._block.parts[each.part]
            flows = [flow for flow in point.states if flow.reduced in part.reduced_feeders]
            runs.append((part, DispatchSolution.at(point._replace(x=point.x[place], states=flows), 1)))
        blocks, solutions = zip(*runs, strict=True)
        run = joined(blocks, solutions, np.zeros(operator.matrices.columns.count))
        bill = sum(operator.matrices.meter.accounts(run.x).values()) + operator.shed_cost(run)
        return bill + run.loss_cost - operator.idle_cost

    def _sized(self, number: int, point: Iterate | None, prices: np.ndarray, start: Design | None) -> Sized:
        path, count = self._paths[number], len(self._sites)
        states = (each for each in self._states if each.path == number and each.state.weight)
        running = sum(each.state.weight * self._running_cost(each, point) for each in states)
        if point is None:
            return Sized(in_stages(path, [Design([], self._matrices.operation)] * len(path.years)), running)
        standing = []
        for stage in self._stages[number]:
            x, (block, place) = np.zeros(self._matrices.columns.count), self._block.parts[stage]
            x[block.columns] = point.x[place]
            own = prices[number] if stage else np.average(prices, 0, self._weights)
            standing.append(
                design_in(self._matrices, x, self._terms(), dict(enumerate(own.round(2).tolist())))
            )
        if start:
            standing[0] = evolve(standing[0], sites=start.sites)
        cells = self._worn[number * count :][:count]
        paid = len(point.x) - (len(self._paths) - number) * count + np.arange(count)
        rent = float(self._size_costs[number] @ point.x)
        worn = float(self._wear_cost[paid] @ point.x[paid]) / self._weights[number]
        capacities = [self._matrices.scale_kw * point.x[each.capacity] for each in cells]
        wear = [
            float(each.wear @ point.x) / max(kwh, 1e-3) for each, kwh in zip(cells, capacities, strict=True)
        ]
        return Sized(in_stages(path, standing), running + rent + worn, rent, wear)
