"""CasADi functions that work in place on NumPy arrays: an ordinary call costs more than a control step."""

from collections.abc import Sequence

import casadi
import numpy as np


class InPlace:
    """Write to `inputs`, call `run()`, read `outputs`: the arguments' nonzeros, flat and by column.

    Functions that are given the same contiguous arrays pass data to each other with no copy.
    """

    def __init__(
        self,
        function: casadi.Function,
        inputs: Sequence[np.ndarray] = (),
        outputs: Sequence[np.ndarray] = (),
    ) -> None:
        self.inputs: list[np.ndarray] = list(inputs) or [
            np.zeros(function.nnz_in(i)) for i in range(function.n_in())
        ]
        self.outputs: list[np.ndarray] = list(outputs) or [
            np.zeros(function.nnz_out(i)) for i in range(function.n_out())
        ]
        self._buffer, self.run = function.buffer()
        for i, array in enumerate(self.inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self.outputs):
            self._buffer.set_res(i, array.data)
        # `run` holds only raw pointers. This keeps their targets alive if it outlives the object.
        self.run.targets = self._buffer, *self.inputs, *self.outputs

    def stats(self) -> dict:
        """Return a solver's statistics of its last run."""
        return self._buffer.stats()


def dense_function(name: str, inputs: list[casadi.SX], outputs: list[casadi.SX]) -> casadi.Function:
    """Build a function with dense outputs, in which equal subexpressions are evaluated once."""
    return casadi.Function(name, inputs, [casadi.densify(casadi.SX(out)) for out in outputs], {"cse": True})
