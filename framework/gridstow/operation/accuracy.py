"""How near to the optimum and to the limits each kind of solve must come."""

from typing import NamedTuple


class Accuracy(NamedTuple):
    """How hard to try."""

    solver: float
    objective: float  # relative
    violation: float  # p.u. by which a limit, less the margin, may be passed
    margin: float  # p.u. kept clear of every limit
    branch: bool  # whether to bring in the binaries of eq. 2, or only to round
    is_rough: bool = False  # whether the result only steers a search, and is never reported
    ranks: bool = False  # whether it is one of thousands of designs, which share their first round
    relaxes: bool = False  # whether eq. 2 is left out, unless some price pays for breaking it
    hurries: bool = False  # whether whole numbers and directions are read off a rough solve
    by_day: bool = False  # whether a run says what each day costs, and how that goes with the sizes
    is_reported: bool = False  # whether its money must make sense even where it misses a limit
    rescues: bool = False  # whether to branch all the same, where only the rounding misses a limit
    worth: float = 0.0  # what branching must be able to gain in a block, in money a year


_ROUGH = Accuracy(solver=2e-5, objective=2e-4, violation=2e-5, margin=0, branch=False, is_rough=True)
SEARCH = _ROUGH._replace(ranks=True)
# For the first sizes of a large study, which only show the days that matter.
DRAFT = _ROUGH._replace(solver=1e-5, objective=1e-3, violation=5e-5, relaxes=True)
YEAR = Accuracy(
    solver=1e-7, objective=1e-5, violation=2e-6, margin=0, branch=False, is_reported=True, rescues=True
)
# Free sizes end right on the limits. The margin leaves the same design room when it is run EXACT.
SIZING = Accuracy(solver=1e-7, objective=1e-5, violation=2e-7, margin=1e-6, branch=False)
# As strict on the limits as EXACT, so that a design which passes a trial is not refuted later.
TRIAL = Accuracy(solver=1e-8, objective=1e-5, violation=5e-8, margin=5e-8, branch=False, rescues=True)
EXACT = Accuracy(solver=1e-9, objective=1e-6, violation=5e-8, margin=5e-8, branch=True, is_reported=True)
# Where what branching could gain is not reported.
UNBRANCHED = EXACT._replace(branch=False, rescues=True)
