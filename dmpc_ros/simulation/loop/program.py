"""A loop whose period only copies numbers between machines and runs them: in C, if they are compiled."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from dmpc_ros.control.engine import Machine
from dmpc_ros.control.engine.compiled import _library as library

_SOURCE = """
#include <stdint.h>

typedef struct { intptr_t address, row, entry; } place;
typedef struct { intptr_t count, at_samples, multiplies, function, argument; place from, to; } move;

void run(const move *moves, intptr_t count, intptr_t first, intptr_t last, intptr_t substeps)
{
    for (intptr_t row = first; row < last; ++row) {
        const intptr_t sample = row / substeps;
        for (const move *m = moves; m < moves + count; ++m) {
            const intptr_t index = m->at_samples ? sample : row;
            intptr_t from = m->from.address + index * m->from.row, to = m->to.address + index * m->to.row;
            if (m->at_samples && row != sample * substeps) continue;
            for (intptr_t i = 0; i < m->count; ++i, from += m->from.entry, to += m->to.entry)
                *(double *)to = m->multiplies ? *(double *)to * *(double *)from : *(double *)from;
            if (m->function) ((void (*)(void *))m->function)((void *)m->argument);
        }
    }
}
"""


@cache
def _driver() -> Any:
    run = library(_SOURCE).run
    run.argtypes, run.restype = [ctypes.c_void_p, *[ctypes.c_ssize_t] * 4], None
    return run


class Program:
    """A list of moves that is carried out for each row. Those `at_samples` are left out between samples."""

    def __init__(self, rows: int, substeps: int, compiled: bool = True) -> None:
        self._rows, self._substeps, self._compiled = rows, substeps, compiled
        self._moves: list[list[int]] = []
        self._kept: list[object] = []  # the moves hold only raw pointers
        self._acts: list[tuple[bool, Callable[[int], object]]] = []  # the same moves, for Python

    def copy(
        self, source: np.ndarray, place: np.ndarray, at_samples: bool = False, multiply: bool = False
    ) -> None:
        """Each side is a vector of floats, or a table with one for each row or sample."""
        length = (self._rows - 1) // self._substeps + 1 if at_samples else self._rows
        move = [source.shape[-1], at_samples, multiply, 0, 0]
        for array in (source, place):
            if array.dtype != float or array.shape not in {(move[0],), (length, move[0])}:
                raise ValueError(
                    f"a move needs {move[0]} floats, or {length} rows of them, not {array.shape}"
                )
            move += [array.ctypes.data, *(0, *array.strides)[-2:]]
        self._moves.append(move)
        self._kept += source, place
        self._acts.append((at_samples, _copier(source, place, multiply)))

    def call(self, machine: Machine, at_samples: bool = False) -> None:
        """Run a machine."""
        run: Any = machine.run
        if not self._compiled:
            return self._acts.append((at_samples, lambda _: run()))
        function = ctypes.cast(run.func, ctypes.c_void_p).value or 0
        self._moves.append([0, at_samples, 0, function, ctypes.addressof(run.args[0]), *[0] * 6])
        self._kept.append(machine)

    def run(self, first: int, last: int) -> None:
        """Carry out the rows from `first` up to `last`."""
        first, last = max(first, 0), min(last, self._rows)
        if self._compiled:
            moves = np.array(self._moves, dtype=np.intp)
            return _driver()(moves.ctypes.data, len(moves), first, last, self._substeps)
        for row in range(first, last):
            sample, between = divmod(row, self._substeps)
            for at_samples, act in self._acts:
                if not at_samples:
                    act(row)
                elif not between:
                    act(sample)


def _copier(source: np.ndarray, place: np.ndarray, multiply: bool) -> Callable[[int], None]:
    """Return what carries out one move for the row or sample of this number."""
    reads, writes = source.ndim > 1, place.ndim > 1

    def copy(index: int) -> None:
        where, values = index if writes else ..., source[index] if reads else source
        place[where] = place[where] * values if multiply else values

    return copy
