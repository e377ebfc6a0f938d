"""Time per distinct design on xu2021: the projected path, the cone model in Clarabel, the MISOCP in SCIP."""

import random
import time

import clarabel
import numpy as np
import pyscipopt

from gridstow.evaluation.appraisal import appraise
from gridstow.operation.accuracy import SEARCH
from gridstow.operation.operator import Operator
from gridstow.solvers.clarabel import _data
from gridstow.solvers.problem import AT_MOST, EQUAL, Problem
from gridstow.study.designs import design_at, space_of
from studies import xu, xu_design

DESIGNS, SCIP_DESIGNS, SCIP_SECONDS = 100, 6, 60


def varied(study, count):
    space, rng = space_of(study), random.Random(0)
    return [design_at(study, space, space.sample(rng)) for _ in range(count)]


def whole_network(operator, design):
    """All feeders in one cone problem, with its objective's scale."""
    matrices, cone = operator.matrices, operator.cone
    columns = np.setdiff1d(np.arange(len(cone.cost)), matrices.sizes.all)
    rows = cone.program.restricted(columns, matrices.sizes.all).rows(matrices.sizes.fixed(design))
    money = max(block.money for block in operator.blocks)
    return Problem(cone.cost[columns] / money, rows), columns, money


def in_clarabel(operator, design):
    """Solver time alone, at Clarabel's default settings, and f."""
    problem, _, money = whole_network(operator, design)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    found = clarabel.DefaultSolver(*_data(problem), settings).solve()
    return found.solve_time, found.obj_val * money


def in_scip(operator, design):
    """Solver time alone, and f. A solve that is cut off counts only the time that it had."""
    problem, columns, money = whole_network(operator, design)
    model = pyscipopt.Model()
    model.hideOutput()
    # The NLP solver in PySCIPOpt's wheel crashes on this model, so SCIP works with its own cuts alone.
    model.setParams({"limits/time": SCIP_SECONDS, "limits/gap": 5e-4, "nlp/disable": True})
    x = [model.addVar(lb=None, obj=cost) for cost in problem.cost]
    for band in problem.rows:
        matrix = band.matrix(len(x))
        slacks = [
            rhs - pyscipopt.quicksum(matrix.data[k] * x[matrix.indices[k]] for k in range(start, stop))
            for rhs, start, stop in zip(band.rhs, matrix.indptr[:-1], matrix.indptr[1:], strict=True)
        ]
        if band.kind in (EQUAL, AT_MOST):
            model.addConss([slack == 0 if band.kind == EQUAL else slack >= 0 for slack in slacks])
            continue
        for first in range(0, len(slacks), band.kind):
            bound, *terms = own = [model.addVar(lb=None if i else 0) for i in range(band.kind)]
            model.addConss([variable == slacks[first + i] for i, variable in enumerate(own)])
            model.addCons(pyscipopt.quicksum(term * term for term in terms) <= bound * bound)
    for block in operator.blocks:
        pairs = np.searchsorted(columns, block.columns[block.pairs])
        for charge, discharge, most in zip(
            *pairs, block.pair_limit(operator.matrices.sizes.fixed(design)), strict=True
        ):
            charging = model.addVar(vtype="B")
            model.addConss([x[charge] <= most * charging, x[discharge] <= most * (1 - charging)])
    model.optimize()
    return model.getSolvingTime(), model.getPrimalbound() * money if model.getNSols() else np.nan


def projected(operator, design):
    started = time.perf_counter()
    appraisal = appraise(operator, design, operator.run(design, SEARCH, may_stop=True))
    return (
        time.perf_counter() - started,
        appraisal.operating_objective if appraisal.score.feasible else np.nan,
    )


def main():
    study = xu()
    # Nothing is remembered between designs, although a search reuses each feeder's solves.
    operator = Operator(study, "weighted", remember=False)
    designs = [xu_design("table3"), xu_design("too_small"), *varied(study, DESIGNS - 2)]
    projected(operator, xu_design("small"))
    for name, solve, count in (
        ("cone model, Clarabel", in_clarabel, DESIGNS),
        ("MISOCP, SCIP", in_scip, SCIP_DESIGNS),
    ):
        # In runs of ten by turns, so that both sides meet the same load on the machine.
        ours, theirs = [], []
        for first in range(0, count, 10):
            run = designs[first : min(first + 10, count)]
            ours += [projected(operator, design) for design in run]
            theirs += [solve(operator, design) for design in run]
        (our_time, our_f), (their_time, their_f) = np.array(ours).T, np.array(theirs).T
        print(
            f"{name}: {their_time.mean() * 1e3:,.0f} ms against {our_time.mean() * 1e3:.2f} ms, "
            f"{their_time.sum() / our_time.sum():,.0f} times; {count} designs, "
            f"{np.isnan(our_f).sum()} infeasible, "
            f"{(their_time >= SCIP_SECONDS).sum()} cut off; "
            f"f differs by at most {np.nanmax(abs(our_f / their_f - 1)):.3%}",
            flush=True,
        )
