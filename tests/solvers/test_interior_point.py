"""The compiled method against Clarabel, on random problems with every kind of row."""

import numpy as np
import pytest
from attrs import evolve
from pytest import approx
from scipy import sparse

from gridstow.solvers.clarabel import Clarabel
from gridstow.solvers.interior_point.backend import InteriorPoint
from gridstow.solvers.problem import AT_MOST, EQUAL, Backend, OutOfTime, Problem, Rows, Squares, Start


class Absent(Backend):
    def solve(self, problem, tolerance):
        raise AssertionError("the compiled method gave up")


ALONE = InteriorPoint(Absent())


def rows_of(kind, matrix, rhs):
    entries = sparse.coo_array(matrix)
    return Rows(kind, entries.row, entries.col, entries.data, rhs)


def random_problem(seed, width=150):
    """Feasible about a known point. It has long rows, a column in many rows, and its bands out of order."""
    rng = np.random.default_rng(seed)
    inside = rng.normal(size=width)

    def matrix(height, terms):
        values = rng.normal(size=(height, width)) * (rng.random((height, width)) < terms / width)
        values[np.arange(height), rng.permutation(width)[:height]] = 1
        return values

    bands = [rows_of(AT_MOST, sign * np.eye(width), 3 + sign * inside) for sign in (1, -1)]
    for size in (4, 3):
        slack, terms = rng.normal(size=(20, size)), matrix(20 * size, 2)
        slack[:, 0] = np.linalg.norm(slack[:, 1:], axis=1) + rng.random(20)
        bands.append(rows_of(size, terms, terms @ inside + slack.ravel()))
    shared = matrix(90, 2)
    shared[:, 0] = -1
    bands += [rows_of(AT_MOST, terms, terms @ inside + 0.1) for terms in (shared, matrix(3, 60))]
    terms = matrix(25, 3)
    bands.append(rows_of(EQUAL, terms, terms @ inside))
    return Problem(rng.normal(size=width), bands, Squares(sparse.csr_array(matrix(40, 2)[:, :-10])))


@pytest.mark.parametrize("seed", range(8))
def test_it_finds_the_optimum_and_its_duals(seed):
    problem = random_problem(seed)
    found, right = ALONE.solve(problem, 1e-7), Clarabel().solve(problem, 1e-9)
    assert found.objective == approx(right.objective, rel=1e-6) and found.bound <= found.objective
    rows = sparse.vstack([band.matrix(len(found.x)) for band in problem.rows])
    factor = problem.squares.factor
    gradient = problem.cost + np.pad(factor.T @ (factor @ found.x[:-10]), (0, 10))
    assert gradient + rows.T @ found.duals == approx(0, abs=1e-4)
    assert found.x == approx(right.x, abs=2e-2)


@pytest.mark.parametrize("seed", range(3))
def test_a_start_near_or_far_changes_no_answer(seed):
    problem, near = random_problem(seed), Clarabel().solve(random_problem(seed), 1e-8)
    problem = evolve(problem, cost=1.05 * problem.cost)
    right = Clarabel().solve(problem, 1e-9).objective
    for start in (Start(near.x, near.duals), Start(-50 * near.x, -1e3 * near.duals)):
        assert ALONE.solve(evolve(problem, start=start), 1e-7).objective == approx(right, rel=1e-6)


def test_an_answer_does_not_depend_on_what_was_solved_before():
    first = ALONE.solve(random_problem(0), 1e-7)
    again = ALONE.solve(random_problem(0), 1e-7)
    ALONE.solve(random_problem(1), 1e-7)
    assert np.array_equal(first.x, again.x) and np.array_equal(
        first.x, ALONE.solve(random_problem(0), 1e-7).x
    )


def test_only_the_other_back_end_proves_infeasibility():
    problem = random_problem(0)
    problem = evolve(problem, rows=[*problem.rows, Rows.holding(np.array([5]), 20.0)])
    assert ALONE.attempt(problem, 1e-7) is None
    with pytest.raises(AssertionError, match="gave up"):
        ALONE.solve(problem, 1e-7)
    assert InteriorPoint(Clarabel()).solve(problem, 1e-7) is None


@pytest.mark.parametrize("backend", [Clarabel(), InteriorPoint(Clarabel())])
@pytest.mark.parametrize(("least", "right"), [(-1.0, [0, -2]), (1.0, [1, -3])])
def test_idle_columns_are_zero_only_where_the_rows_allow_it(backend, least, right):
    rows = rows_of(AT_MOST, np.array([[-1.0, 0], [-1, -1], [1, 0]]), np.array([-least, 2, 4]))
    solution = backend.solve(Problem(np.array([2.0, 1]), [rows], idle=np.array([0])), 1e-8)
    assert solution.x == approx(right, abs=1e-6) and len(solution.duals) == 3


def test_a_solve_past_its_time_limit_fails():
    with pytest.raises(OutOfTime):
        InteriorPoint(Absent(1e-9)).solve(random_problem(0), 1e-7)


def test_days_that_share_a_size_are_solved_with_it_left_out_of_the_order():
    """Each day has a store, its highest charge and its flows, and one size caps every flow."""
    days, steps, rng = 12, 50, np.random.default_rng(0)
    one, each = sparse.eye_array(days * steps), sparse.kron(sparse.eye_array(days), np.ones((steps, 1)))
    rise = sparse.kron(sparse.eye_array(days), np.eye(steps) - np.eye(steps, k=-1))
    size = np.ones((days * steps, 1))
    table = [[-one, rise, None, None], [one, None, None, -size], [-one, None, None, -size]]
    matrix = sparse.block_array([*table, [None, one, -each, None], [None, -one, None, None]], format="csr")
    bands = [
        rows_of(EQUAL, matrix[: len(size)], np.zeros(len(size))),
        rows_of(AT_MOST, matrix[len(size) :], np.zeros(4 * len(size))),
        Rows(AT_MOST, np.zeros(1, int), np.array([matrix.shape[1] - 1]), np.ones(1), np.ones(1)),
    ]
    cost = np.concatenate([rng.random(len(size)), np.zeros(len(size)), np.full(days, 0.5), [20]])
    problem = Problem(cost, bands)
    right = Clarabel().solve(problem, 1e-9).objective
    assert right < -1 and ALONE.solve(problem, 1e-7).objective == approx(right, rel=1e-6)
