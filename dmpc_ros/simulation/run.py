"""Runs of one closed loop."""

import math
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.certificate import Certificate
from dmpc_ros.control import engine
from dmpc_ros.control.engine import Values
from dmpc_ros.control.engine.compiled import Compiled
from dmpc_ros.simulation.loop.flight import Flight
from dmpc_ros.simulation.loop.program import Program
from dmpc_ros.simulation.loop.system import Law, Loop, table
from dmpc_ros.simulation.metrics import judged_state
from dmpc_ros.simulation.scenario import Scenario, initial_state
from dmpc_ros.simulation.trajectory import Trajectory


class Simulator:
    """A closed loop that is built once and flown from many seeds. `law` replaces the certified controller."""

    def __init__(self, certificate: Certificate, scenario: Scenario, law: Law | None = None) -> None:
        self.certificate, self.scenario = certificate, scenario
        self._loop = (Flight if certificate.problem.is_spacecraft else Loop)(certificate, scenario, law)
        self._meter = _meter(certificate) if isinstance(self._loop.plant.machine, Compiled) else None

    @property
    def controller(self) -> Any:
        """The controller that flies. It may be replaced by anything with the same methods."""
        return self._loop.controller

    @controller.setter
    def controller(self, controller: Any) -> None:
        self._loop.controller = controller

    @np.errstate(over="ignore", invalid="ignore")  # a run may diverge, and is then recorded as it is
    def run(self, seed: int = 0, start: ArrayLike | None = None) -> Trajectory:
        """Fly one run, which depends on the seed and not on earlier runs. `start` replaces the scenario's."""
        certificate, scenario, loop = self.certificate, self.scenario, self._loop
        start = scenario.initial_state if start is None else start
        if start is None:
            start = initial_state(certificate, seed, start=scenario.start)
        fields = loop.record(loop.fly(seed, np.asarray(start, dtype=float)))
        judged = judged_state(certificate.problem, fields["state"], fields["governed_state"])
        barrier, value = self._levels(judged, fields["governed_state"])
        return Trajectory(barrier=barrier, value=value, **fields)

    def _levels(self, judged: np.ndarray, governed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return h and V at each row. In NumPy they would take as long as a compiled flight."""
        if not self._meter:
            return self.certificate.barrier(judged), self.certificate.value(governed)
        program, levels = Program(len(judged), 1), table(len(judged), 2)
        program.copy(judged, self._meter.input["judged"])
        program.copy(governed, self._meter.input["governed"])
        program.call(self._meter)
        program.copy(self._meter.outputs, levels)
        program.run(0, len(judged))
        return levels[:, 0], levels[:, 1]


def _meter(certificate: Certificate) -> Compiled:
    def levels(_: Values, given: Values) -> tuple[Values, Values]:
        h, value = certificate.h.expression(given["judged"]), certificate.V.expression(given["governed"])
        size = casadi.norm_1(given["judged"])
        return {}, {"h": casadi.if_else(size < math.inf, h, math.nan), "V": value}  # fmax would hide a NaN

    return Compiled(
        engine.Law({}, dict.fromkeys(("judged", "governed"), certificate.problem.n_states), levels)
    )


def simulate(
    certificate: Certificate,
    initial_state: ArrayLike | None = None,
    *,
    seed: int = 0,
    law: Law | None = None,
    **conditions: Any,
) -> Trajectory:
    """Fly one closed-loop run of any problem. `conditions` are the fields of `Scenario`."""
    return Simulator(certificate, Scenario(initial_state, **conditions), law).run(seed)
