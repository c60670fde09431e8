"""The closed loop of a spacecraft, under the controller that the ROS node runs."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.certificate import Certificate
from dmpc_ros.control import FAULT, Aim, AttitudeController
from dmpc_ros.control.pointing.arguments import LARGEST_TILT
from dmpc_ros.control.pointing.reasons import REASONS
from dmpc_ros.control.supervision.inputs import default_timeout
from dmpc_ros.errors import InputError
from dmpc_ros.simulation.disturbances import BLOCK
from dmpc_ros.simulation.loop import scene
from dmpc_ros.simulation.loop.program import Program
from dmpc_ros.simulation.loop.starts import stored_wheel_momentum
from dmpc_ros.simulation.loop.system import EXTERNAL, Law, Loop, table
from dmpc_ros.simulation.metrics import SETTLED_ANGLE, cone_clearance
from dmpc_ros.simulation.plant import attitude_error, body_state
from dmpc_ros.simulation.plant.uncertain import UncertainBody, make_body
from dmpc_ros.simulation.scenario import Scenario
from dmpc_ros.simulation.sensors import SensorErrors, Sensors

ROUNDING = 1e-9  # s; a measurement whose age is the timeout is still used
SHORT_STRETCH = 32  # periods that Python flies between looks for an arrival


class Flight(Loop):
    """A rigid body, its sensors, its targets and its cones."""

    def __init__(self, certificate: Certificate, scenario: Scenario, law: Law | None) -> None:
        super().__init__(certificate, scenario, law)
        problem = self.problem
        if scenario.until_arrival and not problem.has_attitude:
            raise InputError("until_arrival needs a problem whose model is attitude")
        self._timeout = scenario.sensors.timeout or default_timeout(
            problem.period, problem.uncertainty.latency
        )
        self._governed = problem.has_attitude and law is None
        self._moving_reference = self._governed and certificate.faces is not None
        self._targets = scene.Targets(scenario.targets, self.times, self._substeps)
        for leg in scene.target_legs(scenario.targets) if self._governed else ():
            self.controller.check_target(leg.aim or leg.value)

    def _build(self) -> None:
        scenario = self.scenario
        options = {"substeps": self._substeps, "inertia_error": scenario.inertia_error}
        self.plant = make_body(self.certificate, scenario.errors, compiled=self._compiled, **options)
        self.controller = None if self._law else AttitudeController(self.certificate, scenario.solver)
        self._own_controller = self.controller

    def _logged(self) -> dict[str, int]:
        widths = super()._logged()
        if self.problem.has_attitude:
            widths |= {"reference": 4, "reference_rate": 3, "arrived": 1}
        if self.problem.observer:
            widths["disturbance"] = 3
        return widths | ({"wheel_torque": self.plant.n_wheels} if self.plant.n_wheels else {})

    def _start(self, seed: int, state: np.ndarray) -> None:
        scenario, plant = self.scenario, self.plant
        plant.draw(seed)
        plant.reset(state, scenario.wheel_momentum)
        axis = self.problem.planar_axis if self._governed else None
        if axis is not None and math.hypot(*np.delete(plant.attitude[:3], axis)) > math.sin(LARGEST_TILT / 2):
            raise InputError(REASONS["attitude_tilted"])  # or every step would be a fault
        drawn = plant.n_wheels and scenario.initial_state is None and scenario.wheel_momentum is None
        if drawn or scenario.momentum_share is not None:
            plant.reset(state, stored_wheel_momentum(plant, plant.rate, scenario.momentum_share or 0, seed))
        legs = scene.direction_legs(self.problem, scenario.directions, scenario.errors, seed, plant.attitude)
        self._sky = scene.Sky(self.problem, legs, self.times, self._substeps) if legs else None
        self._sensors = None if scenario.sensors == SensorErrors() else Sensors(scenario.sensors, seed)
        self._seen = plant.measure()  # views, which each step of the plant renews
        self._newest: tuple[np.ndarray, np.ndarray] | None = None
        self._taken, self._next_target = 0.0, 0
        self._sensed = np.full((self._samples if self._sensors else 0, 8), np.nan)

    def _stretches(self) -> tuple[Callable[[int, int], None], int]:
        plain = not (self._law or self._sensors or self._sky or self.problem.has_fixed_frame_constraints)
        wired = plain and self.controller is self._own_controller and "step" not in vars(self.controller)
        short = self.scenario.until_arrival and not (wired and self._compiled)
        return self._wire() if wired else self._fly_rows, SHORT_STRETCH if short else BLOCK

    def _wire(self) -> Callable[[int, int], None]:
        """Return the same loop as `_fly_rows` and `_decide`, as moves between the machines."""
        program = Program(len(self.times), self._substeps, self._compiled)
        plant, pointing = self.plant, self.controller.machine
        at_samples, given = partial(program.copy, at_samples=True), plant.machine.input
        for name, values in [
            *zip(("attitude", "rate", "wheel_momentum"), self._seen, strict=True),
            *(self._targets.by_sample.items() if self._governed else ()),
        ]:
            if name in pointing.input:
                at_samples(values, pointing.input[name])
        program.call(pointing, at_samples=True)
        for name, values in self.log.items():
            at_samples(pointing.output[name], values)
        at_samples(pointing.output["wheel_torque" if plant.n_wheels else "torque"], given["command"])
        draws = np.zeros((self._samples, len(given.get("draws", ()))))
        if draws.size:
            at_samples(draws, given["draws"])
        program.copy(plant.watched, self.memory)
        if self._worst:
            at_samples(pointing.output["goal"], given["target"])
            for wire in self._worst.wires:
                program.copy(*wire)
            program.call(self._worst.machine)
            program.copy(self._worst.machine.outputs, self.disturbance, multiply=True)
        program.copy(self.disturbance, given["disturbance"])
        program.call(plant.machine)

        def fly_rows(first: int, last: int) -> None:
            if draws.size and not first % (BLOCK * self._substeps):
                block = draws[first // self._substeps :][:BLOCK]
                block[:] = plant.draws(first // self._substeps // BLOCK)[: len(block)]
            program.run(first, last)

        return fly_rows

    def _ask(self, sample: int) -> None:
        """Bring the target up to date."""
        leg, value, self._next_target = self._targets.at(sample)
        self._target = value if leg.aim is None else Aim(leg.aim.axis, value)
        self._extras: dict[str, Any] = {} if leg.rate is None else {"target_rate": leg.rate}
        if self.plant.n_wheels:
            self._extras["wheel_momentum"] = self._seen[2]
        if leg.aim is None:
            self.plant.target = value
        elif not self._moving_reference:  # a law, or a barrier on the attitude, needs one attitude
            self.plant.target = leg.goals(value[None], self.plant.attitude[None])[0]
            self._next_target = sample + 1

    def _sense(self, sensors: Sensors, sample: int) -> tuple[np.ndarray, np.ndarray] | None:
        """See the newest measurement that has arrived, unless it is too old, as the ROS node does."""
        time = self.plant.time
        if measured := sensors.measure(time, self._seen[0].copy(), self._seen[1]):
            self._newest, self._taken = measured, max(0.0, time - sensors.errors.latency)
        if self._newest is None or time - self._taken > self._timeout + ROUNDING:
            return None
        self._sensed[sample] = *self._newest[1], *self._newest[0], time - self._taken + self.plant.age
        return self._newest

    def _decide(self, sample: int) -> None:
        plant, controller, log = self.plant, self.controller, self.log
        if sample == self._next_target:
            self._ask(sample)
        for number, name, direction in self._sky.news(sample) if self._sky else ():
            plant.directions[number] = direction
            if not self._law:
                controller.set_direction(name, direction)
        seen = self._sense(self._sensors, sample) if self._sensors else self._seen
        if seen is None or self._law:
            return self._decide_without_controller(sample, seen)
        command = controller.step(seen[0], seen[1], self._target, **self._extras)
        self._note(sample, command.torque, command.mode, command.barrier_active)
        if plant.n_wheels:
            log["wheel_torque"][sample] = command.wheel_torque
            plant.command_wheels(command.wheel_torque)
        else:
            plant.command(command.torque)
        if "disturbance" in log and command.disturbance is not None:
            log["disturbance"][sample] = command.disturbance
        if self._governed:
            log["reference"][sample], log["arrived"][sample, 0] = controller.reference, controller.arrived
            if self._moving_reference:
                log["reference_rate"][sample] = controller.reference_rate

    def _decide_without_controller(self, sample: int, seen: Any) -> None:
        plant, wheels = self.plant, self.problem.wheels
        if seen is not None and self._law:
            state = body_state(self.problem, seen[0], seen[1].copy(), plant.target)
            self._note(sample, self._law(state), EXTERNAL)
        else:
            self._note(sample, 0.0, FAULT)
            if not self._law:
                self.controller.pause()
        plant.command(self._torques[sample])
        if wheels:
            self.log["wheel_torque"][sample] = -wheels.allocation @ self._torques[sample]
        if "reference" in self.log:
            self.log["reference"][sample] = plant.attitude if self._moving_reference else plant.target

    def _ending(self, first: int, last: int) -> int:
        rows = np.arange(max(first, self._targets.last_begins), last, self._substeps)
        if self._governed:
            rows = rows[self.log["arrived"][rows // self._substeps, 0] > 0]
        if tolerance := len(rows) and (
            self.scenario.tolerance or (math.inf if self._governed else SETTLED_ANGLE)
        ):
            attitude = self.memory[rows, 3:7]
            error = attitude_error(self.problem, attitude, self._targets.last_goals(rows, attitude))
            rows = rows[rotation.angle_from_mrp(error) <= tolerance]
        return int(rows[0]) + 1 if len(rows) else 0

    def _states(self, memory: np.ndarray) -> dict[str, Any]:
        problem, plant, rows = self.problem, self.plant, len(memory)
        size, held = len(plant.coordinates), partial(self._held, rows=rows)
        rate, attitude = memory[:, :3], memory[:, 3:7]
        fields = {"state": rate, "governed_state": rate, "attitude": attitude, "inertia": plant.inertia}
        if problem.has_attitude:
            fields |= self._pointing(rate, attitude, held)
        if problem.observer:
            fields["estimate"] = held(self.log["disturbance"])
        if plant.n_wheels:
            fields |= {"wheel_torque": held(self.log["wheel_torque"]), "wheel_momentum": memory[:, 7:size]}
        if self._sky:
            fields["directions"] = self._sky.directions[:rows].copy()
            fields["clearance"] = cone_clearance(problem, attitude, fields["directions"])
        sampled = memory[:: self._substeps]
        if isinstance(plant, UncertainBody):
            fields["measured"], fields["age"] = (
                held(sampled[:, size : 2 * size]),
                held(sampled[:, 2 * size]) * plant.step,
            )
            fields["switch_rate"] = memory[:, -3:]
        if self._sensors:
            wheels = fields.get("measured", held(sampled))[:, 7:]
            fields["measured"] = np.hstack([held(self._sensed[:, :7]), wheels])
            fields["age"] = held(self._sensed[:, 7])
        return fields

    def _pointing(self, rate: np.ndarray, attitude: np.ndarray, held: Callable) -> dict[str, Any]:
        target = self._targets.goals(attitude)
        reference, reference_rate = held(self.log["reference"]), held(self.log["reference_rate"])
        if self._moving_reference and self._substeps > 1:  # it moves on between samples
            since = self.times[: len(rate)] - held(self.times[:: self._substeps])
            turn = rotation.quaternion_from_mrp(reference_rate * since[:, None] / 4)
            reference = rotation.multiply(reference, turn)
        state, governed = table(len(rate), 6), table(len(rate), 6)
        state[:, :3], state[:, 3:] = rate, attitude_error(self.problem, attitude, target)
        governed[:, :3], governed[:, 3:] = (
            rate - reference_rate,
            attitude_error(self.problem, attitude, reference),
        )
        return {
            "state": state,
            "governed_state": governed,
            "target": target,
            "reference": reference,
            "arrived": held(self.log["arrived"][:, 0]) > 0 if self._governed else None,
        }
