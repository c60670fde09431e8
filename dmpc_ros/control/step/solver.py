"""The QP of a certificate, for any centre, by any of the solvers, as a part of a law."""

from typing import Any, NamedTuple

import casadi

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.engine import Law, Machine, Values, when
from dmpc_ros.control.engine.compiled import Compiled
from dmpc_ros.control.step import exact, terms
from dmpc_ros.control.step.osqp_solver import Osqp
from dmpc_ros.control.step.qp import QP, Answer
from dmpc_ros.control.step.recovery import witness_torque
from dmpc_ros.errors import InputError

SOLVERS = ("osqp", "exact")  # those that run anywhere
ALL_SOLVERS = (*SOLVERS, "compiled")  # the last needs a C compiler
LARGEST_NOMINAL = 1e12  # in input limits; a nominal input is shrunk to this so that the QP cannot overflow


class Solution(NamedTuple):
    torque: casadi.SX  # within the input limits
    solved: casadi.SX  # if not, the torque is the witness's
    active: casadi.SX  # whether a barrier's row shaped it
    replaced: casadi.SX  # whether OSQP's answer failed the check, and this is the exact solver's
    memory: Values


class Attempt(NamedTuple):
    """The chosen solver's own answer. It is the solution, if it is `solved`."""

    answer: Answer
    memory: Values
    wanted: Any
    given: tuple


class Solver:
    """A law takes `memory` into its own, calls `solve` once, and is run by `machine`."""

    def __init__(self, certificate: Certificate, name: str = "osqp") -> None:
        self.certificate, self.name = certificate, str(name).strip().lower()
        if self.name not in ALL_SOLVERS:
            raise InputError(f"solver must be {', '.join(SOLVERS)} or compiled, not {name!r}")
        self.qp, self._osqp = QP.of(certificate), None
        if self.name == "osqp":
            x = casadi.SX.sym("x", certificate.problem.n_states)
            self._osqp = Osqp(self.qp, terms.rows(certificate, x))
        self.memory: dict[str, Any] = self._osqp.memory if self._osqp else {}

    def solve(self, *arguments: Any) -> Solution:
        """Return the solution for the arguments of `attempt`."""
        return self.finish(self.attempt(*arguments))

    def attempt(
        self,
        memory: Values,
        x: casadi.SX,
        centre: casadi.SX,
        momentum: Any = 0,
        filtering: Any = 0,
        wanted: Any = 1,
    ) -> Attempt:
        """Seek the torque nearest to `centre` that the limits and the barriers allow at `x`.

        Nearest is in the certificate's weights, or in the Euclidean norm where `filtering` is set. Unless
        `wanted`, the arguments may be anything and the result means nothing: that is cheaper than a branch.
        """
        rows, filtering = terms.rows(self.certificate, x, momentum), casadi.SX(filtering)
        share = casadi.fmin(LARGEST_NOMINAL * self.qp.limits.max() / casadi.norm_inf(centre), 1)
        data = centre if filtering.is_zero() else share * centre, rows, filtering
        if self._osqp:
            return Attempt(*self._osqp.solve(memory, *data, wanted), wanted, (x, momentum, data))
        return Attempt(exact.solve(self.qp, *data), {}, wanted, (x, momentum, data))

    def finish(self, attempt: Attempt) -> Solution:
        """Replace an answer that failed: OSQP's by the exact one, and that by the witness."""
        failed = casadi.logic_and(attempt.wanted, casadi.logic_not(attempt.answer.solved))
        rescue, replaced = (self._exact, failed) if self._osqp else (self._witness, casadi.SX(0))
        torque, solved, active = when(failed, rescue, attempt.given, attempt.answer)
        return Solution(torque, solved, active, replaced, attempt.memory)

    def _exact(self, x: casadi.SX, momentum: Any, data: tuple) -> Answer:
        answer = exact.solve(self.qp, *data)
        return when(casadi.logic_not(answer.solved), self._witness, (x, momentum, data), answer)

    def _witness(self, x: casadi.SX, momentum: Any, _: tuple) -> Answer:
        return Answer(witness_torque(self.certificate, x, momentum), 0, 0)

    def machine(self, law: Law) -> Machine:
        """Return what runs a law that uses this solver."""
        machine = Compiled(law) if self.name == "compiled" else Machine(law)
        if self._osqp:
            self._osqp.guard(machine)
        return machine
