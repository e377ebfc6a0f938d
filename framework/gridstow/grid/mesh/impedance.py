"""The voltages that injected currents cause in a linear network."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

# Up to this many inputs, a dense product beats solving with the sparse factors.
_DENSE_INPUTS = 600
_DENSE_VALUES = 4_000_000


class Impedance:
    """Currents enter by the columns of `inputs`, and voltages are read by the rows of `outputs`.

    The `held` nodes keep their `volts`. Everything is per unit, and steps are the last axis.
    """

    def __init__(
        self,
        admittance: sparse.csr_array,
        held: np.ndarray,
        volts: np.ndarray,
        inputs: sparse.csr_array,
        outputs: sparse.csr_array,
    ) -> None:
        is_free = np.ones(admittance.shape[0])
        is_free[held] = 0
        free = sparse.diags_array(is_free)
        self._factors = splu(
            (free @ admittance @ free + sparse.diags_array(1 - is_free)).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.001,
            options={"SymmetricMode": True},
        )
        self._inputs, self._outputs = (free @ inputs).tocsr(), outputs
        source = np.zeros(len(is_free), complex)
        source[held] = volts
        self.no_load = source + self._factors.solve(-is_free * (admittance @ source))
        self.no_load_outputs = outputs @ self.no_load
        self._at_nodes = self._at_outputs = None
        if inputs.shape[1] <= _DENSE_INPUTS and np.prod(inputs.shape) <= _DENSE_VALUES:
            self._at_nodes = self.at_nodes(np.eye(inputs.shape[1], dtype=complex))
            self._at_outputs = outputs @ self._at_nodes

    def at_nodes(self, currents: np.ndarray) -> np.ndarray:
        """The rise of every node. Inputs beyond those given carry nothing."""
        if self._at_nodes is not None:
            return self._at_nodes[:, : len(currents)] @ currents
        missing = self._inputs.shape[1] - len(currents)
        injected = self._inputs @ (np.pad(currents, ((0, missing), (0, 0))) if missing else currents)
        return np.ascontiguousarray(self._factors.solve(injected))

    def at_outputs(self, currents: np.ndarray) -> np.ndarray:
        if self._at_outputs is not None:
            return self._at_outputs[:, : len(currents)] @ currents
        return self._outputs @ self.at_nodes(currents)
