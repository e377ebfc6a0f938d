"""Ranks the ways through one future's stages before they are sized.

A way is the set of upgrades that stands in each span. Its estimate adds up, span by span, the upgrades, the
losses, and the net cost of the storage that the span would need by itself. Storage cannot be given back, so a
span costs at least what the storage of an earlier one does. A span's need is solved only once the best way
goes through it. Until then it counts as the dearest known need of a set that violates no limit more.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridstow.errors import InputError, SolverError
from gridstow.operation.accuracy import SIZING, Accuracy
from gridstow.sizing.paths import Path, Sized
from gridstow.sizing.staged import sized_in_stages
from gridstow.staging.sketch import Sketch
from gridstow.study.design import Design
from gridstow.study.upgrade import UpgradeSet

Way = tuple[UpgradeSet, ...]

UNBOUNDED = -1e12  # the cost of a span in which storage may earn any sum
_ROUGH = SIZING._replace(solver=1e-6, objective=1e-4, margin=3e-6)
_DOUBT = 0.15  # of the storage's life-cycle cost, by which it may cost less in a later span than in its own
_FIT = 0.03  # the same in its own span, which a way sizes with other states and ages
_MOST_NEEDS = 3, 12  # that are solved for each span, where a sizing is slow and where it is quick
_EACH = 1e-4  # money a year for each upgrade in each span, so that one which does nothing is left out


class Need(NamedTuple):
    """What storage and control cost in one span, levelised over the whole project."""

    cost: float
    rent: float = 0.0  # the life-cycle cost of the new storage in it
    is_known: bool = True


class Prospect:
    """Without `may_build`, only existing storage is there. `may_pay` is false if no more earns its cost."""

    def __init__(self, sketch: Sketch, weight: float, may_build: bool, may_pay: bool) -> None:
        self.sketch, self.weight, self.may_build = sketch, weight, may_build
        self.failures: list[str] = []
        self.solves = 0
        self._needs: list[dict[UpgradeSet, Need]] = [{} for _ in sketch.build_years]
        new = [site for site in sketch.study.sites if not site.existing and may_build]
        is_controlled = sketch.operator(True).matrices.controls_more_than_new_storage
        has_rules = sketch.study.constraints or (may_build and sketch.study.required_services)
        is_bound = is_controlled or has_rules or not sketch.study.line.projectable
        self._is_plain = not is_bound and all(site.may_stay_empty for site in new)
        self._has_help, self._may_pay = bool(new or is_bound), may_pay and bool(new)

    def path(self, years: Sequence[int], way: Way, end: int | None = None) -> Path:
        sketch, operator = self.sketch, self.sketch.operator(self.may_build)
        guesses = dict(zip((site.name for site in sketch.study.sites), sketch.known.guesses, strict=True))
        own = [guesses[site.name] for site in operator.study.sites]
        return Path(operator, self.weight, own, years, list(map(sketch.own, way)), end)

    def sized(
        self, paths: Sequence[Path], accuracy: Accuracy, start: Design | None = None
    ) -> list[Sized] | None:
        """As `sized_in_stages`. A failure is recorded, and costs that one choice."""
        self.solves += 1
        budget = None if paths[0].years[0] else self.sketch.study.economics.budget
        try:
            return sized_in_stages(paths, accuracy, budget, start)
        except SolverError as error:
            self.failures.append(str(error))
        except InputError:  # the flow has no solution with these upgrades
            pass
        return None

    def needs_nothing(self, span: int, upgrades: UpgradeSet) -> bool:
        """Whether it is known that the span is best served by its upgrades alone."""
        need = self.need(span, upgrades)
        return self._is_plain and need.is_known and need.rent < 0.01 and math.isfinite(need.cost)

    def need(self, span: int, upgrades: UpgradeSet) -> Need:
        known, effect = self._needs[span], self.sketch.effects(upgrades)[span]
        if upgrades in known:
            return known[upgrades]
        if effect.holds and self._is_plain and not self._may_pay:
            return Need(0.0)
        if not (self._has_help and math.isfinite(effect.loss_cost)):
            return Need(math.inf)
        least = Need(-math.inf if self._may_pay else 0.0, is_known=False)
        for other, need in known.items():
            violation = self.sketch.effects(other)[span].violation
            if (violation <= 1.01 * effect.violation + 1e-8).all():
                if (effect.violation <= 1.01 * violation + 1e-8).all() or need.cost == math.inf:
                    return need
                least = max(least, need._replace(is_known=False))
        if len(known) >= _MOST_NEEDS[not self.sketch.is_slow] + 1:
            return Need(math.inf)
        if least.cost == -math.inf:  # storage that pays does so much alike on any network
            least = Need(
                min([0.0, *(need.cost for need in known.values())]) if known else UNBOUNDED, 0, False
            )
        return least

    def learn(self, span: int, upgrades: UpgradeSet, sets: Sequence[UpgradeSet]) -> bool:
        """Solves a need if it is not known, and says whether it did. The first is that of the best set."""
        if self.need(span, upgrades).is_known:
            return False
        if not self._needs[span] and self._may_pay:
            upgrades = min(sets, key=lambda each: self.sketch.effects(each)[span].violation.sum())
        years = [*self.sketch.build_years, None]
        found = self.sized([self.path([self.sketch.build_years[span]], (upgrades,), years[span + 1])], _ROUGH)
        self._needs[span][upgrades] = Need(found[0].cost, found[0].rent) if found else Need(math.inf)
        return True

    def kept(self, span: int, upgrades: UpgradeSet) -> float:
        """The least that the storage of a span goes on to cost, for each share of the project's years."""
        need = self.need(span, upgrades)
        return max(min(need.cost, need.rent) - _DOUBT * need.rent, 0.0) / self.sketch.shares[span]

    def network_cost(self, way: Way) -> float:
        """Of its upgrades and its losses."""
        sketch, cost = self.sketch, 0.0
        for span, (before, after) in enumerate(itertools.pairwise([(), *way])):
            added = tuple(each for each in after if each not in before)
            cost += sketch.cost(added, sketch.build_years[span]) + sketch.effects(after)[span].loss_cost
        return cost

    def ways(
        self, firsts: Sequence[UpgradeSet], sets: Sequence[UpgradeSet], kept: float = 0.0
    ) -> Iterator[tuple[float, Way]]:
        """Yields the ways that begin with one of `firsts`, by rising estimate. It is a best-first search.

        `kept` is what storage that stands from the start costs at least, as the method of that name gives it.
        """
        sketch, count = self.sketch, len(self.sketch.build_years)
        sets = list(dict.fromkeys([*firsts, *sets] if count > 1 else firsts))
        members = list(map(frozenset, sets))
        follows = np.array([[before <= after for after in members] for before in members])
        bought = np.array([[sketch.cost(each, year) for each in sets] for year in sketch.build_years])
        needs = [[self.need(span, each) for each in sets] for span in range(count)]
        helped = np.array([[need.cost - _FIT * need.rent for need in row] for row in needs])
        plain = np.array(
            [[own.loss_cost + _EACH * len(each) for own in sketch.effects(each)] for each in sets]
        ).T
        ahead = np.zeros((count, len(sets)))  # the least cost of the spans after each
        for span in range(count - 1, 0, -1):
            onward = bought[span] + plain[span] + helped[span] + ahead[span]
            ahead[span - 1] = np.where(follows, onward, np.inf).min(axis=1) - bought[span]

        def step(spent: float, way: tuple[int, ...], floor: float, at: int) -> None:
            span = len(way)
            spent += bought[span, at] - (bought[span, way[-1]] if way else 0) + plain[span, at]
            spent += max(helped[span, at], floor * sketch.shares[span]) if floor else helped[span, at]
            if math.isfinite(estimate := spent + ahead[span, at]):
                floor = max(floor, self.kept(span, sets[at]))
                heapq.heappush(queue, (estimate, (*way, at), spent, floor))

        queue: list[tuple[float, tuple[int, ...], float, float]] = []
        for at in range(len(dict.fromkeys(firsts))):
            step(0.0, (), kept, at)
        while queue:
            estimate, way, spent, floor = heapq.heappop(queue)
            if len(way) == count:
                yield float(estimate), tuple(sets[at] for at in way)
            else:
                for at in np.flatnonzero(follows[way[-1]]).tolist():
                    step(spent, way, floor, at)
