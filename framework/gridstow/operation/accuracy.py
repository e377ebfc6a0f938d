"""The tolerances of each kind of solve, and how much effort it spends on the directions of eq. 2."""

from enum import Enum, IntEnum, auto
from typing import NamedTuple


class Purpose(Enum):
    """What the result of a solve is used for."""

    RANK = auto()  # to compare thousands of designs in a search
    DECIDE = auto()  # to find sizes, or to choose between a few designs
    REPORT = auto()  # to be shown: it is audited, and its money makes sense even where it violates a limit


class Directions(IntEnum):
    """How charging or discharging is chosen where the continuous optimum does both, by rising effort."""

    ROUNDED = auto()
    BRANCHED_IF_INFEASIBLE = auto()  # by branch and bound, where the rounded ones violate a limit
    BRANCHED = auto()  # also where the rounded ones cost more than the continuous optimum


class Accuracy(NamedTuple):
    """The tolerances of one kind of solve."""

    purpose: Purpose
    solver: float  # the tolerance given to the solver for each convex subproblem
    objective: float  # the relative error in the objective at which the SCP stops
    violation: float  # p.u. by which a limit, less the margin, may be violated
    margin: float = 0  # p.u. kept clear of every limit
    directions: Directions = Directions.ROUNDED
    least_gain: float = 0.0  # what branching or a solve must be able to save in a block, in money a year
    tap_starts: int = 2  # of the search for other taps: none, the nearest point, or the idle flow too
    least_noise: float = 0.0  # in the solver's scale; see `noise`
    iterations: int = 60  # after which an SCP that cycles ends, with its best point so far
    blends: bool = False  # whether the cells' middle ages are mixed from the ends, as in `blending.py`

    @property
    def is_rough(self) -> bool:
        return self.purpose == Purpose.RANK

    def for_failing(self) -> "Accuracy":
        """For a design that a search has found to violate a limit, on which branching would be in vain."""
        return self._replace(directions=Directions.ROUNDED)

    @property
    def noise(self) -> float:
        """The largest overlap of a pair, or slack of an equality cone, that counts as none."""
        return max(200 * self.solver, self.least_noise)


# A search solves thousands of designs and needs only their order.
SEARCH = Accuracy(Purpose.RANK, solver=2e-5, objective=2e-4, violation=2e-5, tap_starts=1)
# For a figure that is only compared with others of its kind, such as a bar of the tornado.
ESTIMATE = Accuracy(Purpose.DECIDE, solver=1e-6, objective=1e-3, violation=2e-5, iterations=8)
# Free sizes end right on the limits. The margin leaves the same design room when it is run EXACT.
# Days of little weight leave much noise, and burning a thousandth of a site's power moves no size.
SIZING = Accuracy(Purpose.DECIDE, solver=1e-7, objective=1e-5, violation=2e-7, margin=1e-6, least_noise=1e-3)
# The margin equals the allowed violation, so that a reported dispatch is within the true limits.
EXACT = Accuracy(Purpose.REPORT, 1e-9, 1e-6, violation=5e-8, margin=5e-8, directions=Directions.BRANCHED)
# For figures that are not the plan's own, so that what branching could save is not worth its time.
UNBRANCHED = EXACT._replace(directions=Directions.BRANCHED_IF_INFEASIBLE)
# As strict on the limits as EXACT, so that a design which passes a trial is not refuted later.
TRIAL = EXACT._replace(
    purpose=Purpose.DECIDE, solver=1e-8, objective=1e-5, directions=Directions.ROUNDED, blends=True
)
# For runs on every day of a year: looser than EXACT, because there are hundreds of blocks to solve.
YEAR = UNBRANCHED._replace(solver=1e-7, objective=1e-5, violation=2e-6, margin=0, blends=True)
# For the runs that steer the rounds over a year. A day that fails only by the rounding of eq. 2 joins the
# next round, which is quicker than branching on it.
ROUND = YEAR._replace(directions=Directions.ROUNDED)
