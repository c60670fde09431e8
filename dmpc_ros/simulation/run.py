"""Runs of one closed loop."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.certificate import Certificate
from dmpc_ros.simulation.flight import Flight
from dmpc_ros.simulation.loop import Law, Loop
from dmpc_ros.simulation.metrics import judged_state
from dmpc_ros.simulation.scenario import Scenario, initial_state
from dmpc_ros.simulation.trajectory import Trajectory


class Simulator:
    """A closed loop that is built once and flown from many seeds. `law` replaces the certified controller."""

    def __init__(self, certificate: Certificate, scenario: Scenario, law: Law | None = None) -> None:
        self.certificate, self.scenario = certificate, scenario
        self._loop = (Flight if certificate.problem.is_spacecraft else Loop)(certificate, scenario, law)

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
        value = certificate.value(fields["governed_state"])
        return Trajectory(barrier=certificate.barrier(judged), value=value, **fields)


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
