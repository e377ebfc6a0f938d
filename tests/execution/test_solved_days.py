"""A checkpoint's days are found by words that the release of format 1 wrote."""

import numpy as np
import pytest

from gridstow.evaluation.proof import ProofTask
from gridstow.execution.solved_days import task_marks
from gridstow.operation.accuracy import EXACT, YEAR, Directions
from gridstow.operation.operator import DispatchTask

RELEASED = [
    (YEAR, False, "solver=1e-07, objective=1e-05, violation=2e-06, margin=0", {"is_reported", "rescues"}),
    (
        YEAR._replace(directions=Directions.ROUNDED),
        True,
        "solver=1e-07, objective=1e-05, violation=2e-06, margin=0",
        {"by_day", "is_reported"},
    ),
    (EXACT, False, "solver=1e-09, objective=1e-06, violation=5e-08, margin=5e-08", {"branch", "is_reported"}),
]
FLAGS = ["branch", "is_rough", "ranks", "relaxes", "hurries", "by_day", "is_reported", "rescues"]


@pytest.mark.parametrize(("accuracy", "by_day", "tolerances", "raised"), RELEASED)
def test_a_task_has_the_words_of_the_release(accuracy, by_day, tolerances, raised):
    kind, _, _, words = task_marks(DispatchTask(np.ones(2), np.ones(1), accuracy, by_day))
    flags = ", ".join(f"{flag}={flag in raised}" for flag in FLAGS)
    assert (kind, words) == ("_Operate", f"Accuracy({tolerances}, {flags}, worth=0.0)")
    assert task_marks(ProofTask(*np.ones((3, 1))))[0] == "_Prove"
