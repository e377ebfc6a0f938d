"""The P and Q that the engine's PV system gives for the power of its panels."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gridstow.files.networks.opendss.circuit import Circuit


def kvar_per_kw(circuit: Circuit) -> float:
    """At the power factor of the active element."""
    factor = circuit.value("pf")
    if not 0 < abs(factor) <= 1:
        raise circuit.fault(f"has pf={factor:g}. Give a power factor from -1 to 1, but not 0, or give kvar")
    return math.tan(math.acos(factor))


def inverter_power(
    circuit: Circuit,
    panel_kw: np.ndarray,
    efficiency: Callable[[float | np.ndarray], np.ndarray],
    fixed_kvar: float | None,
    was_on: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """kW and kvar of the active PV system at each step. `efficiency` goes by the share of its rating.

    Without `fixed_kvar` it keeps its power factor. `was_on` is its state before the first step.
    """
    rating, pmpp = circuit.value("kva"), circuit.value("pmpp")
    cut_in, cut_out = (circuit.value(key) / 100 * rating for key in ("%cutin", "%cutout"))
    no_vars, full_vars = (circuit.value(key) / 100 * pmpp for key in ("%pminnovars", "%pminkvarmax"))
    keeps_ratio, has_fixed_q = circuit.flag("pfpriority"), fixed_kvar is not None

    is_on = _held(panel_kw >= cut_out, (panel_kw < cut_out) | (panel_kw >= cut_in), was_on)
    p = np.minimum(panel_kw * efficiency(panel_kw / rating) * is_on, circuit.value("%pmpp") / 100 * pmpp)
    asked = np.full(len(p), fixed_kvar) if has_fixed_q else p * kvar_per_kw(circuit)
    feeds, absorbs = circuit.value("kvarmax"), circuit.value("kvarmaxabs")
    most = np.where(asked > 0, feeds, absorbs)

    # Under a power factor, the engine goes to the limit of its own sign once it passes either limit.
    is_ramping = np.abs(p) < full_vars
    is_limited = ~is_ramping & (np.abs(asked) > (most if has_fixed_q else min(feeds, absorbs)))
    q = np.where(is_limited, np.sign(asked) * most, asked)
    is_low = np.abs(p) < cut_out * efficiency(cut_out / rating)
    ramp = most * np.abs(p) / (full_vars or 1)
    q = np.where(is_ramping & ~is_low, q.clip(-ramp, ramp), q)
    is_silent = (np.abs(p) < no_vars) | (~is_on & circuit.flag("varfollowinverter"))
    q = np.where(is_silent, 0, q)
    if has_fixed_q:
        # Below the ramp's start it keeps the reactive power that it last had.
        is_set = is_silent | ~(is_ramping & is_low)
        q = _held(q, is_set, circuit.api.PVSystems.kvar)
    if keeps_ratio:
        p = p * np.divide(q, asked, out=np.ones(len(p)), where=is_limited & ~is_silent)
        share = rating / np.maximum(np.hypot(p, q), rating)
        return share * p, share * q
    q = q.clip(-rating, rating)
    if circuit.flag("wattpriority"):
        p = np.minimum(p, rating)
        return p, np.sign(q) * np.minimum(np.abs(q), np.sqrt(rating**2 - p**2))
    return np.minimum(p, np.sqrt(rating**2 - q**2)), q


def _held(values: np.ndarray, is_set: np.ndarray, before: float) -> np.ndarray:
    """Each step's value, or where it is not set the last that was."""
    last = np.maximum.accumulate(np.where(is_set, np.arange(len(values)), -1))
    return np.where(last < 0, before, values[last])
