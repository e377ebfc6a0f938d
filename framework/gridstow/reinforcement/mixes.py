"""The cheapest mix of upgrades and storage. The study's strategy sizes storage on each likely set."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gridstow.evaluation.archive import FAILED
from gridstow.execution.pool import WorkerPool
from gridstow.operation.operator import Operator
from gridstow.reinforcement.master import Proposal, Terms
from gridstow.reinforcement.proposer import Proposer, neighbours
from gridstow.reinforcement.sample import Sample
from gridstow.search.record import SearchRecord, searched
from gridstow.sizing.sizer import Round
from gridstow.study.design import Design
from gridstow.study.space import Score
from gridstow.study.upgrade import UpgradeSet

_DOUBT = 0.15  # of rough storage's life-cycle cost, by which it may be too dear beyond the errors seen
_MOST_SIZED = 2, 12  # sets, where a sizing is slow and where it is quick
_MOST_PROPOSED = 4, 16
_LEAST_SHARE = 0.05  # of its prices, at which rough storage is ever counted
_MANY = 2000  # buses or phases times sites, from which a sizing takes many seconds
_CLOSE = 0.01  # of the life-cycle cost
_MOVES = (0.08, 0.03, 0.01, 0.004)  # of a setting's range


class Sized(NamedTuple):
    """The best design on one set of upgrades, with its score on the days that are searched."""

    design: Design | None
    score: Score


class Sizings:
    """Sizes storage on sets of upgrades, each once, on the days of the search for storage `alone`.

    Each is a round, in which a strategy leaves out the fine tuning that only the winner needs.
    """

    def __init__(self, alone: SearchRecord, pool: WorkerPool, sample: Sample) -> None:
        assert alone.days
        self.operator, round = alone.days
        study = self.operator.study
        is_large = self.operator.has_slow_flow or len(study.topology.place) * len(study.sites) > _MANY
        self.is_slow = bool(round or study.timeline.stands_for) or is_large
        self._round = Round(self.is_slow, start=round and round.start)
        self.found: dict[UpgradeSet, Sized] = {}
        self.records: list[SearchRecord] = []
        self._pool, self._strategy, self._sample = pool, alone.strategy, sample
        design = min(alone.scores, key=alone.scores.__getitem__, default=None)
        if design and (round or not alone.scores[design].feasible):  # another sizing would say the same
            self.found[design.upgrades] = self.corrected(design, alone.scores[design])

    def on(self, upgrades: UpgradeSet) -> Sized:
        if upgrades not in self.found:
            self.found[upgrades] = self.run(self.operator.upgraded(upgrades), self.is_slow)
        return self.found[upgrades]

    def run(self, operator: Operator, is_hurried: bool) -> Sized:
        round = self._round._replace(is_slow=is_hurried)
        archive, record = searched(operator, self._pool, SearchRecord(self._strategy), round)
        self.records.append(record)
        if record.interrupted:
            raise KeyboardInterrupt
        return next(
            (self.corrected(design, archive.scores[design]) for design in archive.ranked()),
            Sized(None, FAILED),
        )

    def corrected(self, design: Design, score: Score) -> Sized:
        """The days were chosen for storage, so what upgrades save in losses is taken from the sample."""
        cost = score.cost + self._sample.loss_bias(self.operator.upgraded(design.upgrades))
        return Sized(design, Score(score.violation, cost).with_figures(score.figures))

    @property
    def ranked(self) -> list[UpgradeSet]:
        return sorted(self.found, key=lambda upgrades: self.found[upgrades].score)

    @property
    def best(self) -> UpgradeSet:
        return self.ranked[0]

    @property
    def finalists(self) -> list[Design]:
        """The best design; and where sizing is quick, the next too if fine tuning could make it win."""
        (design, best), *others = sorted(self.found.values(), key=lambda sized: sized.score)
        close = (0, best.cost + _CLOSE * best.figures.get("life_cycle_cost", 0))
        rivals = [other for other, score in others[:1] if score < close and not self.is_slow]
        return list(filter(None, (design, *rivals)))


class MixSearch:
    """Sizes storage on set after set, until none promises to beat the best.

    `prices` are those of `violation_prices`, where other plant can be controlled.
    """

    def __init__(self, proposer: Proposer, sizings: Sizings, prices: Sequence[float]) -> None:
        self._proposer, self._sizings, self._prices = proposer, sizings, prices
        self._terms = Terms(1.0, max(prices, default=None))
        self._estimates = {upgrades: own for upgrades in sizings.found if (own := self._estimate(upgrades))}

    def run(self) -> None:
        sizings, skipped = self._sizings, list[UpgradeSet]()
        most = len(sizings.found) + _MOST_SIZED[not sizings.is_slow]
        for proposal in self._proposals(skipped):
            if self._promises(proposal) and not self._is_dominated(proposal):
                sizings.on(proposal.upgrades)
                self._estimates[proposal.upgrades] = proposal
            else:
                skipped.append(proposal.upgrades)
            if len(sizings.found) >= most:
                break
        if not sizings.found[sizings.best].score.feasible:
            sizings.on(self._proposer.nearest(Terms(1.0)))
        elif not sizings.is_slow and self._has_storage(sizings.best):
            self._tune()

    def _estimate(self, upgrades: UpgradeSet) -> Proposal | None:
        return self._proposer.estimate(upgrades, self._terms)

    def _cheapest(self, terms: Terms, nor_any_setting_of: Sequence[UpgradeSet] = ()) -> Proposal | None:
        """The cheapest set on some terms, as it is estimated on the usual ones."""
        proposal = self._proposer.cheapest(terms, (), nor_any_setting_of)
        return proposal and self._estimate(proposal.upgrades)

    def _proposals(self, skipped: list[UpgradeSet]) -> Iterator[Proposal]:
        """The likeliest sets, and then the next best with storage at its cheapest, while that promises."""
        found = self._sizings.found
        likeliest = [Terms(1.0, price) for price in self._prices[:2]]
        likeliest.append(self._terms._replace(storage_share=max(1 - self._error(), _LEAST_SHARE)))
        for count in range(_MOST_PROPOSED[not self._sizings.is_slow]):
            hopeful = self._terms._replace(storage_share=max(1 - self._error() - _DOUBT, _LEAST_SHARE))
            proposal = self._cheapest(hopeful, [*found, *skipped] if count else ())
            is_promising = proposal is not None and self._promises(proposal)
            for terms in likeliest if not count and (is_promising or self._prices) else ():
                if (likely := self._cheapest(terms)) and likely.upgrades not in (*found, *skipped):
                    yield likely
            if not (proposal and is_promising):
                return
            if proposal.upgrades not in (*found, *skipped):
                yield proposal

    def _has_storage(self, upgrades: UpgradeSet) -> bool:
        design = self._sizings.found[upgrades].design
        return design is not None and self._sizings.operator.study.builds_new(design)

    def _error(self) -> float:
        """The most by which an estimate has been too high, as a share of its storage's life-cycle cost."""
        errors = (
            (estimate.cost - score.cost) / max(estimate.storage_cost, 1.0)
            for upgrades, estimate in self._estimates.items()
            if (score := self._sizings.found[upgrades].score).feasible and self._has_storage(upgrades)
        )
        return max([0.0, *errors])

    def _promises(self, proposal: Proposal) -> bool:
        """Whether it beats the best if its estimate is too high by as much as any has been, and some more."""
        best = self._sizings.found[self._sizings.best].score
        return (
            not best.feasible or proposal.cost - (self._error() + _DOUBT) * proposal.storage_cost < best.cost
        )

    def _is_dominated(self, proposal: Proposal) -> bool:
        """Whether a set that was sized costs no more, and needs just the same storage or much less."""
        scale = max(proposal.storage_cost, 1.0)
        for upgrades, known in self._estimates.items():
            more = (proposal.other_cost - known.other_cost) / scale
            is_no_better = abs(more) < 0.002 or more > 2 * _DOUBT
            if (
                is_no_better
                and known.network_cost <= proposal.network_cost
                and self._sizings.found[upgrades].score.feasible
            ):
                return True
        return False

    def _tune(self) -> None:
        """Moves the best set's settings, for as long as sizing the storage again lowers the cost."""
        sizings = self._sizings
        for share in _MOVES:
            centre = None
            while centre != (centre := sizings.best):
                for upgrades in neighbours(centre, share):
                    if (proposal := self._estimate(upgrades)) and self._promises(proposal):
                        sizings.on(upgrades)
