"""The operating model with its sizes set free: what a `SizingStrategy` works with."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from attrs import evolve

from gridstow.errors import SolverError
from gridstow.operation.accuracy import DRAFT, EXACT, SIZING, TRIAL, UNBRANCHED
from gridstow.operation.blocks import Block, split
from gridstow.operation.charge_or_discharge import settle
from gridstow.operation.descent import Descent
from gridstow.operation.lifetime import appraised
from gridstow.operation.net_cost import Appraisal, appraise
from gridstow.operation.operator import Operator
from gridstow.operation.own_lines import descent_for
from gridstow.operation.run import joined
from gridstow.search.curved_costs import Blend, Hull, Hulls, cheapest
from gridstow.search.designs import broken_term
from gridstow.search.ledger import FAILED, Ledger
from gridstow.search.life_limits import LifeLimits
from gridstow.search.life_sizing import LifeSizing
from gridstow.search.size_prices import SizePrices
from gridstow.solvers.clarabel import Clarabel
from gridstow.solvers.problem import Rows
from gridstow.study.design import Design, Operation, SiteDesign
from gridstow.study.site import Site
from gridstow.study.size_costs import is_linear
from gridstow.study.sizing import SizingModel, Terms, Wear
from gridstow.study.space import Score
from gridstow.study.study import Study

_NONE = np.zeros(0, int)


class Round(NamedTuple):
    """One of the searches that size a year, on some days that are weighted to stand for all."""

    is_slow: bool  # whether a solve takes seconds
    is_draft: bool  # whether rough sizes will do, as the days that set them are still being sought
    start: Appraisal | None = None  # the latest run on all days
    controls: Sequence[np.ndarray] = ()  # its flows on these days, as `Descent.start_under` takes them


class Sizer(SizingModel):
    """Finds sizes for given terms, and scores designs. `bounds` are solved once the search is over."""

    def __init__(
        self,
        operator: Operator,
        operation: Operation,
        ledger: Ledger | None = None,
        round: Round | None = None,
    ) -> None:
        self.study, self.operation, self.round = operator.study, operation, round
        self._sizing, self._trial = SIZING, TRIAL
        # Where cost is continuous in life, what branching gains can wait for the result.
        self._exact = UNBRANCHED if self.study.economics.is_lifetime else EXACT
        if round and round.is_draft:
            self._sizing, self._trial, self._exact = (
                DRAFT._replace(margin=2 * DRAFT.violation, violation=3 * DRAFT.violation),
                DRAFT,
                DRAFT,
            )
        elif round:
            # The money that is reported is that of all days, so branching on these would change none of it.
            self._trial = self._exact = TRIAL._replace(solver=SIZING.solver, rescues=not round.is_slow)
            self._sizing = SIZING._replace(hurries=True)
        if any(operator.compiled.carries):
            # The solver's tolerance goes by the largest value, and a season's energy dwarfs any power.
            self._sizing = self._sizing._replace(solver=self._sizing.solver / 10)
        self.bounds: list[tuple[Sequence[Terms], bool, str]] = []
        self.doubts: list[str] = []  # notes for the result, on what the search could not make sure of
        self._operator, self._ledger = operator, ledger
        self._latest: dict[Block, Descent] = {}

    def for_study(self, study: Study) -> Sizer:
        """A sizer for a variant of the study. What it finds is not entered in the search."""
        return Sizer(Operator(study, self.operation), self.operation, round=self.round)

    @cached_property
    def _blocks(self) -> list[Block]:
        return split(self._operator.compiled, self._operator.limits, _NONE)

    def optimise(self, terms: Sequence[Terms], wear: Sequence[Wear] | None = None) -> Appraisal | None:
        """The cheapest sizes and operation together, or else those that miss the limits least.

        The appraisal has the exact flow and the true life. None means that the ranges allow no design,
        or that the solver failed, which the result then says. In lifetime accounting, cells with no `wear`
        given are taken to last the project, and to be spent at its end. In the paper's, `wear` gives the
        lives that they must reach.
        """
        economics, solve = self.study.economics, partial(self._for_a_year, terms, wear)
        if economics.is_lifetime:
            solve = partial(self._for_a_life, terms, wear or [Wear(economics.project_years)] * len(terms))
        try:
            appraisal = cheapest(solve, self._hulls(terms), economics.budget)
        except SolverError as error:
            if self._ledger is None:
                raise
            self._ledger.fail(str(error))
            return None
        return appraisal and self._entered(appraisal)

    def _hulls(self, terms: Sequence[Terms]) -> Hulls:
        """Of the sites whose cost is not linear in their sizes."""
        return {
            i: Hull.whole(site, own.cost)
            for i, (site, own) in enumerate(zip(self.study.sites, terms, strict=True))
            if not (is_linear(site, own.cost) and is_linear(site, site.capital))
        }

    def _for_a_year(
        self, terms: Sequence[Terms], wear: Sequence[Wear] | None, hulls: Hulls, held_back: float
    ) -> Blend | None:
        operator, runs, objective = self._operator, [], 0.0
        weights: dict[int, np.ndarray] = {}
        wear_prices: dict[int, float] = {}
        for block in self._blocks:
            prices = SizePrices(block, len(block.columns), terms, hulls, held_back, in_windows=True)
            lives = LifeLimits(block, wear)
            point = settle(self._descent(block, prices.cost, [*lives.rows, *prices.rows]))
            if point is None:
                return None
            runs.append(operator.run_of(point._replace(x=point.x[: len(block.columns)])))
            objective += point.cost
            weights |= prices.weights(point.x)
            wear_prices |= lives.wear_prices(point)
        run = joined(self._blocks, runs, np.zeros(operator.compiled.columns.count))
        return Blend(appraise(operator, self._design(terms, run.x, wear_prices), run), objective, weights)

    @cached_property
    def _life_sizing(self) -> LifeSizing:
        return LifeSizing(self._operator, self._blocks)

    def _for_a_life(
        self, terms: Sequence[Terms], wear: Sequence[Wear], hulls: Hulls, held_back: float
    ) -> Blend | None:
        sizing, points = self._life_sizing, []
        weights: dict[int, np.ndarray] = {}
        wear_prices: dict[int, float] = {}
        for problem in sizing.problems:
            (sizes, _), (cost, ties) = problem.block.parts[0], sizing.extras(problem, wear)
            prices = SizePrices(sizes, len(cost), terms, hulls, held_back, in_windows=True)
            prices.cost[: len(cost)] += cost
            point = settle(self._descent(problem.block, prices.cost, [*ties, *prices.rows]))
            if point is None:
                return None
            points.append(point)
            weights |= prices.weights(point.x)
            wear_prices |= dict(zip(problem.sites, sizing.wear_prices(problem, point, wear), strict=True))
        appraisal = sizing.appraisal(self._design(terms, sizing.sizes(points), wear_prices), points, wear)
        return Blend(appraisal, sum(point.cost for point in points), weights)

    def _descent(self, block: Block, cost: np.ndarray, rows: Sequence[Rows]) -> Descent:
        descent = descent_for(block)(block, _NONE, self._operator.backend, self._sizing, cost, rows)
        if block in self._latest:
            descent.go_on_from(self._latest[block])
        elif self.round and self.round.controls:
            descent.start_under(self.round.controls)
        self._latest[block] = descent
        return descent

    def assess(self, design: Design) -> Appraisal:
        """Run one design just as the result will be. A feasible one outranks all that `optimise` found."""
        design = self._completed(design)
        appraisal = self._entered(appraised(self._operator, design, self._exact))
        if self._ledger and design in self._ledger.order:
            self._ledger.confirm(design, appraisal.score)
        return appraisal

    def choose(self, design: Design) -> None:
        """Have a design that was assessed as feasible win over those before it, although they cost less."""
        if self._ledger:
            self._ledger.prefer(design)

    def score(self, design: Design) -> Score:
        """Quicker than `assess`, and not entered in the search. It stops at the first day that fails."""
        design = self._completed(design)
        if broken_term(self.study, design):
            return FAILED
        try:
            return appraised(self._operator, design, self._trial, may_stop=True).score
        except SolverError:
            return FAILED

    def _completed(self, design: Design) -> Design:
        return evolve(design, sites=map(Site.completed, self.study.sites, design.sites))

    def _entered(self, appraisal: Appraisal) -> Appraisal:
        design = appraisal.design
        if self._ledger and self._ledger.admit([design]):
            self._ledger.record(design, appraisal.score)
        return appraisal

    def _design(
        self, terms: Sequence[Terms], x: np.ndarray, wear_prices: dict[int, float], rounds_up: bool = True
    ) -> Design:
        compiled, sites = self._operator.compiled, []
        for i, (site, own) in enumerate(zip(self.study.sites, terms, strict=True)):
            sizes, bought = (
                x[at] * compiled.scale_kw for at in (compiled.size_columns[:, i], compiled.bought_columns(i))
            )
            found = self._rounded(site, own, sizes, bought, rounds_up)
            sites.append(
                evolve(found, wear_price_per_kwh=wear_prices.get(i, 0.0)) if found.energy_kwh else found
            )
        design, budget = Design(sites, self.operation), self.study.economics.budget
        if rounds_up and budget is not None and self.study.capital(design) > budget:
            return self._design(terms, x, wear_prices, rounds_up=False)
        return design

    def _rounded(
        self, site: Site, terms: Terms, sizes: np.ndarray, bought: np.ndarray, rounds_up: bool
    ) -> SiteDesign:
        """Sizes as a planner would write them, and nothing where the solver left only its tolerance."""
        noise = 1e-5 * self._operator.compiled.scale_kw
        kept = [size if size > noise else 0.0 for size in bought.tolist()]
        if not kept[0] and not any(
            size and own.min for size, own in zip(kept, site.ranges.values(), strict=True)
        ):
            return site.empty
        power, energy, *own = (
            allowed.snap(size if allowed.step else _in_few_digits(size, rounds_up))
            for allowed, size in zip(site.ranges.values(), kept, strict=True)
        )
        power, energy = site.within_duration(power, energy)
        low, high = terms.window
        initial = terms.initial_soc
        if initial is None:
            initial = _share_in_few_digits(float(sizes[2] / sizes[1])) if energy else site.initial_soc.min
            initial = min(max(initial, low, site.initial_soc.min), high, site.initial_soc.max)
        own_sizes = dict(zip(site.own_ranges, own, strict=True))
        return SiteDesign(site.name, power, energy, initial, low, high, own_sizes=own_sizes)

    def promise_bound(self, terms: Sequence[Terms], assumes: str, *, in_windows: bool) -> None:
        """Have the result state the least net cost that these terms allow, and what that assumes."""
        # Samples of a cost, lines that may not be the exact flow, and a mesh with its taps bound nothing.
        if self.study.line.projectable and not self.study.topology.mesh and not self._hulls(terms):
            self.bounds.append((terms, in_windows, assumes))

    def lower_bound(self, terms: Sequence[Terms], in_windows: bool, in_cones: bool) -> float | None:
        """The least net cost with whole numbers and eq. 2 relaxed, or None where even that is infeasible.

        In the cone model that is a proof. In the projected one it rests on its optimum being global.
        """
        operator = self._operator
        constant = sum(constant for _, constant in operator.compiled.program.accounts.values())
        total = constant - operator.idle_loss_cost
        for block in self._blocks:
            prices = SizePrices(block, len(block.columns), terms, {}, 0.0, in_windows)
            cost, rows = prices.cost - operator.compiled.tie_break[block.columns], prices.rows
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


def _in_few_digits(size: float, rounds_up: bool) -> float:
    """Up, so that the limits still hold; or down, and finer, so that the budget does."""
    return math.ceil(size * 1e3 - 0.05) / 1e3 if rounds_up else math.floor(size * 1e4) / 1e4


def _share_in_few_digits(share: float) -> float:
    """A share that is a round one but for the solver's tolerance is that one."""
    return round(share, 3 if abs(share - round(share, 3)) < 5e-6 else 6) + 0.0
