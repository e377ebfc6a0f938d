"""Runs designs: fixes their sizes, solves each block, and remembers the blocks that recur."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property

import numpy as np
from attrs import frozen
from cachetools import LRUCache

from gridstow.errors import InputError, SolverError
from gridstow.grid.powerflow import Collapse
from gridstow.operation.accuracy import Accuracy
from gridstow.operation.blocks import Block, split
from gridstow.operation.charge_or_discharge import cheapest_miss, settle
from gridstow.operation.compiled import Compiled
from gridstow.operation.cone import MAX_CONE_GAP, ConeModel, Relaxation
from gridstow.operation.delegate import Delegate, Recipe
from gridstow.operation.descent import Descent, Iterate, WarmStart
from gridstow.operation.limits import limits_of
from gridstow.operation.one_way import overlap
from gridstow.operation.own_lines import descent_for
from gridstow.operation.run import Run, day_figures, joined
from gridstow.operation.wear import needs_wear_price
from gridstow.operation.whole_sizes import is_whole
from gridstow.solvers.clarabel import Clarabel
from gridstow.solvers.fallback import Fallback
from gridstow.solvers.highs import Highs
from gridstow.study.design import Design, Operation, SiteDesign
from gridstow.study.site import Site
from gridstow.study.study import Study

_KEPT_BYTES = 600_000_000
_NO_OPERATION = 1e3  # a violation that ranks behind any missed limit
_RULED_OUT = "the components' equations have no solution, as when storage cannot make up its own losses"


Key = tuple[int, bytes, Accuracy]  # a block, and the sizes that it depends on


@frozen(eq=False)
class _Operate:
    fixed: np.ndarray
    wear_prices: np.ndarray
    accuracy: Accuracy
    equipment: np.ndarray | None = None

    def __call__(self, operator: Operator, number: int) -> Run:
        return operator.solve(
            operator.blocks[number], self.fixed, self.wear_prices, self.accuracy, self.equipment
        )


class Operator:
    """For one year of a project, by default the first. To price wear, it has to be told so beforehand."""

    def __init__(
        self,
        study: Study,
        operation: Operation,
        remember: bool = True,
        prices_wear: bool = False,
        compiled: Compiled | None = None,
        delegate: Delegate | None = None,
    ) -> None:
        if operation == "money" and not prices_wear:
            prices_wear = study.economics.is_lifetime or needs_wear_price(study)
        self.recipe, self.delegate = Recipe(study, operation, remember, prices_wear), delegate or Delegate()
        self.delegate.expect(self.recipe)
        self.compiled = compiled or Compiled(study, operation, prices_wear=prices_wear)
        self.study, self.year = study, self.compiled.year
        self._other_years: dict[float, Operator] = {}
        seconds = study.solver.time_limit_seconds
        self.cone_backend = Fallback(Clarabel(seconds), Highs(seconds))
        self.backend = Highs(seconds) if study.solver.backend == "highs" else self.cone_backend
        self.limits = limits_of(study)
        self.blocks = split(self.compiled, self.limits, self.compiled.design_columns)
        reduced_feeders = [reduced for block in self.blocks for reduced in block.reduced_feeders]
        slopes = sum(
            len(reduced.feeder) * (len(reduced.nodes) + 3) * len(reduced.hours) for reduced in reduced_feeders
        )
        # Measured bytes that stay with a block between designs: its idle flow, and a solver set up for it.
        self._is_large = 32 * slopes + 4000 * self.compiled.columns.count > _KEPT_BYTES
        self.idle_loss_cost = 0.0
        stress = {}
        for block in self.blocks:
            try:
                self.idle_loss_cost += sum(reduced.idle_loss_cost for reduced in block.reduced_feeders)
                stress[block] = sum(reduced.idle.violation.sum() for reduced in block.reduced_feeders)
            except Collapse as error:
                grown = f"in year {self.year:.0f} of the project, " * (self.year > 1)
                cure = " Lower the growth in [economics], or shorten the project." * bool(grown)
                raise InputError(f"{study.source}: {grown}{error}{cure}") from None
            self._release(block)
        self.blocks.sort(key=lambda block: -stress[block])
        room = _KEPT_BYTES // 40 // max(200, *(len(block.columns) for block in self.blocks))
        self.solved: LRUCache[Key, Run] = LRUCache(room if remember else 1)
        self._warm_start = cache(self._first_round)
        self._relaxation = cache(self._relaxed_block)

    @cached_property
    def cone(self) -> ConeModel:
        return ConeModel(self.compiled.with_own_model())

    def in_year(self, year: float) -> Operator:
        """From the first year's operator, that of any year."""
        if year == 1 or not self.study.economics.grows:
            return self
        if year not in self._other_years:
            self._other_years[year] = later = self.regrown(self.study, year)
            later.recipe, later.delegate = self.recipe, self.delegate
        return self._other_years[year]

    def regrown(self, study: Study, year: float) -> Operator:
        """In some year of a study that differs from this one in its growth at most."""
        compiled = self.compiled.in_year(study, year)
        return Operator(study, compiled.operation, self.recipe.remember, compiled=compiled)

    def run(self, design: Design, accuracy: Accuracy) -> Run:
        run = self.run_cells(design, accuracy, may_stop=accuracy.ranks)
        return self.held_to_size_rules(run)

    def run_cells(
        self,
        design: Design,
        accuracy: Accuracy,
        may_stop: bool = False,
        periods: Sequence[int] | None = None,
        equipment: np.ndarray | None = None,
    ) -> Run:
        """As `run`, for sizes that nobody buys: those that the cells have faded to.

        With `periods`, the blocks without any of those are left idle. `equipment` is the least that the
        lines have of theirs.
        """
        compiled, fixed = self.compiled, self.compiled.fixed(design)
        if design.prices_wear and not compiled.prices_wear:
            raise InputError(
                'a search can price wear only in lifetime accounting, with the operation "money".'
            )
        x = np.zeros(compiled.columns.count)
        x[compiled.design_columns] = fixed
        job, keys = (
            _Operate(fixed, compiled.wear_prices(design), accuracy, equipment),
            self.keys(design, accuracy),
        )
        if equipment is not None:
            keys = [(number, key + equipment.tobytes(), accuracy) for number, key, _ in keys]
        runs = {number: self.solved[key] for number, key in enumerate(keys) if key in self.solved}
        if may_stop or accuracy.ranks:
            runs = self._in_turn(job, runs, may_stop)
        else:
            wanted = (
                i
                for i, own in enumerate(self.blocks)
                if periods is None or np.isin(own.periods, periods).any()
            )
            runs.update(self.delegate.each_block(self, job, [i for i in wanted if i not in runs]))
        numbers = sorted(runs)
        self.solved.update((keys[number], runs[number]) for number in numbers)
        return joined([self.blocks[i] for i in numbers], [runs[i] for i in numbers], x)

    def _in_turn(self, job: _Operate, known: Mapping[int, Run], may_stop: bool) -> dict[int, Run]:
        runs, failed = {}, set[int]()
        for number, block in enumerate(self.blocks):
            # To be ranked, a design that has failed on a feeder needs no more days there.
            if not (may_stop and block.feeders and block.feeders <= failed):
                runs[number] = known.get(number) or job(self, number)
                failed |= block.feeders if runs[number].violation and len(block.columns) else set()
        return runs

    def run_alone(self, block: Block, accuracy: Accuracy) -> Run:
        """Of a block that depends on no size."""
        key, sites = (self.blocks.index(block), b"", accuracy), np.zeros(len(self.study.sites))
        if key not in self.solved:
            self.solved[key] = self.solve(block, np.zeros(len(self.compiled.design_columns)), sites, accuracy)
        return self.solved[key]

    def held_to_size_rules(self, run: Run) -> Run:
        if broken := self.compiled.broken_rule(run.x):
            return run._replace(violation=run.violation + broken[1], obstacle=f"the sizes break {broken[0]}")
        return run

    def keys(self, design: Design, accuracy: Accuracy) -> list[Key]:
        """Under which each block's run is in `solved`. They are the same in every process."""
        fixed = self.compiled.fixed(design)
        keys = [fixed[block.depends_on].tobytes() for block in self.blocks]
        if design.prices_wear:
            prices = self.compiled.wear_prices(design)
            keys = [key + prices[own.wearing].tobytes() for key, own in zip(keys, self.blocks, strict=True)]
        return [(i, key, accuracy) for i, key in enumerate(keys)]

    def run_of(self, point: Iterate) -> Run:
        return Run(
            point.x,
            point.violation * self.study.timeline.step_hours,
            sum(state.loss_cost for state in point.states),
            sum(float(state.reduced.hours @ state.penalty) for state in point.states),
        )

    def solve(
        self,
        block: Block,
        fixed: np.ndarray,
        wear_prices: np.ndarray,
        accuracy: Accuracy,
        equipment: np.ndarray | None = None,
    ) -> Run:
        in_cones = (
            self.study.solver.formulation == "cone" and len(block.columns) > 0 and not block.has_network
        )
        shares = accuracy.ranks and not (in_cones or block.has_network or self._is_large or wear_prices.any())
        warm_start = self._warm_start(block, accuracy) if shares else None
        bought = [] if equipment is None else [block.at_least(self.compiled.equipment, equipment)]
        descent = descent_for(block)(
            block, fixed, self.backend, accuracy, block.wear_cost(wear_prices), bought, warm_start
        )
        point = self._solve_in_cones(descent) if in_cones else settle(descent)
        if point is None or not np.isfinite(point.violation):
            # A dive or a descent that finds nothing proves nothing.
            obstacle = _RULED_OUT if point is None and descent.is_ruled_out() else None
            idle = self.run_of(descent.replay(np.zeros(len(block.columns))))
            run = idle._replace(violation=_NO_OPERATION, obstacle=obstacle, is_complete=False)
        elif point.violation and accuracy.is_reported and len(block.columns):
            run = self.run_of(cheapest_miss(descent, point))
        else:
            run = self.run_of(point)
        if accuracy.by_day and point and run.is_complete:
            run = run._replace(by_day=day_figures(block, point, descent.cost, accuracy.violation))
        self._release(block)
        return run

    def _first_round(self, block: Block, accuracy: Accuracy) -> WarmStart | None:
        """About the optimum of a middling design: a warm start that no earlier design can leak into."""
        if not len(block.columns) or any(reduced.by_fixed.nnz for reduced in block.reduced_feeders):
            return None
        sites = [_middling(site) for site in self.study.sites]
        descent = Descent(block, self.compiled.fixed(Design(sites)), self.backend, accuracy)
        with suppress(SolverError):
            descent.solve()
        return descent.warm_start()

    def _release(self, block: Block) -> None:
        if self._is_large:
            for reduced in block.reduced_feeders:
                reduced.forget()

    def _solve_in_cones(self, descent: Descent) -> Iterate | None:
        """Take the cone model's answer if the exact flow bears it out, and otherwise repair it."""
        relaxation = self._relaxation(descent.block)
        problem = relaxation.problem(descent.fixed, descent.cost - descent.block.cost)
        relaxed = relaxation.solve(problem, self.backend, descent.accuracy.solver / 10, cut=True)
        if relaxed is None:
            return settle(descent)
        point = descent.replay(relaxed.x)
        holds = relaxed.cone_gap <= MAX_CONE_GAP and not point.violation and is_whole(descent, point.x)
        is_true = holds and not (overlap(descent, point.x).any() or descent.cones.slack(point.x).any())
        descent.start_at(point)
        if is_true and point.cost <= relaxed.bound + 10 * descent.tolerance(point):
            # The slopes of a day come from the duals of the projected problem.
            return (
                point._replace(duals=own.duals)
                if descent.accuracy.by_day and (own := descent.solve())
                else point
            )
        return settle(descent)

    def _relaxed_block(self, block: Block) -> Relaxation:
        return self.cone.relaxation(block, self.compiled.design_columns)


def _middling(site: Site) -> SiteDesign:
    ranges = site.ranges | {"initial_soc": site.initial_soc}
    power_kw, energy_kwh, *own, initial_soc = ((size.min + size.max) / 2 for size in ranges.values())
    own_sizes = dict(zip(site.own_ranges, own, strict=True))
    return SiteDesign(site.name, power_kw, energy_kwh, initial_soc, own_sizes=own_sizes)
