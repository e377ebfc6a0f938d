"""A day selection: the weighted days that a search runs on, and how the whole year corrects them."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from gridstow.days.year import Year
from gridstow.evaluation.appraisal import Appraisal
from gridstow.evaluation.archive import Archive
from gridstow.evaluation.operated import OperatedDays
from gridstow.operation.operator import Operator
from gridstow.search.record import SearchRecord
from gridstow.sizing.sizer import Round
from gridstow.study.design import Design
from gridstow.study.space import Score


class Proposal(NamedTuple):
    """The winner of one search."""

    design: Design
    estimate: Score  # of the year, from the selected days
    on_typical_days: OperatedDays | None = None  # as a plan would show it, if the search has that already


class DaySelection(ABC):
    """In each round, `rounds.best_design` calls these methods in their order."""

    most_rounds: ClassVar[int]
    is_for_all_days: ClassVar[bool]  # whether it seeks the best sizes for the year, and not for its own days

    def __init__(self, year: Year) -> None:
        self.year = year

    @property
    @abstractmethod
    def added_days(self) -> list[str]:
        """The days found to set the sizes, which a plan adds to its typical days."""

    @abstractmethod
    def choose(self) -> tuple[Operator, Round | None]:
        """The operator of the next search's days, and what the strategy is told of the round."""

    @abstractmethod
    def winner(self, archive: Archive, record: SearchRecord) -> tuple[Proposal, SearchRecord]:
        """The best design of that search, and its record with any failures on the way."""

    def promises_gain(self, proposal: Proposal, best: Appraisal | None) -> bool:
        """Whether it is worth a run on all days. `best` is the cheapest design that was feasible in one."""
        return proposal.estimate.feasible

    @abstractmethod
    def check(self, proposal: Proposal) -> Appraisal:
        """Run it on all days."""

    @abstractmethod
    def learn(self, proposal: Proposal, on_all_days: Appraisal) -> bool:
        """Correct the selection by that run, and say whether another round is needed."""
