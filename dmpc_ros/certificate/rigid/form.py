"""A convex limit on the rates, in exact arithmetic."""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
from flint import fmpq, fmpq_mat

from dmpc_ros.certificate.gram import NotProvedError
from dmpc_ros.certificate.rigid.body import Bounds, exact, root


class Form:
    """h(w) = b . w - 1, or w' E w - 1 with E positive semidefinite, from its terms in the state."""

    def __init__(self, terms: Iterable[tuple[Sequence[int], fmpq]]) -> None:
        self.b, self.E, constant = exact(np.zeros(3)), exact(np.zeros((3, 3))), fmpq(0)
        for powers, coefficient in terms:
            axes = [axis for axis, power in enumerate(powers) for _ in range(int(power))]
            if len(axes) > 2 or max(axes, default=0) > 2:
                raise NotProvedError("a limit or a barrier is not linear or quadratic in the rates alone")
            if len(axes) == 2:
                self.E[axes[0], axes[1]] += coefficient / 2
                self.E[axes[1], axes[0]] += coefficient / 2
            elif axes:
                self.b[axes[0]] = coefficient
            else:
                constant = coefficient
        self.axes = [i for i in range(3) if self.b[i] != 0 or self.E[i, i] != 0]
        self.degree = 2 if any(entry != 0 for entry in self.E.flat) else 1
        minors = [self.E[np.ix_(rows, rows)] for size in (1, 2, 3) for rows in combinations(range(3), size)]
        convex = all(fmpq_mat(minor.tolist()).det() >= 0 for minor in minors)
        if constant != -1 or not convex or not self.axes or (self.degree == 2 and any(self.b != 0)):
            raise NotProvedError("a limit or a barrier is not a plane, or a convex quadric about the origin")

    def swing(self, change: Bounds, level: fmpq) -> fmpq:
        """Bound grad h . x, for |x| <= change on each axis, wherever h <= level."""
        change = change[:3]
        return abs(self.b) @ change + 2 * root((1 + level) * (change @ abs(self.E) @ change))

    def bend(self, move: Bounds, change: Bounds) -> fmpq:
        """Bound how much grad h . x, for |x| <= change, differs between two rates within `move`."""
        return 2 * (move[:3] @ abs(self.E) @ change[:3])

    def above(self, other: "Form", level: fmpq, rates: Bounds) -> fmpq:
        """Bound this h where the other's is at most `level`, and the rates are within `rates`."""
        own, theirs = (np.append(form.b, form.E) for form in (self, other))
        lead = abs(theirs).argmax()
        ratio = max(own[lead] / theirs[lead], fmpq(0))
        return ratio * (1 + level) + abs(own - ratio * theirs) @ np.append(rates, np.outer(rates, rates)) - 1
