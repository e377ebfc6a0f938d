"""Turns mistakes in a plug-in's equations into messages that name the class and say how to fix them."""

import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import linopy
import numpy as np
import xarray as xr
from linopy import LinearExpression, QuadraticExpression, Variable

from gridstow.errors import GridstowError, InputError
from gridstow.model.components import Flows, Power, Terminals
from gridstow.model.equations import Model, Part

_DIMS = ("name", "period", "step")
_BUILDING = threading.RLock()
_LIBRARIES = ("gridstow", "linopy", "xarray", "pandas", "numpy")


@contextmanager
def written_by(author: str, model: Model) -> Iterator[None]:
    """Check what the enclosed code adds to a model, and name `author`, such as "LiIon.build", in errors."""
    known = set(model.linopy.constraints)
    try:
        with _without_truth():
            yield
        _check_added(model.linopy, known)
    except InputError as error:
        raise InputError(f"{author}: {error}") from None
    except GridstowError:
        raise
    except Exception as error:
        frames = traceback.walk_tb(error.__traceback__)
        user = [at for at in frames if at[0].f_globals.get("__name__", "").split(".")[0] not in _LIBRARIES]
        place = f" at {Path(user[0][0].f_code.co_filename).name}, line {user[0][1]}" if user else ""
        cause = str(error).strip().split("\n")[0].rstrip(".")
        if "quadratic" in cause.lower() or "nonlinear" in cause.lower():
            cause += ". Equations must be linear: write a square with part.cone"
        raise InputError(f"{author} fails{place}: {type(error).__name__}: {cause}.") from error


@contextmanager
def _without_truth() -> Iterator[None]:
    """Forbid `bool(constraint)`, since linopy would let `a <= x <= b` silently drop its first bound."""
    constraint: Any = linopy.Constraint
    with _BUILDING:
        is_outermost = "__bool__" not in vars(constraint)
        constraint.__bool__ = _refuse_truth
        try:
            yield
        finally:
            if is_outermost:
                del constraint.__bool__


def _refuse_truth(_: object) -> bool:
    raise InputError(
        "a constraint is used as true or false, as in `100 <= x <= 400`, which would drop a bound. "
        "Write each side as a constraint of its own."
    )


def _check_added(model: linopy.Model, known: set[str]) -> None:
    if model.objective.expression.nterm and (model.objective.expression.vars >= 0).any():
        raise InputError("it sets the objective, which is gridstow's own. Book a cost from a component.")
    if model.variables.sos or model.semi_continuous or model.indicator_constraints:
        raise InputError("it has an SOS, semi-continuous or indicator rule. Write it with integer variables.")
    for name in set(model.constraints) - known:
        rows = model.constraints[name]
        if np.isnan(rows.rhs.values[rows.labels.values >= 0]).any():
            raise InputError(f"'{name}' has a NaN on its right-hand side. Leave those rows out with a mask.")


def _returned(value: Any, kind: Any) -> Any:
    if not isinstance(value, tuple) or len(value) != len(kind._fields):
        what = "nothing" if value is None else f"a {type(value).__name__}"
        raise InputError(
            f"it returns {what}. End it with `return {kind.__name__}({', '.join(kind._fields)})`."
        )
    return kind(*value)


def terminals(value: Any) -> Terminals:
    """Check that a battery's `build` returned `Terminals` of variables over (name, period, step)."""
    value = _returned(value, Terminals)
    for field, variable in value._asdict().items():
        if not isinstance(variable, Variable) or set(variable.dims) != set(_DIMS):
            raise InputError(
                f"Terminals.{field} is not a variable over name, period and step. Make one with "
                "part.variable, and constrain it to equal your expression."
            )
    return value


def power(part: Part, value: Any) -> Power:
    """Check the `Power` that a `build` returned, and broadcast it to (name, period, step)."""
    return Power(
        *(_spread(part, f"Power.{name}", side) for name, side in _returned(value, Power)._asdict().items())
    )


def flows(part: Part, value: Any) -> Flows:
    """Check the `Flows` that a line's `build` returned, and make each a variable if it is not one."""

    def variable(field: str, flow: Any) -> Variable:
        if isinstance(flow, Variable) and set(flow.dims) == set(_DIMS):
            return flow
        stand_in = part.variable(f"returned_{field}", per_unit=True)
        part.constrain(f"returned_{field}", stand_in == _spread(part, f"Flows.{field}", flow))
        return stand_in

    return Flows(*(variable(*item) for item in _returned(value, Flows)._asdict().items()))


def _spread(part: Part, what: str, value: Any) -> Any:
    if isinstance(value, QuadraticExpression) or not isinstance(
        value, Variable | LinearExpression | xr.DataArray | Real
    ):
        raise InputError(f"{what} must be a number, a DataArray or linear in the variables. Mend it.")
    dims = set(getattr(value, "dims", ())) - {"_term"}
    if dims - set(_DIMS):
        raise InputError(f"{what} is over {sorted(dims - set(_DIMS))[0]}. Sum that dimension away.")
    if dims != set(_DIMS):
        value = value + xr.DataArray(0.0, [part.names, *part.timeline.coords])
    if not value.indexes["name"].equals(part.names):
        value = value.sel(name=part.names)
    if isinstance(value, xr.DataArray) and not np.isfinite(value.values).all():
        raise InputError(f"{what} holds a NaN or an infinity. Give every step a number.")
    return value
