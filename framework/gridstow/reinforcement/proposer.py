"""Proposes sets of upgrades. The linear model finds each, and an exact flow on the sample confirms it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import cache

import numpy as np

from gridstow.days.year import Year
from gridstow.errors import InputError
from gridstow.evaluation.operated import OperatedDesign
from gridstow.reinforcement.effects import Effects
from gridstow.reinforcement.master import Master, Proposal, Terms
from gridstow.reinforcement.menu import Menu, snapped
from gridstow.reinforcement.sample import Sample
from gridstow.study.upgrade import UpgradeSet, by_name

_MOST_TRIES, _MOST_LINEARISATIONS = 40, 4
_FAILURES = 4  # in a row, after which the effects are measured afresh
_GAIN, _ROUGH_GAIN = 1e-3, 0.03  # of the cost of upgrades and of rough storage; less is not worth a try
_FINE_MOVES = (0.005, 0.002, 0.001)  # of a range, of which the model offers every hundredth part
_HELD = 2e-8  # p.u., which the exact judge allows too
_AT_ANY_PRICE = 1e12  # a year for a p.u. of violation, which outweighs any upgrade


class Proposer:
    """`year` is that of the unchanged network."""

    def __init__(self, year: Year, sample: Sample, menu: Menu) -> None:
        self._matrices, self._sample, self.menu = year.whole.matrices, sample, menu
        self.cheapest_without_storage: UpgradeSet = ()  # the latest that was found
        self._measure_afresh()

    def _measure_afresh(self) -> None:
        self._first = Effects.at(self._sample, self.menu, self.menu.required)
        self.violation = self._first.violation  # with only the upgrades that must be built

    def learn(self, failed: OperatedDesign) -> bool:
        """Take in the steps at which a design fails on all days. Says whether any of them was new."""
        flows = {state.operator.year: state.after for state in failed.widest.states if state.after.failing}
        if is_new := self._sample.add(failed.design.upgrades, flows):
            self._measure_afresh()
        return is_new

    def estimate(self, upgrades: UpgradeSet, terms: Terms) -> Proposal | None:
        """Returns what one set is thought to cost, or None if it cannot hold the limits."""
        with suppress(InputError):
            return self._at_centre(self._first.centred_on(upgrades), terms)
        return None

    def _at_centre(self, effects: Effects, terms: Terms) -> Proposal | None:
        if terms != Terms() or (self._sample.days and any(site.existing for site in self._matrices.sites)):
            return Master(effects, self._matrices, terms).at_centre()
        if effects.violation > _HELD:  # of any limit, also one that the model does not hold
            return None
        return Proposal(effects.centre, effects.cost_at_centre, 0.0, 0.0, np.zeros(len(effects.rows)))

    def cheapest(
        self,
        terms: Terms,
        not_these: Collection[UpgradeSet] = (),
        nor_any_setting_of: Collection[UpgradeSet] = (),
    ) -> Proposal | None:
        """Returns the cheapest set that holds the limits on the sample, or None if none was found.

        Without storage, the effects are measured again at that set. Leaving out any one of its upgrades, or
        swapping it for a cheaper rival, is tried in the exact flow.
        """
        effects, best, tried = self._first, None, [*not_these]
        measured, failures = [effects.centre], 0
        for _ in range(_MOST_TRIES):
            next_one = Master(effects, self._matrices, terms).cheapest(tried, nor_any_setting_of)
            may_measure = len(measured) < _MOST_LINEARISATIONS
            if next_one is None or (best and next_one.cost > best.cost - self._worthwhile(best)):
                if best and terms == Terms():
                    best = self.estimate(_tuned(best.upgrades, self._cost_without_storage), terms) or best
                centre = best.upgrades if best else self._least_violating(effects, terms)
                if centre in measured or not may_measure or (best and terms != Terms()):
                    break
                effects = Effects.at(self._sample, self.menu, centre, effects)
                measured.append(centre)
                continue
            tried.append(next_one.upgrades)
            with suppress(InputError):
                effects = effects.centred_on(next_one.upgrades)
                confirmed = self._at_centre(effects, terms)
                best = min(filter(None, (best, confirmed)), key=lambda each: each.cost, default=None)
                if (failures := 0 if confirmed else failures + 1) >= _FAILURES and may_measure:
                    effects, failures = Effects.at(self._sample, self.menu, effects.centre, effects), 0
                    measured.append(effects.centre)
        if best and terms == Terms():
            self.cheapest_without_storage = self._pruned(best.upgrades, not_these)
            return self.estimate(self.cheapest_without_storage, terms) or best
        return best

    def _pruned(self, upgrades: UpgradeSet, not_these: Collection[UpgradeSet]) -> UpgradeSet:
        """The programme stops a little short of the optimum, which could leave a small upgrade spare."""
        cost = self._cost_without_storage(upgrades)
        for cheaper in self.menu.cheaper(upgrades):
            if cheaper not in not_these and self._cost_without_storage(cheaper) <= cost + 1e-6:
                return self._pruned(cheaper, not_these)
        return upgrades

    def _worthwhile(self, best: Proposal) -> float:
        return _GAIN * self.menu.yearly_cost(best.upgrades) + _ROUGH_GAIN * best.storage_cost + 1e-6

    def _cost_without_storage(self, upgrades: UpgradeSet) -> float:
        return proposal.cost if (proposal := self.estimate(upgrades, Terms())) else math.inf

    def _violation(self, upgrades: UpgradeSet) -> float:
        with suppress(InputError):
            return self._first.centred_on(upgrades).violation
        return math.inf

    def _least_violating(self, effects: Effects, terms: Terms) -> UpgradeSet:
        least = Master(effects, self._matrices, terms._replace(violation_price=_AT_ANY_PRICE)).cheapest()
        is_solved = least and self._violation(least.upgrades) < math.inf
        return _tuned(least.upgrades, self._violation) if least and is_solved else effects.centre

    def nearest(self, terms: Terms) -> UpgradeSet:
        """Where no set holds all limits: the cheapest that holds those which can be held.

        Nothing is bought for a limit that stays violated whatever is built.
        """
        effects = self._first
        least = Master(effects, self._matrices, terms._replace(violation_price=_AT_ANY_PRICE)).cheapest()
        if least is None:
            return self.menu.required
        as_it_is = effects.probed.excess[effects.rows, : self._sample.hard].max(axis=1)
        allowed = np.where(least.left > 1e-7, np.maximum(as_it_is, least.left) + 1e-5, 0)
        found = Master(effects, self._matrices, terms, allowed).cheapest()
        return found.upgrades if found else self.menu.required


def neighbours(upgrades: UpgradeSet, share: float) -> Iterator[UpgradeSet]:
    """Yields the set with one setting moved up or down: by a step, or else by a share of its range."""
    for at, upgrade in enumerate(upgrades):
        if (allowed := upgrade.option.settings) and upgrade.setting is not None:
            move = max(allowed.step or 0, share * (allowed.max - allowed.min))
            for setting in {snapped(allowed, upgrade.setting + side * move) for side in (-1, 1)} - {
                upgrade.setting
            }:
                yield by_name([*upgrades[:at], upgrade.option.at([setting]), *upgrades[at + 1 :]])


def _tuned(upgrades: UpgradeSet, figure: Callable[[UpgradeSet], float]) -> UpgradeSet:
    """Moves the settings that lie between the model's choices, for as long as that lowers a figure."""
    figure = cache(figure)
    for share in _FINE_MOVES:
        while fine := [each for each in neighbours(upgrades, share) if _differs_finely(each, upgrades)]:
            if figure(better := min(fine, key=figure)) >= figure(upgrades) - 1e-12:
                break
            upgrades = better
    return upgrades


def _differs_finely(one: UpgradeSet, other: UpgradeSet) -> bool:
    (moved,) = set(one) - set(other)
    assert moved.option.settings
    return (moved.option.settings.count or math.inf) > 100
