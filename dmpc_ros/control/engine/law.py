"""A law with memory, over named vectors, and the machine that runs it in Python."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.control.in_place import InPlace, dense_function

Values = dict[str, casadi.SX]


@dataclass(frozen=True, eq=False)
class Law:
    """`update(memory, given)` returns the entries of the memory that change, and the outputs."""

    memory: Mapping[str, ArrayLike]  # initial values
    inputs: Mapping[str, int]  # lengths
    update: Callable[[Values, Values], tuple[Mapping[str, Any], Mapping[str, Any]]]

    @cached_property
    def initial(self) -> np.ndarray:
        """The memory at the start, flat."""
        return np.concatenate([np.zeros(0), *map(np.ravel, self.memory.values())])

    @cached_property
    def function(self) -> casadi.Function:
        """(memory, inputs) -> (memory, outputs), all flat."""
        return self._traced[0]

    @property
    def lengths(self) -> dict[str, int]:
        """The length of each entry of the memory."""
        return {name: np.size(value) for name, value in self.memory.items()}

    @property
    def outputs(self) -> dict[str, int]:
        """The length of each output."""
        return self._traced[1]

    @cached_property
    def _traced(self) -> tuple[casadi.Function, dict[str, int]]:
        flat = [casadi.SX.sym("memory", len(self.initial)), casadi.SX.sym("given", sum(self.inputs.values()))]
        memory, given = named(flat[0], self.lengths), named(flat[1], self.inputs)
        changed, results = self.update(dict(memory), given)
        after, outputs = _columns({**memory, **changed}), _columns(results)
        if wrong := [name for name, value in after.items() if value.numel() != self.lengths.get(name)]:
            raise ValueError(f"the memory has no entries of these names and lengths: {wrong}")
        columns = [casadi.vertcat(casadi.SX(0, 1), *part.values()) for part in (after, outputs)]
        return dense_function("law", flat, columns), {name: value.numel() for name, value in outputs.items()}


class Machine:
    """Write to `input[name]`, call `run()`, read `output[name]`. They are views of `inputs` and `outputs`."""

    run: Callable[[], object]

    def __init__(self, law: Law) -> None:
        self.law = law
        self.state = law.initial.copy()
        self.inputs, self.outputs = (np.zeros(sum(part.values())) for part in (law.inputs, law.outputs))
        self.memory: dict[str, np.ndarray] = named(self.state, law.lengths)
        self.input: dict[str, np.ndarray] = named(self.inputs, law.inputs)
        self.output: dict[str, np.ndarray] = named(self.outputs, law.outputs)
        self.run = self._runner()

    def reset(self) -> None:
        """Return the memory to its initial values."""
        self.state[:] = self.law.initial

    def _runner(self) -> Callable[[], object]:
        function = self.law.function
        if len(self.state):  # SX would overwrite memory that it has yet to read. MX works on a copy.
            given = function.mx_in()
            function = casadi.Function("law", given, function.call(given, False, True))
        return InPlace(function, [self.state, self.inputs], [self.state, self.outputs]).run


def named(flat: Any, lengths: Mapping[str, int]) -> dict[str, Any]:
    """Cut a flat array or SX column into consecutive named parts."""
    ends = list(accumulate(lengths.values(), initial=0))
    parts = casadi.vertsplit(flat, ends) if isinstance(flat, casadi.SX) else np.split(flat, ends[1:])
    return dict(zip(lengths, parts))


def _columns(values: Mapping[str, Any]) -> Values:
    return {
        name: casadi.vec(casadi.SX(casadi.vertcat(*value) if isinstance(value, list | tuple) else value))
        for name, value in values.items()
    }
