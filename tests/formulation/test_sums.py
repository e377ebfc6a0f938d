"""Sums that are made in one step are those of linopy's own arithmetic."""

import numpy as np
import pandas as pd
import xarray as xr
from pytest import approx

from gridstow import Timeline
from gridstow.formulation.program import Columns, Program
from gridstow.formulation.sums import against_zero, times, total
from gridstow.model.equations import Model, strict_labels

PLANES = pd.Index([0, 1, 2], name="plane")


def variables():
    part = Model(Timeline(steps=4, weights=[200, 165], profiles={})).part("own", ["a", "b"])
    over = (["name"], ["name", "period"], ["name", "period", "step"])
    return part, *(part.variable(f"by_{dims[-1]}", over=dims) for dims in over)


def test_a_total_sums_each_term_over_the_dimensions_that_it_has():
    with strict_labels():
        part, size, daily, stepwise = variables()
        rate, days = part.by_name([2.0, 3.0]), xr.DataArray([5.0, 7.0], part.timeline.coords[:1])
        ours = total(times(days, [(rate, size), (1, daily), (-0.5, stepwise)]), summed=["period", "step"])
        right = ((size * rate + daily - 0.5 * stepwise.sum("step")) * days).sum("period")
    columns = Columns(part._model, 1.0)
    assert columns.lower(ours).matrix.toarray() == approx(columns.lower(right).matrix.toarray())


def test_rows_spread_over_a_dimension_that_only_a_factor_has():
    found = []
    for is_ours in (True, False):
        with strict_labels():
            part, size, daily, _ = variables()
            slopes = xr.DataArray(np.arange(6.0).reshape(2, 3), [part.names, PLANES])
            ours = against_zero(">=", [(slopes, daily), (-2, size)], plane=PLANES)
            part.constrain("rows", ours if is_ours else daily * slopes >= 2 * size)
            found.append(Program.of(part._model, Columns(part._model, 1.0)).matrix.toarray())
    assert found[0].shape == (12, 22) and found[0] == approx(found[1])
