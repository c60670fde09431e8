"""Named vectors laid end to end, so that Python and a CasADi function share them with no copy."""

import casadi
import numpy as np


class Packed:
    """`array` holds the numbers and `symbol` stands for them; `views` and `symbols` are their parts."""

    def __init__(self, **sizes: int) -> None:
        ends = np.cumsum([0, *sizes.values()]).tolist()
        self.array, self.symbol = np.zeros(ends[-1]), casadi.SX.sym("packed", ends[-1])
        self.views = dict(zip(sizes, np.split(self.array, ends[1:-1]), strict=True))
        self.symbols = dict(zip(sizes, casadi.vertsplit(self.symbol, ends), strict=True))

    def join(self, **parts: casadi.SX) -> casadi.SX:
        """Return `symbol` with some parts replaced."""
        return casadi.vertcat(*(self.symbols | parts).values())
