"""The archive of every design that a search has scored."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridstow.operation.accuracy import Accuracy
from gridstow.study.design import Design
from gridstow.study.designs import broken_term
from gridstow.study.space import Score
from gridstow.study.study import Study

FAILED = Score(np.inf, np.inf)
# Ranks a design that breaks the budget or a duration behind any that only violates a limit.
_OFF_TERMS = 1e9


class OutOfEvaluations(Exception):
    """Ends a search that would pass `max_evaluations`."""


class Archive:
    """The designs of one search, and their scores. `order` is as the strategy asked, not as workers ended."""

    def __init__(self, study: Study, progress: Any) -> None:
        self.study = study
        self.order: dict[Design, None] = {}
        self.scores: dict[Design, Score] = {}
        self.failures: list[str] = []
        self._confirmed: list[Design] = []
        self._progress, self._best = progress, FAILED

    def admit(self, designs: Sequence[Design]) -> list[Design]:
        """Enter the designs that are new, and return those of them that have to be solved."""
        new = [design for design in dict.fromkeys(designs) if design not in self.order]
        if (most := self.study.search.max_evaluations) is not None:
            if new and len(self.order) >= most:
                raise OutOfEvaluations
            new = new[: most - len(self.order)]
        for design in new:
            self.order[design] = None
            if broken := broken_term(self.study, design):
                self.record(design, Score(_OFF_TERMS + broken[0], np.inf))
        return [design for design in new if design not in self.scores]

    def record(self, design: Design, outcome: Score | str) -> None:
        """Records a design's score, or the message that says why the solver gave none."""
        if isinstance(outcome, str):
            self.fail(outcome)
        else:
            self.scores[design] = outcome
            self._best = min(self._best, outcome)
        best = (
            f"best {self._best.cost:,.0f} {self.study.currency}/year"
            if self._best.feasible
            else "none feasible"
        )
        failed = f", {len(self.failures)} failed" if self.failures else ""
        self._progress.set_postfix_str(best + failed, refresh=False)
        self._progress.update()

    def fail(self, why: str) -> None:
        self.failures.append(why)

    def confirm(self, design: Design, score: Score) -> None:
        """Replaces a rough score with that of an exact solve. If feasible, the design is then confirmed."""
        if design in self.scores and self.scores[design].violation < _OFF_TERMS:
            self.scores[design] = score
            self._confirmed += [design] * score.feasible

    def prefer(self, design: Design) -> None:
        """Makes a confirmed design the only candidate, even if others cost less."""
        if design in self._confirmed:
            self._confirmed = [design]

    def accuracy_for(self, design: Design, accuracy: Accuracy) -> Accuracy:
        """The accuracy at which to run a design again, given how it scored."""
        return (
            accuracy.for_failing() if design in self.scores and not self.scores[design].feasible else accuracy
        )

    def ranked(self) -> list[Design]:
        """Returns the candidates, best first: the confirmed designs if there are any, or else all scored."""
        scored = [design for design in self.order if design in self.scores]
        return sorted(self._confirmed or scored, key=self.scores.__getitem__)

    @property
    def evaluations(self) -> int:
        return len(self.costs())

    def costs(self) -> np.ndarray:
        """The net cost of each design solved, in order, and NaN where it is infeasible."""
        scores = (self.scores[design] for design in self.order if design in self.scores)
        return np.array([s.cost if s.feasible else np.nan for s in scores if s.violation < _OFF_TERMS])
