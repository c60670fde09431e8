"""One closed loop: sample, command, hold, integrate."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.certificate import Certificate
from dmpc_ros.control import AttitudeController, Controller
from dmpc_ros.control.supervision.inputs import default_timeout
from dmpc_ros.errors import InputError
from dmpc_ros.simulation.disturbances import make_disturbance
from dmpc_ros.simulation.plant import IDENTITY, Plant, RigidBody, body_state
from dmpc_ros.simulation.scenario import Scenario, initial_state
from dmpc_ros.simulation.sensors import SensorErrors, Sensors
from dmpc_ros.simulation.trajectory import Trajectory

Law = Callable[[np.ndarray], np.ndarray]
"""A controller of the caller's: from the measured state, in the problem's coordinates, to the input."""

ROUNDING = 1e-9  # s; a measurement whose age is the timeout is still used

_Decision = tuple[np.ndarray, str, bool]  # input, mode, barrier active


class _Loop:
    """The plant and controller of any problem."""

    def __init__(self, certificate: Certificate, scenario: Scenario, law: Law | None) -> None:
        if scenario.targets or scenario.sensors != SensorErrors() or np.any(scenario.inertia_error):
            raise InputError(
                "targets, sensor errors and inertia error need a spacecraft; this is a custom problem"
            )
        self.plant = Plant(certificate.problem, substeps=scenario.substeps)
        self._controller = Controller(certificate, solver=scenario.solver)
        self._law = law

    def reset(self, seed: int) -> None:
        self._controller.reset()

    def decide(self) -> _Decision:
        if self._law:
            return self._law(self.plant.state), "external", False
        command = self._controller.step(self.plant.state)
        return command.torque, command.mode, command.barrier_active

    def states(self, coordinates: np.ndarray, sample: np.ndarray) -> dict[str, np.ndarray]:
        return {"state": coordinates, "governed_state": coordinates}


class _SpacecraftLoop:
    """A rigid body, its sensors and its targets, under the controller that the ROS node runs."""

    def __init__(self, certificate: Certificate, scenario: Scenario, law: Law | None) -> None:
        self.plant = RigidBody(
            certificate.problem, substeps=scenario.substeps, inertia_error=scenario.inertia_error
        )
        self._controller = AttitudeController(certificate, solver=scenario.solver)
        self._law, self._errors = law, scenario.sensors
        self._timeout = scenario.sensors.timeout or default_timeout(certificate.problem.period)
        self._schedule = sorted(((time, _unit(q)) for time, q in scenario.targets), key=lambda pair: -pair[0])
        self._governed = certificate.problem.has_attitude and law is None

    def reset(self, seed: int) -> None:
        self._controller.reset()
        self._sensors = None if self._errors == SensorErrors() else Sensors(self._errors, seed)
        self._pending = list(self._schedule)
        self._targets: list[np.ndarray] = []
        self._references: list[np.ndarray] = []
        # Perfect sensors are views of the plant's own coordinates.
        self._seen = None if self._sensors else (self.plant.coordinates[3:], self.plant.coordinates[:3])
        self._newest, self._taken = self._seen, 0.0

    def _measure(self, sensors: Sensors) -> None:
        """See the newest measurement that has arrived, unless it is too old, as the ROS node does."""
        plant = self.plant
        if measured := sensors.measure(plant.time, plant.attitude, plant.rate):
            self._newest, self._taken = measured, max(0.0, plant.time - self._errors.latency)
        self._seen = self._newest if plant.time - self._taken <= self._timeout + ROUNDING else None

    def decide(self) -> _Decision:
        plant = self.plant
        while self._pending and self._pending[-1][0] <= plant.time + plant.step / 2:
            plant.target = self._pending.pop()[1]
        if self._sensors:
            self._measure(self._sensors)
        reference = plant.target
        if self._seen is None:
            decision = np.zeros(3), "fault", False
        elif self._law:
            attitude, rate = self._seen
            decision = (
                self._law(body_state(plant.problem, attitude, rate.copy(), plant.target)),
                "external",
                False,
            )
        else:
            command = self._controller.step(*self._seen, plant.target)
            decision = command.torque, command.mode, command.barrier_active
            if self._governed:
                reference = self._controller.reference
        self._targets.append(plant.target)
        self._references.append(reference)
        return decision

    def states(self, coordinates: np.ndarray, sample: np.ndarray) -> dict[str, np.ndarray]:
        problem, rate, attitude = self.plant.problem, coordinates[:, :3], coordinates[:, 3:]
        if not problem.has_attitude:
            return {"state": rate, "governed_state": rate, "attitude": attitude}
        return {
            "state": body_state(problem, attitude, rate, np.array(self._targets)[sample]),
            "governed_state": body_state(problem, attitude, rate, np.array(self._references)[sample]),
            "attitude": attitude,
        }


def _unit(quaternion: ArrayLike) -> np.ndarray:
    quaternion = np.asarray(quaternion, dtype=float)
    if quaternion.shape != np.shape(IDENTITY) or not 0 < np.linalg.norm(quaternion) < np.inf:
        raise InputError(
            f"a target must be a quaternion x, y, z, w that is finite and not zero, not {quaternion}"
        )
    return quaternion / np.linalg.norm(quaternion)


class Simulator:
    """A closed loop that is built once and flown from many seeds. `law` replaces the certified controller."""

    def __init__(self, certificate: Certificate, scenario: Scenario, law: Law | None = None) -> None:
        self.certificate, self.scenario = certificate, scenario
        self._periods = scenario.periods(certificate.problem)
        loop = _Loop if not certificate.problem.is_spacecraft else _SpacecraftLoop
        self._loop: _Loop | _SpacecraftLoop = loop(certificate, scenario, law)

    @np.errstate(over="ignore", invalid="ignore")  # a run may diverge, and is then recorded as it is
    def run(self, seed: int = 0) -> Trajectory:
        """Fly one run, which depends on the seed and not on earlier runs."""
        certificate, scenario, loop, plant = self.certificate, self.scenario, self._loop, self._loop.plant
        start, substeps = scenario.initial_state, scenario.substeps
        plant.reset(initial_state(certificate, seed) if start is None else start)
        loop.reset(seed)
        disturbance = make_disturbance(
            scenario.disturbance,
            certificate,
            seed,
            scale=scenario.disturbance_scale,
            until=scenario.disturbance_until,
        )

        rows = self._periods * substeps + 1
        coordinates = np.empty((rows, len(plant.coordinates)))
        disturbances = np.empty((rows, certificate.problem.n_disturbances))
        torques = np.empty((self._periods + 1, certificate.problem.n_inputs))
        modes, active = [], []
        for row in range(rows):
            if row % substeps == 0:
                torque, mode, binding = loop.decide()
                plant.command(torque)
                torques[row // substeps] = torque
                modes.append(mode)
                active.append(binding)
            coordinates[row] = plant.coordinates
            disturbances[row] = w = disturbance(plant)
            plant.advance(w)

        sample = np.arange(rows) // substeps
        states = loop.states(coordinates, sample)
        return Trajectory(
            time=np.arange(rows) * plant.step,
            state=states["state"],
            governed_state=states["governed_state"],
            torque=torques[sample],
            disturbance=disturbances,
            barrier=certificate.barrier(states["governed_state"]),
            value=certificate.value(states["governed_state"]),
            mode=np.array(modes)[sample],
            barrier_active=np.array(active)[sample],
            attitude=states.get("attitude"),
            substeps=substeps,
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
