"""One suite for every back end."""

import numpy as np
import pytest
from attrs import evolve
from pytest import approx
from scipy import sparse

from gridstow import SolverError
from gridstow.solvers.clarabel import Clarabel
from gridstow.solvers.fallback import Fallback
from gridstow.solvers.highs import Highs
from gridstow.solvers.problem import AT_MOST, EQUAL, Backend, Problem, Rows, Squares

every_backend = pytest.mark.parametrize("backend", [Clarabel, Highs])


def rows(kind, matrix, rhs):
    matrix = np.array(matrix, float)
    return Rows.dense(
        kind, np.broadcast_to(np.arange(matrix.shape[1]), matrix.shape), matrix, np.array(rhs, float)
    )


def disc(radius):
    return rows(3, [[0, 0], [-1, 0], [0, -1]], [radius, 0, 0])


@every_backend
def test_linear_with_duals(backend):
    problem = Problem(
        np.array([-2.0, -1]), [rows(EQUAL, [[1, 1]], [3]), rows(AT_MOST, [[1, 0], [0, 1]], [1, 9])]
    )
    found = backend().solve(problem, 1e-9)
    assert found.x == approx([1, 2]) and found.objective == approx(-4)
    assert found.duals == approx([1, 1, 0], abs=1e-6)


@every_backend
@pytest.mark.parametrize("tolerance", [1e-6, 1e-9])
def test_cone(backend, tolerance):
    found = backend().solve(Problem(np.array([-3.0, -4]), [disc(2)]), tolerance)
    assert found.objective == approx(-10, abs=2e-5) and found.x == approx([1.2, 1.6], abs=5e-3)
    assert -10.001 < found.bound <= found.objective + 1e-9


@every_backend
def test_squares(backend):
    squares = Squares(sparse.csr_array([[2.0, 0], [1, 1]]))
    found = backend().solve(Problem(np.array([-6.0, -2]), [disc(5)], squares), 1e-9)
    assert found.x == approx([1, 1], abs=1e-3) and found.objective == approx(-4, abs=1e-6)


@every_backend
def test_infeasible_only_through_the_cone(backend):
    assert backend().solve(Problem(np.zeros(2), [disc(1), rows(AT_MOST, [[-1, -1]], [-1.5])]), 1e-9) is None


@every_backend
def test_a_failure_is_not_infeasibility(backend):
    with pytest.raises(SolverError):
        backend().solve(Problem(np.array([-1.0]), [rows(AT_MOST, [[-1]], [0])]), 1e-9)


@every_backend
def test_an_answer_does_not_depend_on_what_was_solved_before(backend):
    first = Problem(np.array([-3.0, -4]), [disc(2)])
    second, used = evolve(first, rows=[disc(0.7)]), backend()
    used.solve(first, 1e-6)
    assert used.solve(second, 1e-6).x.tolist() == backend().solve(second, 1e-6).x.tolist()


def test_highs_takes_integers_inside_a_cone_and_clarabel_says_that_it_does_not():
    problem = Problem(np.array([-3.0, -4]), [disc(2.9)], integers=np.array([0, 1]))
    assert Highs().solve(problem, 1e-9).x == approx([2, 2])
    with pytest.raises(SolverError, match="integer"):
        Clarabel().solve(problem, 1e-9)


def test_the_second_back_end_takes_over_where_the_first_gives_up():
    class Stalled(Backend):
        def solve(self, problem, tolerance):
            raise SolverError("stalled")

    problem = Problem(np.array([-3.0, -4]), [disc(2)])
    assert Fallback(Stalled(), Highs()).solve(problem, 1e-9).objective == approx(-10)
    with pytest.raises(SolverError, match="stalled"):
        Fallback(Stalled(), Stalled()).solve(problem, 1e-9)
