"""How near to the optimum and to the limits each kind of solve must come."""

from typing import NamedTuple


class Accuracy(NamedTuple):
    """How hard to try."""

    solver: float
    objective: float  # relative
    violation: float  # p.u. by which a limit, less the margin, may be passed
    margin: float  # p.u. kept clear of every limit
    branch: bool  # whether to bring in the binaries of eq. 2, or only to round
    is_rough: bool = False  # whether the result only ranks a design, and is never reported
    is_reported: bool = False  # whether its money must make sense even where it misses a limit
    rescues: bool = False  # whether to branch all the same, where only the rounding misses a limit
    worth: float = 0.0  # what branching must be able to gain in a block, in money a year


SEARCH = Accuracy(solver=2e-5, objective=2e-4, violation=2e-5, margin=0, branch=False, is_rough=True)
YEAR = Accuracy(
    solver=1e-7, objective=1e-5, violation=2e-6, margin=0, branch=False, is_reported=True, rescues=True
)
# Free sizes end right on the limits. The margin leaves the same design room when it is run EXACT.
SIZING = Accuracy(solver=1e-7, objective=1e-5, violation=2e-7, margin=1e-6, branch=False)
# As strict on the limits as EXACT, so that a design which passes a trial is not refuted later.
TRIAL = Accuracy(solver=1e-8, objective=1e-5, violation=5e-8, margin=5e-8, branch=False, rescues=True)
EXACT = Accuracy(solver=1e-9, objective=1e-6, violation=5e-8, margin=5e-8, branch=True, is_reported=True)
