"""Puts questions to a study's futures, on the workers or in this process, and keeps the answers."""

from __future__ import annotations

import gc
import json
from collections.abc import Sequence
from typing import Any

from cachetools import LRUCache

from gridstow import progress
from gridstow.execution.pool import WorkerPool
from gridstow.planning.in_future import InFuture
from gridstow.staging.knowledge import Knowledge, Plain, Run, plain_design, upgrades_of
from gridstow.staging.rounds import Outlook
from gridstow.study.design import Design
from gridstow.study.study import Study

Question = tuple[int, str, Sequence[Plain]]  # a future's number, a method of `InFuture`, and its arguments

_KEPT_STEPS, _MOST_KEPT = 100_000, 16  # buses times steps of the futures whose models one process keeps


class _Futures:
    """What a process knows of the futures. It pickles as their studies alone."""

    def __init__(
        self, studies: Sequence[Study], given: Design | None, pool: WorkerPool | None = None
    ) -> None:
        self._studies, self._given, self._pool = studies, given, pool or WorkerPool()
        self._kept: LRUCache[int, InFuture] = LRUCache(
            min(max(_KEPT_STEPS // studies[0].size, 1), _MOST_KEPT)
        )
        self.pinned: dict[int, InFuture] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Futures, (self._studies, self._given)

    def __getitem__(self, number: int) -> InFuture:
        if number not in self.pinned and number not in self._kept:
            if len(self._kept) == self._kept.maxsize:
                self._kept.popitem()
                gc.collect()  # a year's models refer to each other, and take a gigabyte
            self._kept[number] = InFuture(self._studies[number], self._pool, self._given)
        return self.pinned.get(number) or self._kept[number]


def _answer(futures: _Futures, question: Question) -> Any:
    number, method, arguments = question
    return json.loads(json.dumps(getattr(futures[number], method)(*arguments)))


class EachFuture:
    """A study without futures is its own one. With a `given` design, nothing is searched.

    Where there are at least two workers for each future, the futures take turns and share out their days.
    Otherwise each worker takes whole futures. This process keeps the one that is `shown`, the likeliest.
    """

    def __init__(self, study: Study, pool: WorkerPool, given: Design | None = None) -> None:
        self.names, self.studies = list(study.in_futures), list(study.in_futures.values()) or [study]
        weights = [future.weight for future in study.futures] or [1.0]
        self.weights = [weight / sum(weights) for weight in weights]
        self.shown, self._pool = weights.index(max(weights)), pool
        self._takes_turns = len(weights) == 1 or pool.size >= 2 * len(weights)
        # The checkpoint's scores and days do not say which future they are of.
        own = pool if len(weights) == 1 else pool.without_checkpoint() if self._takes_turns else None
        self._futures = _Futures(self.studies, given, own)
        self._futures.pinned[self.shown] = self._futures[self.shown]
        self._answers: dict[str, Any] = {}

    def __getitem__(self, number: int) -> InFuture:
        return self._futures[number]

    def ask(self, stage: str, method: str, arguments: Sequence[Sequence[Plain]]) -> list[Any]:
        """Returns what a method of `InFuture` gives in each future, for that future's arguments."""
        questions, stored = [(at, method, own) for at, own in enumerate(arguments)], self._pool.checkpoint
        answers = [self._answers.get(json.dumps(each)) for each in questions]
        if stored:
            answers = [
                known or stored.futures.get(each) for known, each in zip(answers, questions, strict=True)
            ]
        left = [each for each, answer in zip(questions, answers, strict=True) if answer is None]
        found = ((at, _answer(self._futures, each)) for at, each in enumerate(left))
        if left[1:] and not self._takes_turns:
            ours = next((at for at, each in enumerate(left) if each[0] == self.shown), None)
            found = self._pool.each_long_job(self._futures, _answer, left, ours)  # type: ignore[assignment]
        for at, answer in progress.bar(stage, "futures", found, len(left)) if left[1:] else found:
            answers[left[at][0]] = self._answers[json.dumps(left[at])] = answer
            if stored:
                stored.futures.add(left[at], answer)
        return answers

    def run(self, designs: Sequence[Design]) -> list[Run]:
        """Each future's design on all of its days."""
        return self.ask("Operating", "run", [[plain_design(design)] for design in designs])

    def outlook(self, number: int, known: Plain, seeds: Sequence[Plain]) -> Outlook:
        learnt = Knowledge.from_plain(known), list(map(upgrades_of, seeds))
        return Outlook(self.studies[number], lambda: self[number].year, self.weights[number], *learnt)

    def run_of(self, number: int, design: Plain) -> Run:
        return self._answers[json.dumps((number, "run", [design]))]

    def knows(self, number: int, design: Plain, run: Run) -> None:
        self._answers[json.dumps((number, "run", [design]))] = run
