"""One run of a spacecraft under the controller that the ROS node runs: what it sees, does and is asked."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.certificate import Certificate
from dmpc_ros.control import Aim, AttitudeController
from dmpc_ros.control.supervision.inputs import default_timeout
from dmpc_ros.errors import InputError
from dmpc_ros.simulation import scene
from dmpc_ros.simulation.metrics import SETTLED_ANGLE, cone_clearance
from dmpc_ros.simulation.plant import body_state
from dmpc_ros.simulation.scenario import Scenario
from dmpc_ros.simulation.sensors import SensorErrors, Sensors
from dmpc_ros.simulation.starts import stored_wheel_momentum
from dmpc_ros.simulation.uncertain import UncertainBody, make_body

Law = Callable[[np.ndarray], np.ndarray]
"""A controller of the caller's: from the measured state, in the problem's coordinates, to the input."""

Decision = tuple[np.ndarray, str, bool]  # input, mode, barrier active

ROUNDING = 1e-9  # s; a measurement whose age is the timeout is still used
LOOK_EVERY = 8  # periods between looks at the true error, once the controller has arrived


class Flight:
    """A rigid body, its sensors, its targets and its cones."""

    def __init__(self, certificate: Certificate, scenario: Scenario, law: Law | None) -> None:
        problem = self._problem = certificate.problem
        if scenario.until_arrival and not problem.has_attitude:
            raise InputError("until_arrival needs a problem whose model is attitude")
        self.plant = make_body(
            certificate, scenario.errors, substeps=scenario.substeps, inertia_error=scenario.inertia_error
        )
        self.controller: Any = None if law else AttitudeController(certificate, solver=scenario.solver)
        self._scenario, self._law = scenario, law
        self._timeout = scenario.sensors.timeout or default_timeout(problem.period)
        self._governed = problem.has_attitude and law is None
        self._moving_reference = self._governed and certificate.faces is not None
        self._tolerance = scenario.tolerance or (math.inf if self._governed else SETTLED_ANGLE)
        self._samples = scenario.periods(problem) + 1
        self._times = np.arange((self._samples - 1) * scenario.substeps + 1) * self.plant.step
        self._legs = [
            (leg, rows, leg.at(self._times[rows]))
            for leg, rows in self._spans(scene.target_legs(scenario.targets))
        ]

    def _spans(self, legs: list[scene.Leg]) -> list[tuple[scene.Leg, slice]]:
        return scene.spans(legs, len(self._times), self._scenario.substeps, self.plant.step)

    def reset(self, seed: int, start: np.ndarray) -> None:
        scenario, plant, count = self._scenario, self.plant, self._samples
        plant.draw(seed)
        plant.reset(start, scenario.wheel_momentum)
        if scenario.momentum_share is not None or (
            plant.n_wheels and scenario.initial_state is None and scenario.wheel_momentum is None
        ):
            plant.reset(start, stored_wheel_momentum(plant, plant.rate, scenario.momentum_share or 0, seed))
        if not self._law:
            self.controller.reset()
        self._place_cones(seed)
        self._sensors = None if scenario.sensors == SensorErrors() else Sensors(scenario.sensors, seed)
        self._seen: Any = plant.measure()  # views, which each step of the plant renews
        self._newest, self._taken = None, 0.0
        self._pending, self._next_leg = self._legs[::-1], 0
        self.finished = False
        self._references, self._reference_rates = np.empty((count, 4)), np.zeros((count, 3))
        self._estimates, self._wheel_torques = np.zeros((count, 3)), np.zeros((count, plant.n_wheels))
        self._arrived = np.zeros(count, bool)
        self._sensed = np.full((count, 8), np.nan) if self._sensors else None

    def _place_cones(self, seed: int) -> None:
        problem, scenario = self._problem, self._scenario
        legs = scene.direction_legs(problem, scenario.directions, scenario.errors, seed, self.plant.attitude)
        self._directions = np.empty((len(self._times), len(legs), 3))
        for number, own in enumerate(legs):
            for leg, rows in self._spans(own):
                self._directions[rows, number] = leg.at(self._times[rows])
        sampled = self._directions[:: scenario.substeps]
        self._moved = np.diff(sampled, axis=0, prepend=np.nan).any(axis=2)
        self._moved |= np.array([cone.drift > 0 for cone in problem.cones], bool)  # these must be kept fresh
        self._any_moved = self._moved.any(axis=1).tolist()

    def _ask(self, sample: int) -> None:
        """Bring the target up to date."""
        row = sample * self._scenario.substeps
        if self._pending and self._pending[-1][1].start == row:
            self._leg, self._rows, self._values = self._pending.pop()
        leg, value = self._leg, self._values[row - self._rows.start]
        self._target = value if leg.aim is None else Aim(leg.aim.axis, value)
        self._extras: dict[str, Any] = {} if leg.rate is None else {"target_rate": leg.rate}
        if self.plant.n_wheels:
            self._extras["wheel_momentum"] = self.plant.measure()[2]
        if leg.aim is None or self._law:
            self.plant.target = self._goal(sample)
        # A target that stands still needs no more work until the next one.
        still = leg.rate is None and not (leg.aim and self._law)
        self._next_leg = self._rows.stop // self._scenario.substeps if still else sample + 1

    def _goal(self, sample: int) -> np.ndarray:
        value = self._values[sample * self._scenario.substeps - self._rows.start]
        return self._leg.goals(value[None], self.plant.attitude[None])[0]

    def _sense(self, sensors: Sensors, sample: int) -> tuple[np.ndarray, np.ndarray] | None:
        """See the newest measurement that has arrived, unless it is too old, as the ROS node does."""
        time = self.plant.time
        if measured := sensors.measure(time, self._seen[0].copy(), self._seen[1]):
            self._newest, self._taken = measured, max(0.0, time - sensors.errors.latency)
        if self._newest is None or time - self._taken > self._timeout + ROUNDING:
            return None
        self._sensed[sample] = *self._newest[1], *self._newest[0], time - self._taken + self.plant.age
        return self._newest

    def decide(self, sample: int) -> Decision:
        """Give the plant its command for this period."""
        plant, controller = self.plant, self.controller
        if sample == self._next_leg:
            self._ask(sample)
        if self._any_moved[sample]:
            plant.directions[:] = self._directions[sample * self._scenario.substeps]
            for number in np.flatnonzero(self._moved[sample]) if not self._law else ():
                controller.set_direction(self._problem.cones[number].name, plant.directions[number].copy())
        seen = self._sense(self._sensors, sample) if self._sensors else self._seen
        if seen is None or self._law:
            return self._decide_without_controller(sample, seen)
        command = controller.step(seen[0], seen[1], self._target, **self._extras)
        if plant.n_wheels:
            self._wheel_torques[sample] = command.wheel_torque
            plant.command_wheels(command.wheel_torque)
        else:
            plant.command(command.torque)
        if self._problem.observer and command.disturbance is not None:
            self._estimates[sample] = command.disturbance
        if self._governed:
            self._references[sample] = controller.reference
            if self._moving_reference:
                self._reference_rates[sample] = controller.reference_rate
            if controller.arrived:
                self._arrived[sample] = True
                if self._scenario.until_arrival:
                    self._look_for_the_end(sample)
        return command.torque, command.mode, command.barrier_active

    def _decide_without_controller(self, sample: int, seen: Any) -> Decision:
        plant, wheels = self.plant, self._problem.wheels
        if seen is None or not self._law:
            decision = np.zeros(3), "fault", False
            if not self._law:
                self.controller.pause()
        else:
            state = body_state(self._problem, seen[0], seen[1].copy(), plant.target)
            decision = self._law(state), "external", False
        plant.command(decision[0])
        if wheels:
            self._wheel_torques[sample] = -wheels.allocation @ decision[0]
        self._references[sample] = plant.attitude if self._moving_reference else self._goal(sample)
        if self._scenario.until_arrival and self._law:
            self._look_for_the_end(sample)
        return decision

    def _look_for_the_end(self, sample: int) -> None:
        if not self._pending and (self._tolerance == math.inf or not sample % LOOK_EVERY):
            error = rotation.angle_from_mrp(rotation.error_mrp(self.plant.attitude, self._goal(sample)))
            self.finished = bool(error <= self._tolerance)

    def record(self, memory: np.ndarray, sample: np.ndarray) -> dict[str, Any]:
        """Return fields of the Trajectory, given the plant's memory and the last sample at each row."""
        problem, plant, count = self._problem, self.plant, len(memory)
        size, substeps = len(plant.coordinates), self._scenario.substeps
        rate, attitude = memory[:, :3], memory[:, 3:7]
        fields: dict[str, Any] = {"state": rate, "governed_state": rate, "attitude": attitude}
        fields["inertia"] = plant.inertia
        if problem.has_attitude:
            fields |= self._pointing(rate, attitude, sample)
        if problem.observer:
            fields["estimate"] = self._estimates[sample]
        if plant.n_wheels:
            fields |= {"wheel_torque": self._wheel_torques[sample], "wheel_momentum": memory[:, 7:size]}
        if problem.cones:
            fields["directions"] = self._directions[:count].copy()
            fields["clearance"] = cone_clearance(problem, attitude, fields["directions"])
        seen = memory[:, :size]
        if isinstance(plant, UncertainBody):
            seen, age, switch_rate = np.split(memory[:, size:], [size, size + 1], axis=1)
            fields |= {"age": plant.step * age[sample * substeps, 0], "switch_rate": switch_rate}
        if self._sensors or "age" in fields:
            fields["measured"] = seen[sample * substeps]
        if self._sensed is not None:
            fields["measured"][:, :7], fields["age"] = self._sensed[sample, :7], self._sensed[sample, 7]
        return fields

    def _pointing(self, rate: np.ndarray, attitude: np.ndarray, sample: np.ndarray) -> dict[str, Any]:
        target = np.empty_like(attitude)
        for leg, rows, values in self._legs:
            target[rows] = leg.goals(values[: len(attitude[rows])], attitude[rows])
        reference, reference_rate = self._references[sample], self._reference_rates[sample]
        if self._moving_reference and self._scenario.substeps > 1:  # it moves on between samples
            since = self._times[: len(sample)] - self._times[sample * self._scenario.substeps]
            reference = rotation.multiply(
                reference, rotation.quaternion_from_mrp(reference_rate * since[:, None] / 4)
            )
        return {
            "state": body_state(self._problem, attitude, rate, target),
            "governed_state": body_state(self._problem, attitude, rate - reference_rate, reference),
            "target": target,
            "reference": reference,
            "arrived": self._arrived[sample] if self._governed else None,
        }
