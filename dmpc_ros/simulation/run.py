"""One closed loop: sample, command, hold, integrate."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.certificate import Certificate
from dmpc_ros.control import Controller
from dmpc_ros.errors import InputError
from dmpc_ros.simulation.disturbances import make_disturbance
from dmpc_ros.simulation.flight import Decision, Flight, Law
from dmpc_ros.simulation.plant import Plant
from dmpc_ros.simulation.scenario import Scenario, initial_state
from dmpc_ros.simulation.sensors import SensorErrors
from dmpc_ros.simulation.trajectory import Trajectory


class _Loop:
    """The plant and controller of any problem. A spacecraft has a Flight instead."""

    finished = False

    def __init__(self, certificate: Certificate, scenario: Scenario, law: Law | None) -> None:
        wheels = scenario.wheel_momentum is not None or scenario.momentum_share is not None
        pointing = scenario.targets or scenario.directions or scenario.until_arrival
        if wheels or pointing or scenario.sensors != SensorErrors() or np.any(scenario.inertia_error):
            raise InputError(
                "targets, cones, wheels, sensor errors and inertia error need a spacecraft; "
                "this is a custom problem"
            )
        self.plant = Plant(certificate.problem, substeps=scenario.substeps)
        self.controller = Controller(certificate, solver=scenario.solver)
        self._law = law

    def reset(self, seed: int, start: np.ndarray) -> None:
        self.plant.reset(start)
        self.controller.reset()

    def decide(self, sample: int) -> Decision:
        if self._law:
            decision = self._law(self.plant.state), "external", False
        else:
            command = self.controller.step(self.plant.state)
            decision = command.torque, command.mode, command.barrier_active
        self.plant.command(decision[0])
        return decision

    def record(self, memory: np.ndarray, sample: np.ndarray) -> dict[str, Any]:
        return {"state": memory, "governed_state": memory}


class Simulator:
    """A closed loop that is built once and flown from many seeds. `law` replaces the certified controller."""

    def __init__(self, certificate: Certificate, scenario: Scenario, law: Law | None = None) -> None:
        self.certificate, self.scenario = certificate, scenario
        self._periods = scenario.periods(certificate.problem)
        loop = Flight if certificate.problem.is_spacecraft else _Loop
        self._loop: _Loop | Flight = loop(certificate, scenario, law)

    @property
    def controller(self) -> Any:
        """The controller that flies. It may be replaced by anything with the same methods."""
        return self._loop.controller

    @controller.setter
    def controller(self, controller: Any) -> None:
        self._loop.controller = controller

    @np.errstate(over="ignore", invalid="ignore")  # a run may diverge, and is then recorded as it is
    def run(self, seed: int = 0) -> Trajectory:
        """Fly one run, which depends on the seed and not on earlier runs."""
        certificate, scenario, loop = self.certificate, self.scenario, self._loop
        start = scenario.initial_state
        if start is None:
            start = initial_state(certificate, seed, start=scenario.start)
        loop.reset(seed, np.asarray(start, dtype=float))
        memory, disturbances, torques, modes, active = self._fly(seed)

        sample, rates = np.arange(len(memory)) // scenario.substeps, certificate.problem.rate_states
        fields = loop.record(memory, sample)
        judged = fields["governed_state"].copy()
        judged[:, rates] = fields["state"][:, rates]
        return Trajectory(
            time=np.arange(len(memory)) * loop.plant.step,
            torque=torques[sample],
            disturbance=disturbances,
            barrier=certificate.barrier(judged),
            value=certificate.value(fields["governed_state"]),
            mode=modes[sample],
            barrier_active=active[sample],
            substeps=scenario.substeps,
            **fields,
        )

    def _fly(self, seed: int) -> tuple[np.ndarray, ...]:
        """Return the plant's memory and the disturbance by row, and the controller's decisions by sample."""
        problem, scenario, loop, plant = self.certificate.problem, self.scenario, self._loop, self._loop.plant
        disturbance = make_disturbance(
            scenario.disturbance,
            self.certificate,
            seed,
            scale=scenario.disturbance_scale,
            until=scenario.disturbance_until,
        )
        substeps, watched = scenario.substeps, plant.watched
        rows = self._periods * substeps + 1
        memory, disturbances = np.empty((rows, len(watched))), np.empty((rows, problem.n_disturbances))
        torques = np.empty((self._periods + 1, problem.n_inputs))
        modes, active = [], []
        for row in range(rows):
            if row % substeps == 0:
                torques[row // substeps], mode, binding = loop.decide(row // substeps)
                modes.append(mode)
                active.append(binding)
            memory[row] = watched
            disturbances[row] = w = disturbance(plant)
            if loop.finished:
                memory, disturbances = memory[: row + 1].copy(), disturbances[: row + 1].copy()
                break
            plant.advance(w)
        return memory, disturbances, torques, np.array(modes), np.array(active)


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
