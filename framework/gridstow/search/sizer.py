"""The operating model with its sizes set free: what a `SizingStrategy` works with."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from attrs import evolve

from gridstow.errors import SolverError
from gridstow.operation.accuracy import EXACT, SIZING, TRIAL
from gridstow.operation.blocks import Block, split
from gridstow.operation.charge_or_discharge import settle
from gridstow.operation.descent import Descent
from gridstow.operation.lifetime import appraised
from gridstow.operation.net_cost import Appraisal, appraise
from gridstow.operation.operator import Operator
from gridstow.operation.sizes import linear_cost
from gridstow.search.designs import broken_term
from gridstow.search.ledger import FAILED, Ledger
from gridstow.search.life_sizing import LifeSizing
from gridstow.solvers.clarabel import Clarabel
from gridstow.solvers.problem import EQUAL, Rows
from gridstow.study.design import Design, Operation, SiteDesign
from gridstow.study.site import Site
from gridstow.study.sizing import SizingModel, Terms, Wear
from gridstow.study.space import Score
from gridstow.study.study import Study

_NONE = np.zeros(0, int)


class Sizer(SizingModel):
    """Finds sizes for given terms, and scores designs. `bounds` are solved once the search is over."""

    def __init__(self, operator: Operator, operation: Operation, ledger: Ledger | None = None) -> None:
        self.study, self.operation = operator.study, operation
        self.bounds: list[tuple[Sequence[Terms], bool, str]] = []
        self._operator, self._ledger = operator, ledger
        self._latest: dict[Block, Descent] = {}

    def for_study(self, study: Study) -> Sizer:
        """A sizer for a variant of the study. What it finds is not entered in the search."""
        return Sizer(Operator(study, self.operation), self.operation)

    @cached_property
    def _blocks(self) -> list[Block]:
        return split(self._operator.compiled, self._operator.limits, _NONE)

    def optimise(self, terms: Sequence[Terms], wear: Sequence[Wear] | None = None) -> Appraisal | None:
        """The cheapest sizes and operation together, or else those that miss the limits least.

        The appraisal has the exact flow and the true life. None means that the ranges allow no design,
        or that the solver failed, which the result then says. In lifetime accounting, cells with no `wear`
        given are taken to last the project, and to be spent at its end.
        """
        try:
            if self.study.economics.is_lifetime:
                spent = [Wear(self.study.economics.project_years)] * len(terms)
                appraisal = self._for_a_life(terms, wear or spent)
            else:
                appraisal = self._for_a_year(terms)
        except SolverError as error:
            if self._ledger is None:
                raise
            self._ledger.fail(str(error))
            return None
        return appraisal and self._entered(appraisal)

    def _for_a_year(self, terms: Sequence[Terms]) -> Appraisal | None:
        operator, runs = self._operator, []
        for block in self._blocks:
            point = settle(self._descent(block, *self._extras(block, terms, in_windows=True)))
            if point is None:
                return None
            runs.append(operator.run_of(point))
        run = operator.joined(self._blocks, runs, np.zeros(operator.compiled.columns.count))
        sizes = run.x[operator.compiled.size_columns].T * operator.compiled.scale_kw
        sites = [self._rounded(*own) for own in zip(self.study.sites, terms, sizes, strict=True)]
        return appraise(operator, Design(sites, self.operation), run)

    @cached_property
    def _life_sizing(self) -> LifeSizing:
        return LifeSizing(self._operator, self._blocks)

    def _for_a_life(self, terms: Sequence[Terms], wear: Sequence[Wear]) -> Appraisal | None:
        sizing, points = self._life_sizing, []
        prices: dict[int, float] = {}
        for problem in sizing.problems:
            (sizes, place), (cost, ties) = problem.block.parts[0], sizing.extras(problem, wear)
            cost[place], windows = self._extras(sizes, terms, in_windows=True)
            point = settle(self._descent(problem.block, cost, [*ties, *windows]))
            if point is None:
                return None
            points.append(point)
            prices |= dict(zip(problem.sites, sizing.wear_prices(problem, point, wear), strict=True))
        sites = [
            self._rounded(*own) for own in zip(self.study.sites, terms, sizing.sizes(points), strict=True)
        ]
        sites = [
            evolve(own, wear_price_per_kwh=prices[i]) if own.energy_kwh else own
            for i, own in enumerate(sites)
        ]
        return sizing.appraisal(Design(sites, self.operation), points, wear)

    def _descent(self, block: Block, cost: np.ndarray, rows: Sequence[Rows]) -> Descent:
        descent = Descent(block, _NONE, self._operator.backend, SIZING, cost, rows)
        if block in self._latest:
            descent.go_on_from(self._latest[block])
        self._latest[block] = descent
        return descent

    def assess(self, design: Design) -> Appraisal:
        """Run one design just as the result will be. A feasible one outranks all that `optimise` found."""
        appraisal = self._entered(appraised(self._operator, design, EXACT))
        if self._ledger and design in self._ledger.order:
            self._ledger.confirm(design, appraisal.score)
        return appraisal

    def choose(self, design: Design) -> None:
        """Have a design that was assessed as feasible win over those before it, although they cost less."""
        if self._ledger:
            self._ledger.prefer(design)

    def score(self, design: Design) -> Score:
        """Quicker than `assess`, and not entered in the search."""
        if broken_term(self.study, design):
            return FAILED
        try:
            return appraised(self._operator, design, TRIAL).score
        except SolverError:
            return FAILED

    def _entered(self, appraisal: Appraisal) -> Appraisal:
        design = appraisal.design
        if self._ledger and self._ledger.admit([design]):
            self._ledger.record(design, appraisal.score)
        return appraisal

    def _extras(
        self, block: Block, terms: Sequence[Terms], in_windows: bool
    ) -> tuple[np.ndarray, list[Rows]]:
        """The cost of the sizes in a block, and the rows that tie each site's window to its capacity."""
        compiled = self._operator.compiled
        cost, pairs, shares = np.zeros(len(block.columns)), [], []
        columns = np.vstack([compiled.size_columns, compiled.built_columns]).T
        for site, own, where in zip(self.study.sites, terms, columns, strict=True):
            if not np.isin(where[0], block.columns):
                continue
            _, energy, initial, floor, ceiling, _ = np.searchsorted(block.columns, where)
            # A site that can have no size is not tied to its switch.
            for column, rate in zip(where[[0, 1, 5]], linear_cost(site, own.cost), strict=True):
                cost[block.columns == column] = rate * compiled.columns.scale[column]
            for column, share in zip((floor, ceiling, initial), (*own.window, own.initial_soc), strict=True):
                if in_windows and share is not None:
                    pairs.append((column, energy))
                    shares.append((1, -share))
        return cost, [
            Rows.dense(EQUAL, np.array(pairs), np.array(shares), np.zeros(len(pairs)))
        ] if pairs else []

    def _rounded(self, site: Site, terms: Terms, sizes: np.ndarray) -> SiteDesign:
        """Sizes as a planner would write them, and nothing where the solver left only its tolerance."""
        noise = 1e-5 * self._operator.compiled.scale_kw
        power, energy = (size if size > noise else 0.0 for size in sizes[:2].tolist())
        if not power and not (energy and site.energy_kwh.min):
            return site.empty
        power, energy = (
            allowed.snap(
                size if allowed.step or self.study.economics.budget else math.ceil(size * 1e3 - 0.05) / 1e3
            )
            for allowed, size in ((site.power_kw, power), (site.energy_kwh, energy))
        )
        power, energy = site.within_duration(power, energy)
        low, high = terms.window
        initial = terms.initial_soc
        if initial is None:
            initial = round(float(sizes[2] / sizes[1]), 7) if energy else site.initial_soc.min
            initial = min(max(initial, low, site.initial_soc.min), high, site.initial_soc.max)
        return SiteDesign(site.name, power, energy, initial, low, high)

    def promise_bound(self, terms: Sequence[Terms], assumes: str, *, in_windows: bool) -> None:
        """Have the result state the least net cost that these terms allow, and what that assumes."""
        self.bounds.append((terms, in_windows, assumes))

    def lower_bound(self, terms: Sequence[Terms], in_windows: bool, in_cones: bool) -> float | None:
        """The least net cost with whole numbers and eq. 2 relaxed, or None where even that is infeasible.

        In the cone model that is a proof. In the projected one it rests on its optimum being global.
        """
        operator = self._operator
        constant = sum(constant for _, constant in operator.compiled.program.accounts.values())
        total = constant - operator.idle_loss_cost
        for block in self._blocks:
            cost, rows = self._extras(block, terms, in_windows)
            cost -= operator.compiled.tie_break[block.columns]
            if in_cones and len(block.columns):
                relaxation = operator.cone.relaxation(block, _NONE)
                problem = relaxation.problem(_NONE, cost, rows)
                relaxed = relaxation.solve(problem, Clarabel(operator.backend.time_limit), 1e-8)
                least = None if relaxed is None else relaxed.bound
            else:
                point = self._descent(block, cost, rows).solve()
                if point is not None and point.violation:
                    raise SolverError("no sizes that hold the limits were found, though none are ruled out.")
                least = None if point is None else point.cost
            if least is None:
                return None
            total += least
        return float(total)
