"""An AC power flow by modified nodal analysis, which shares no code or method with the framework's sweep."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridstow.grid.network import Network

_KVA = 1000.0
_ROUNDS = 100


class NodalFlow(NamedTuple):
    """Buses and branches are in the order of the network, and come before (period, step)."""

    voltage: np.ndarray
    current_a: np.ndarray
    losses_kw: np.ndarray
    shunt_kw: np.ndarray


def nodal_flow(network: Network, fed_kva: np.ndarray) -> NodalFlow:
    """For the complex power fed into each bus, on a network with no islands and no open branches.

    Series currents are unknowns beside the voltages, so that a branch needs no impedance.
    """
    buses, count = network.buses, len(network.buses)
    index = {bus.name: i for i, bus in enumerate(buses)}
    matrix = sparse.lil_array((count + len(network.branches),) * 2, dtype=complex)
    # Resistance for a current and conductance for a voltage: either way the loss is this times a square.
    lossy, amperes = np.zeros(matrix.shape[0]), []
    for row, branch in enumerate(network.branches, count):
        start, end = index[branch.from_bus], index[branch.to_bus]
        ohms = buses[end].base_kv ** 2 * 1000 / _KVA
        amperes.append(_KVA / np.sqrt(3) / buses[end].base_kv)
        matrix[row, start] = matrix[start, row] = 1 / branch.ratio
        matrix[row, end] = matrix[end, row] = -1
        matrix[row, row] = -complex(branch.r_ohm, branch.x_ohm) / ohms
        lossy[row] = branch.r_ohm / ohms
        for at, siemens in ((start, branch.from_siemens / branch.ratio**2), (end, branch.to_siemens)):
            matrix[at, at] += siemens * ohms
            lossy[at] += siemens.real * ohms
    held = {i: bus.slack_pu for i, bus in enumerate(buses) if bus.slack_pu is not None}
    for i, bus in enumerate(buses):
        matrix[i, i] += complex(bus.shunt_kw, -bus.shunt_kvar) / _KVA
        if i in held:
            matrix[i, :] = 0
            matrix[i, i] = 1

    solve, power = splu(matrix.tocsc()).solve, fed_kva.reshape(count, -1) / _KVA
    state = np.ones((matrix.shape[0], power.shape[1]), complex)
    known = np.zeros_like(state)
    for _ in range(_ROUNDS):
        known[:count] = np.conj(power / state[:count])
        known[list(held)] = np.array(list(held.values()))[:, None]
        state = solve(known)
    size = np.abs(state).reshape(-1, *fed_kva.shape[1:])
    return NodalFlow(
        voltage=size[:count],
        current_a=size[count:] * np.reshape(amperes, (-1, 1, 1)),
        losses_kw=_KVA * np.tensordot(lossy, size**2, 1),
        shunt_kw=np.tensordot([bus.shunt_kw for bus in buses], size[:count] ** 2, 1),
    )
