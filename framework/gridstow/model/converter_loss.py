"""What a converter loses at its terminals. With the rating R and s = |S| / R, that is

    R (k0 + k1 s + k2 s²)

for standing by, for switching, and in its resistance. It is convex in P, Q and R together. Both cones stand
for equalities, or the converter would burn power at a negative price or a high voltage.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from gridstow.errors import InputError

if TYPE_CHECKING:
    from linopy import LinearExpression, Variable
    from xarray import DataArray

    from gridstow.model.equations import Part

_MOST_AT_FULL_POWER = 0.25


def coefficients_field() -> Any:
    """A field that holds [k0, k1, k2]."""

    def check(_: object, attribute: attrs.Attribute, value: tuple[float, ...]) -> None:
        has = f"{attribute.name} is {list(value)}"
        if len(value) != 3 or not all(k >= 0 for k in value):
            raise InputError(f"{has}, but must be [k0, k1, k2], each at least 0.")
        if sum(value) > _MOST_AT_FULL_POWER:
            raise InputError(
                f"{has}, which loses {100 * sum(value):g} % at full power. They are shares of the rating: "
                "for 1 %, write 0.01."
            )

    return attrs.field(default=(0.0, 0.0, 0.0), converter=tuple, validator=check, metadata={"loss": True})


def has_losses(converter: Any) -> bool:
    """A plug-in that has a field of its own by this name sees to its losses itself."""
    field = attrs.fields_dict(type(converter)).get("loss_coefficients")
    return field is not None and "loss" in field.metadata and any(converter.loss_coefficients)


def coefficients_of(converter: Any) -> tuple[float, float, float]:
    """The k0, k1 and k2 that gridstow applies to a converter or a plant."""
    return converter.loss_coefficients if has_losses(converter) else (0.0, 0.0, 0.0)


def coefficients(part: Part) -> list[DataArray]:
    """k0, k1 and k2, each by name."""
    return [part.by_name(k) for k in np.array([*map(coefficients_of, part.instances)], float).T]


def full_loss_kw(part: Part, p_kw: Any, q_kvar: Any, rating_kva: Any) -> Variable | float:
    """The loss of converters that would feed in `p_kw` without it. Their terminals have `p_kw` less the loss.

    It also keeps the terminals of those that lose anything within `rating_kva`.
    """
    k0, k1, k2 = coefficients(part)
    if not (k0 + k1 + k2).any():
        return 0.0
    over = ["name", "period", "step", *([p_kw.indexes["phase"]] if "phase" in p_kw.dims else [])]
    loss = part.variable("converter_loss_kw", over=over)
    terminals = [p_kw - loss, q_kvar]
    apparent = _held_where(part, "converter_kva", k1 > 0, over)
    squared = _held_where(part, "converter_squared_kva", k2 > 0, over)  # |S|² / R
    total = rating_kva * k0
    if apparent is not None:
        _cone(part, "converter_current", k1 > 0, terminals, equals=apparent)
        part.constrain("most_converter_kva", apparent <= rating_kva)
        total = total + apparent * k1
    if squared is not None:
        _square(part, k2 > 0, terminals, squared, rating_kva)
        part.constrain("most_converter_squared_kva", squared <= rating_kva)
        total = total + squared * k2
    _cone(part, "converter_rating", (k0 > 0) & (k1 + k2 == 0), terminals, at_most=rating_kva)
    part.constrain("converter_loss", loss == total)
    part.loss_kw = 1 * loss
    return loss


def reactive_loss_kw(
    part: Part, p_kw: LinearExpression, size_kw: LinearExpression, q_kvar: Variable, rating_kva: DataArray
) -> LinearExpression | float:
    """What reactive power adds to the loss of inverters that feed in `p_kw`, whose magnitude is `size_kw`.

    k1 (|S| - |P|) + k2 Q² / R
    """
    _, k1, k2 = (k * part["reactive"] * (rating_kva > 0) for k in coefficients(part))
    terms, over = [], ["name", "period", "step"]
    if (added := _held_where(part, "converter_added_kva", k1 > 0, over, rating_kva)) is not None:
        _cone(part, "converter_current", k1 > 0, [p_kw, q_kvar], equals=size_kw + added)
        terms.append(added * k1)
    if (squared := _held_where(part, "converter_squared_kvar", k2 > 0, over, rating_kva)) is not None:
        _square(part, k2 > 0, [q_kvar], squared, rating_kva)
        terms.append(squared * k2)
    if not terms:
        return 0.0
    part.loss_kw = sum(terms[1:], terms[0])
    return part.loss_kw


def _held_where(
    part: Part, name: str, is_used: DataArray, over: Sequence[Any], most: DataArray | float = np.inf
) -> Variable | None:
    """A variable that is zero for the instances that do not use it. None if none does."""
    if not is_used.any():
        return None
    lower, upper = (part.by_name(np.where(is_used, bound, 0.0)) for bound in (-np.inf, most))
    return part.variable(name, lower, upper, over=over)


def _square(part: Part, where: DataArray, terms: Sequence[Any], squared: Variable, rating_kva: Any) -> None:
    """squared R = |terms|², as a rotated cone."""
    sides = [*(2 * term for term in terms), squared - rating_kva]
    _cone(part, "converter_resistance", where, sides, equals=squared + rating_kva)


def _cone(part: Part, name: str, where: DataArray, terms: Sequence[Any], **bound: Any) -> None:
    if where.any():
        names = part.names[where.values]
        part.cone(
            name,
            [term.sel(name=names) for term in terms],
            **{relation: own.sel(name=names) for relation, own in bound.items()},
        )
