"""Dispatches a design: fixes its sizes, solves each block, and caches the solutions of the blocks."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from attrs import evolve, frozen
from cachetools import LRUCache

from gridstow import progress
from gridstow.errors import InputError
from gridstow.formulation.limits import limits_of
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.formulation.wear.surrogate import needs_wear_price
from gridstow.grid.powerflow import Collapse
from gridstow.model.accounting.rules import State
from gridstow.model.economics import Economics
from gridstow.operation.accuracy import Accuracy, Purpose
from gridstow.operation.blending import SolvedAge, blended
from gridstow.operation.blocks import Block, split
from gridstow.operation.cone.direct import solve_in_cones
from gridstow.operation.cone.model import ConeModel
from gridstow.operation.executor import Executor, OperatorSpec
from gridstow.operation.integers.directions import cheapest_infeasible, solve_with_integers
from gridstow.operation.scp.iterate import Iterate
from gridstow.operation.scp.iteration import SCP
from gridstow.operation.scp.own_lines import scp_for
from gridstow.operation.solution import DispatchSolution, day_figures, joined, shed_kw, shed_rows, stacked
from gridstow.solvers.clarabel import Clarabel
from gridstow.solvers.fallback import Fallback
from gridstow.solvers.highs import Highs
from gridstow.solvers.interior_point.backend import InteriorPoint
from gridstow.study.design import Design, Operation
from gridstow.study.study import Study
from gridstow.study.upgrade import UpgradeSet

_KEPT_BYTES = 600_000_000  # for flows, solvers and solutions between designs, so that 8 workers fit a laptop
# Columns. Loading the compiled solver takes a second, which a small model earns back only on large problems.
_LARGE_MODEL, _LARGE_PROBLEM = 1000, 2000
_SLOW_FLOW = 500_000  # a mesh's nodes times steps, from which one exact flow takes about a second
_KEPT_UPGRADED = 16  # operators of other sets of upgrades, as far as those bytes allow
_NO_OPERATION = 1e3  # the violation of a block with no dispatch: large, so that such a design ranks last
_RULED_OUT = "the components' equations have no solution, as when storage cannot make up its own losses"

BlockSolutions = tuple[DispatchSolution, ...]  # by state
Key = tuple[int, bytes, Accuracy, bool]  # a block's number, and all of a `DispatchTask` that it depends on


@frozen(eq=False)
class DispatchTask:
    """A design in the solver's terms. Called with an operator and a block number, it solves that block."""

    fixed: np.ndarray  # (state, size column): the sizes that are left in each state, in the order of solving
    wear_prices: np.ndarray
    accuracy: Accuracy
    by_day: bool = False  # whether to add `day_figures`
    equipment: np.ndarray | None = None  # lower bounds on the equipment variables of a plug-in's lines
    may_stop: bool = False  # whether a state that violates a limit may stand for those after it
    keeps_limits: bool = True  # the network's
    near: np.ndarray | None = None  # the same design's x at other ages, about whose flow each block starts

    def __call__(self, operator: Operator, number: int) -> BlockSolutions:
        block = operator.blocks[number]
        return operator.solve(block if self.keeps_limits else block.without_limits(), self)


class Operator:
    """Dispatches designs in one year of a study, by default the first.

    `prices_wear` puts the cells' wear in the model even where the study would not need it. Without
    `remember`, no block's solution is kept for the next design. `unchanged` is the operator of the same year
    and days with no upgrade built, whose `idle_loss_cost` every saving of losses is counted from.
    """

    def __init__(
        self,
        study: Study,
        operation: Operation,
        remember: bool = True,
        prices_wear: bool = False,
        matrices: MatrixModel | None = None,
        executor: Executor | None = None,
    ) -> None:
        if operation == "money" and not prices_wear:
            prices_wear = not study.economics.rules.rounds_life or needs_wear_price(study)
        self.spec = OperatorSpec(study, operation, remember, prices_wear)
        self.executor = executor or Executor()
        self.executor.expect(self.spec)
        self.matrices = matrices or MatrixModel(study, operation, prices_wear=prices_wear)
        self.study, self.year = study, self.matrices.year
        self._other_years: dict[float, Operator] = {}
        self._unchanged: Operator | None = None
        seconds = study.solver.time_limit_seconds
        least = 0 if self.matrices.columns.count >= _LARGE_MODEL else _LARGE_PROBLEM
        self.cone_backend = InteriorPoint(Fallback(Clarabel(seconds), Highs(seconds)), least)
        self.backend = Highs(seconds) if study.solver.backend == "highs" else self.cone_backend
        self.limits = limits_of(study)
        self.blocks = split(self.matrices, self.limits, self.matrices.sizes.all)
        feeders = (reduced for block in self.blocks for reduced in block.reduced_feeders)
        sensitivities = sum(len(each.feeder) * (len(each.nodes) + 3) * len(each.hours) for each in feeders)
        # Measured bytes that stay with a block between designs: its idle flow, and a solver set up for it.
        held_bytes = 32 * sensitivities + 4000 * self.matrices.columns.count
        # Beside a study's own operator there may be many: with upgrades, and without sites.
        is_one_of_many = bool(study.built or not study.sites)
        self._is_large = held_bytes * (_KEPT_UPGRADED if is_one_of_many else 1) > _KEPT_BYTES
        self._upgraded: LRUCache[UpgradeSet, Operator] = LRUCache(
            int(np.clip(_KEPT_BYTES // max(held_bytes, 1), 1, _KEPT_UPGRADED))
        )
        self.idle_loss_cost, stress, shed = 0.0, {}, list[np.ndarray | None]()
        for block in progress.bar("Power flow without storage", "days", self.blocks):
            try:
                self.idle_loss_cost += sum(reduced.idle_loss_cost for reduced in block.reduced_feeders)
                shed += (shed_rows(reduced.idle) for reduced in block.reduced_feeders)
                stress[block] = sum(reduced.idle.violation.sum() for reduced in block.reduced_feeders)
            except Collapse as error:
                grown = f"in year {self.year:.0f} of the project, " * (self.year > 1)
                cure = " Lower the growth in [economics], or shorten the project." * bool(grown)
                raise InputError(f"{study.source}: {grown}{error}{cure}") from None
            self._release(block)
        self.idle_shed_cost = self.matrices.meter.cost_of_shedding(shed_kw(stacked(shed), study.timeline))
        self.blocks.sort(key=lambda block: -stress[block])  # so that a design which fails does so soon
        room = _KEPT_BYTES // 40 // max(200, *(len(block.columns) for block in self.blocks))
        self.solved: LRUCache[Key, BlockSolutions] = LRUCache(max(room // 3, 1) if remember else 1)
        self._relaxation = cache(lambda block: self.cone.relaxation(block, self.matrices.sizes.all))

    @cached_property
    def cone(self) -> ConeModel:
        return ConeModel(self.matrices.with_own_devices())

    @property
    def idle_cost(self) -> float:
        """What the losses cost in a year with nothing dispatched, and what local controls then shed."""
        return self.idle_loss_cost + self.idle_shed_cost

    def shed_cost(self, run: DispatchSolution) -> float:
        """What the local controls add to a year's bill by shedding, under a dispatch."""
        if run.shed is None:
            return 0.0
        return self.matrices.meter.cost_of_shedding(shed_kw(run.shed, self.study.timeline), run.x)

    @property
    def has_slow_flow(self) -> bool:
        time = self.study.timeline
        return len(self.study.topology.mesh or ()) * time.periods * time.steps > _SLOW_FLOW

    @property
    def unchanged(self) -> Operator:
        return self._unchanged or self

    def upgraded(self, upgrades: UpgradeSet) -> Operator:
        """The operator of the same year and days, on the network with just these upgrades."""
        if upgrades == self.study.built_upgrades:
            return self
        if self._unchanged:
            return self._unchanged.upgraded(upgrades)
        if upgrades not in self._upgraded:
            other = self._with(self.matrices.on_network_of(self.study.upgraded(upgrades)))
            other.spec, other.executor, other._unchanged = self.spec, self.executor, self
            self._upgraded[upgrades] = other
        return self._upgraded[upgrades]

    def _with(self, matrices: MatrixModel) -> Operator:
        return Operator(matrices.study, matrices.operation, self.spec.remember, matrices=matrices)

    def in_year(self, year: float) -> Operator:
        """The operator of any year of the project. Call this on the operator of the first year."""
        if year == self.year or not self.study.economics.grows:
            return self
        if self._unchanged:
            return self._unchanged.in_year(year).upgraded(self.study.built_upgrades)
        if year not in self._other_years:
            self._other_years[year] = later = self.with_growth_of(self.study.economics, year)
            later.spec, later.executor = self.spec, self.executor
        return self._other_years[year]

    def in_state(self, state: State, design: Design) -> tuple[Operator, Design]:
        """The operator of a state's year and of the upgrades by then, and what stands, faded to its ages."""
        design = design.standing(state.year)
        if state.ages:
            sites = zip(self.study.sites, design.sites, map(float, state.ages), strict=True)
            design = evolve(design, sites=[site.faded(sizes, age) for site, sizes, age in sites])
        return self.in_year(state.year).upgraded(design.upgrades), design

    def with_growth_of(self, economics: Economics, year: float) -> Operator:
        """A new operator for `year`, of the same network with other rates of growth."""
        study = self.study if economics is self.study.economics else evolve(self.study, economics=economics)
        later = self._with(self.matrices.in_year(study, year))
        later._unchanged = self._unchanged and self._unchanged.with_growth_of(economics, year)
        return later

    def task(self, designs: Sequence[Design], accuracy: Accuracy) -> DispatchTask:
        if designs[0].prices_wear and not self.matrices.prices_wear:
            raise InputError(
                'a search can price wear only in lifetime accounting, with the operation "money".'
            )
        fixed = np.array([self.matrices.sizes.fixed(design) for design in designs])
        return DispatchTask(fixed, self.matrices.objective.wear_prices(designs[0]), accuracy)

    def keys(self, task: DispatchTask) -> list[Key]:
        """The key of each block's solutions in the cache `solved`. Keys are the same in every process."""
        equipment = b"" if task.equipment is None else task.equipment.tobytes()
        states = bytes([len(task.fixed), task.may_stop and len(task.fixed) > 1])
        inputs = (np.append(task.fixed[:, b.depends_on], task.wear_prices[b.wearing]) for b in self.blocks)
        if task.near is not None:
            states += hashlib.sha256(task.near.tobytes()).digest()
        return [
            (i, key.tobytes() + equipment + states, task.accuracy, task.by_day)
            for i, key in enumerate(inputs)
        ]

    def run(self, design: Design, accuracy: Accuracy, **options: Any) -> DispatchSolution:
        """The best dispatch of one design. The options are those of `run_in_turn`."""
        return self.run_in_turn([design], accuracy, **options)[0]

    def run_in_turn(
        self,
        designs: Sequence[Design],
        accuracy: Accuracy,
        *,
        may_stop: bool = False,
        by_day: bool = False,
        equipment: np.ndarray | None = None,
        near: np.ndarray | None = None,
    ) -> list[DispatchSolution]:
        """The best dispatches of one design at several ages.

        Each day's solve starts from that of the age before, and the first from `near` if that is given.

        With `may_stop`, a feeder's days after its first violation are left idle.
        """
        task = evolve(
            self.task(designs, accuracy), by_day=by_day, equipment=equipment, may_stop=may_stop, near=near
        )
        keys = self.keys(task)
        runs = {number: self.solved[key] for number, key in enumerate(keys) if key in self.solved}
        if may_stop:
            runs = self._until_violated(task, runs)
        else:
            unsolved = [number for number in range(len(self.blocks)) if number not in runs]
            runs.update(self.executor.each_block(self, task, unsolved))
        numbers, x = sorted(runs), np.zeros((len(designs), self.matrices.columns.count))
        self.solved.update((keys[number], runs[number]) for number in numbers)
        x[:, self.matrices.sizes.all] = task.fixed
        blocks, by_state = [self.blocks[i] for i in numbers], zip(*(runs[i] for i in numbers), strict=True)
        return [joined(blocks, *pair) for pair in zip(by_state, x, strict=True)]

    def _until_violated(
        self, task: DispatchTask, known: Mapping[int, BlockSolutions]
    ) -> dict[int, BlockSolutions]:
        runs, failed = {}, set[int]()
        for number, block in enumerate(progress.bar("Trying a design", "days", self.blocks)):
            if not (block.feeders and block.feeders <= failed):
                runs[number] = known.get(number) or self.solve(block, task)
                fails = len(block.columns) and any(run.violation for run in runs[number])
                failed |= block.feeders if fails else set()
        return runs

    def run_alone(self, block: Block, accuracy: Accuracy) -> DispatchSolution:
        """The dispatch of a block that depends on no size."""
        if (key := (self.blocks.index(block), b"", accuracy, False)) not in self.solved:
            fixed, wear_prices = np.zeros((1, len(self.matrices.sizes.all))), np.zeros(len(self.study.sites))
            self.solved[key] = self.solve(block, DispatchTask(fixed, wear_prices, accuracy))
        return self.solved[key][0]

    def solve(self, block: Block, task: DispatchTask) -> BlockSolutions:
        """Solve one block in each of the task's states, without the cache."""
        accuracy = task.accuracy._replace(solver=self.backend.reachable(task.accuracy.solver))
        runs, ends, before = dict[int, DispatchSolution](), list[SolvedAge](), None
        in_cones = self.study.solver.formulation == "cone" and len(block.columns) and not block.has_network
        in_cones = in_cones and task.keeps_limits
        equipment = self.matrices.variables.equipment
        bought = [] if task.equipment is None else [block.at_least(equipment, task.equipment)]
        wear_cost = block.wear_cost(task.wear_prices)
        count, sizes = len(task.fixed), task.fixed[:, block.depends_on]
        for state in [0, count - 1, *range(1, count - 1)][:count] if accuracy.blends else range(count):
            fixed = task.fixed[state]
            stops = (at for at, run in runs.items() if task.may_stop and run.violation)
            same = (at for at in runs if np.array_equal(sizes[at], sizes[state]))
            if (known := next(stops, next(same, None))) is not None:
                runs[state] = runs[known]
                continue
            scp = scp_for(block)(block, fixed, self.backend, accuracy, wear_cost, bought)
            if before:
                scp.go_on_from(before)
            elif task.near is not None and len(block.columns):
                scp.start_at(scp.replay(task.near[block.columns]))
            if in_cones:
                point = solve_in_cones(self._relaxation(block), scp, task.by_day)
            else:
                may_blend = accuracy.blends and len(ends) > 1
                point = (blended(scp, *ends[:2]) if may_blend else None) or solve_with_integers(scp)
            runs[state], before = self._solution(scp, point, task), scp
            ends.append(SolvedAge(fixed, point))
        self._release(block)
        return tuple(runs[state] for state in range(count))

    def _solution(self, scp: SCP, point: Iterate | None, task: DispatchTask) -> DispatchSolution:
        """Where no dispatch was found, the block is left idle and incomplete."""
        block, accuracy, hours = scp.block, task.accuracy, self.study.timeline.step_hours
        if point is None or not np.isfinite(point.violation):
            # The methods are local, so finding nothing proves nothing.
            obstacle = _RULED_OUT if point is None and scp.is_ruled_out() else None
            # How far a requirement is missed leads a search towards the sizes that meet it.
            missed = self.matrices.services.shortfall(scp.fixed, block.periods) if obstacle else None
            short, obstacle = missed or (0.0, obstacle)
            idle = DispatchSolution.at(scp.replay(np.zeros(len(block.columns))), hours)
            return idle._replace(violation=_NO_OPERATION * (1 + short), obstacle=obstacle, is_complete=False)
        needs_true_money = point.violation and accuracy.purpose == Purpose.REPORT and len(block.columns)
        run = DispatchSolution.at(cheapest_infeasible(scp, point) if needs_true_money else point, hours)
        return (
            run._replace(by_day=day_figures(block, point, scp.cost, accuracy.violation))
            if task.by_day
            else run
        )

    def _release(self, block: Block) -> None:
        for reduced in block.reduced_feeders if self._is_large else ():
            reduced.forget()
