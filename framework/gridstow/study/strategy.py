"""What all strategies share, and the kind that scores the points of a space."""

import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

from attrs import frozen

from gridstow.plugins import Plugin
from gridstow.study.design import Operation
from gridstow.study.space import Point, Score, Space

Scorer = Callable[[Sequence[Point]], list[Score]]


@frozen(kw_only=True)
class Strategy(Plugin):
    """A strategy returns nothing: the best design that it had scored wins."""

    group: ClassVar[str] = "strategies"
    operation: ClassVar[Operation] = "weighted"
    drops_sites: ClassVar[bool] = False  # whether its method may leave empty a site that is not optional
    caveat: ClassVar[str] = ""  # what its method leaves unexamined, for a note in the result

    @property
    def trades_off(self) -> str | None:
        """One of the figures of a score. The result then holds the front of net cost against it."""
        return None


@frozen(kw_only=True)
class SearchStrategy(Strategy, ABC):
    """A search that sees only a space and the scores of its points."""

    @abstractmethod
    def search(self, space: Space, score: Scorer, rng: random.Random, budget: int | None) -> None:
        """Pass batches of points to `score`, at most `budget` distinct ones, using no other randomness."""

    def evaluations(self, space: Space) -> int | None:
        """The most points that the search will score, if known. Raise InputError to refuse the space."""
        return None
