"""One control step for any certified system: from a state to an input that is safe to hold."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.command import CERTIFIED, RECOVERY, Command, fault
from dmpc_ros.control.in_place import InPlace
from dmpc_ros.control.step.exact import ACTIVE, Solver, exact_solver
from dmpc_ros.control.step.osqp_solver import Osqp
from dmpc_ros.control.step.qp import QP
from dmpc_ros.control.step.recovery import feedback_law, recovery_law
from dmpc_ros.control.step.terms import qp_terms
from dmpc_ros.errors import InputError

SOLVERS = ("osqp", "exact")
OUTSIDE = "the state is outside the certified set"
LARGEST_NOMINAL = 1e12  # in input limits; a nominal input is shrunk to this so that the QP cannot overflow

_new = tuple.__new__  # builds a Command in half the time of its constructor


class Controller:
    """Solves the paper's robust QP at each state:

        min u'Ru + grad V g u   s.t.   H u <= rho,   grad h (f0 + g u) + delta + nu <= -a h

    `solver` is "osqp", whose answer is checked and replaced by the exact one if it is wrong, or "exact".
    The certificate is taken as it is: `dmpc_ros.certificate.require_proof` proves it. One controller serves
    one thread.
    """

    def __init__(self, certificate: Certificate, solver: str = "osqp") -> None:
        self.certificate, self.solver = certificate, str(solver).strip().lower()
        if self.solver not in SOLVERS:
            raise InputError(f"solver must be {' or '.join(SOLVERS)}, not {solver!r}")
        self._qp = QP.of(certificate)
        self._terms = InPlace(qp_terms(certificate).tabulated())
        (self._state,), (self._data, self._summary) = self._terms.inputs, self._terms.outputs
        self._recovery = InPlace(recovery_law(certificate), [self._state])
        self._feedback = InPlace(feedback_law(certificate), [self._state])
        self._solvers = self._build(self._qp)

    def _build(self, qp: QP) -> list[Solver]:
        """Return the solvers to try, in order."""
        exact = exact_solver(qp, self._data)
        return [Osqp(qp, self._data), exact] if self.solver == "osqp" else [exact]

    @cached_property
    def _filters(self) -> list[Solver]:
        return self._build(replace(self._qp, weights=np.eye(self._qp.size)))

    def reset(self) -> None:
        """Forget the past, so that the next steps repeat a new controller's bit for bit."""
        for solver in self._solvers:
            solver.reset()
        vars(self).pop("_filters", None)

    def step(self, x: ArrayLike, nominal: ArrayLike | None = None) -> Command:
        """Return the command for the state `x`, in SI units.

        With `nominal`, another controller's input, act as a safety filter: return the input nearest to it,
        in the Euclidean norm, that meets the QP's constraints.
        """
        write(self._state, x, "the state")
        self._terms.run()
        inside, barrier, value = self._summary.tolist()
        if not inside:
            return self._recover(OUTSIDE)
        solvers, reason = (self._solvers, "") if nominal is None else self._aim_at(nominal)
        for solver in solvers:
            solver.solve()
            if outcome := solver.outcome[0]:
                return _new(
                    Command, (solver.torque.copy(), CERTIFIED, reason, barrier, value, outcome == ACTIVE)
                )
            reason = "OSQP gave no answer that passed the check; this is the exact solver's"
        return self._apply(self._feedback, "the QP has no solution; this is the polynomial law's input")

    def recover(self, x: ArrayLike, reason: str) -> Command:
        """Return the recovery law's command, whether or not `x` is in the certified set."""
        write(self._state, x, "the state")
        self._terms.run()
        return self._recover(reason)

    def _recover(self, reason: str) -> Command:
        if not np.isfinite(self._state).all():
            return fault(self._qp.size, "the state is not finite")
        return self._apply(self._recovery, reason)

    def _apply(self, law: InPlace, reason: str) -> Command:
        law.run()
        _, barrier, value = self._summary.tolist()
        return Command(law.outputs[0].copy(), RECOVERY, reason, barrier, value, False)

    def _aim_at(self, nominal: ArrayLike) -> tuple[list[Solver], str]:
        """Make `nominal` the QP's centre, unless it is unusable."""
        centre, largest = np.empty(self._qp.size), LARGEST_NOMINAL * self._qp.limits.max()
        write(centre, nominal, "the nominal input")
        size = np.abs(centre).max()
        if not size < np.inf:
            return self._solvers, "the nominal input is not finite; this is the controller's own"
        self._data[: len(centre)] = centre if size <= largest else centre / size * largest
        return self._filters, ""


def write(array: np.ndarray, values: Any, name: str) -> None:
    """Copy a user's vector into `array`, refusing one of another length."""
    try:
        if len(values) == len(array) and type(values) is not str:
            array[...] = values
            return
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be a flat sequence of {len(array)} numbers, not {values!r}")
