"""A problem's spacecraft and wheels in Basilisk, which shares no code with our own plant.

Needs the `basilisk` extra. Basilisk's MRPs and the sign of its motor torques follow our conventions.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from Basilisk.architecture import messaging
from Basilisk.simulation import extForceTorque, reactionWheelStateEffector, spacecraft
from Basilisk.utilities import SimulationBaseClass, macros, simIncludeRW
from numpy.typing import ArrayLike

from dmpc_ros import rotation
from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem
from dmpc_ros.simulation.sensors import SensorErrors, Sensors

TASK = "step"
_TOP_SPEED = 6000 * macros.RPM  # of a wheel at its momentum limit, which sets the spin inertia


class BasiliskPlant:
    """Call `measure` and `advance` once a period. `attitude`, `rate` and `wheel_momentum` are the truth.

    `start` is the rates and then the MRPs. The latency of `errors` delays each command, and must be a whole
    number of substeps. `connect` may add Basilisk's own modules to `simulation` before it starts;
    those of a priority between 100 and 1 run after the body and before the wheels.
    """

    def __init__(
        self,
        problem: Problem,
        start: ArrayLike = (0, 0, 0, 0, 0, 0),
        *,
        wheel_momentum: ArrayLike = 0,
        errors: SensorErrors | None = None,
        seed: int = 0,
        substeps: int = 1,
        connect: Callable[["BasiliskPlant"], None] | None = None,
    ) -> None:
        if problem.inertia is None:
            raise InputError("Basilisk flies a spacecraft; this is a custom problem")
        errors, step = errors or SensorErrors(), problem.period / substeps
        if abs(errors.latency / step - round(errors.latency / step)) > 1e-6:
            raise InputError(f"the latency must be a multiple of the step, {step:g} s; raise substeps")
        self.problem, self._substeps, self._step, self._steps = problem, substeps, macros.sec2nano(step), 0
        self._sensors = Sensors(replace(errors, latency=0.0), seed)
        width = len(problem.wheels.axes) if problem.wheels else 3
        self._pending = deque([np.zeros(width)] * round(errors.latency / step))

        self.simulation = SimulationBaseClass.SimBaseClass()
        self.simulation.CreateNewProcess("dynamics").addTask(self.simulation.CreateNewTask(TASK, self._step))
        rate, mrp = np.reshape(start, (2, 3)).astype(float)
        self.body = spacecraft.Spacecraft()
        self.body.hub.mHub = 100.0  # kg; rotation does not depend on it
        self.body.hub.IHubPntBc_B = problem.inertia.tolist()
        self.body.hub.omega_BN_BInit, self.body.hub.sigma_BNInit = rate.tolist(), mrp.tolist()
        self.outside = extForceTorque.ExtForceTorque()
        self.body.addDynamicEffector(self.outside)
        self._add_wheels(problem.inertia, rate, wheel_momentum)
        self.simulation.AddModelToTask(TASK, self.body, ModelPriority=100)
        if connect:
            connect(self)
        self.simulation.InitializeSimulation()
        self._run()

    def _add_wheels(self, inertia: np.ndarray, rate: np.ndarray, momentum: ArrayLike) -> None:
        if not (wheels := self.problem.wheels):
            return
        self._spin_inertias = wheels.momentum_limits / _TOP_SPEED
        speeds = np.asarray(momentum) / self._spin_inertias - wheels.axes @ rate
        self.wheel_factory = simIncludeRW.rwFactory()
        for axis, spin, limit, speed in zip(wheels.axes, self._spin_inertias, wheels.torque_limits, speeds):
            self.wheel_factory.create("custom", axis, Js=spin, u_max=limit, Omega=speed / macros.RPM)
        # Basilisk's hub includes the spin inertia of balanced wheels; a problem's inertia leaves it out.
        self.body.hub.IHubPntBc_B = (inertia + wheels.axes.T * self._spin_inertias @ wheels.axes).tolist()
        self.wheels = reactionWheelStateEffector.ReactionWheelStateEffector()
        self.wheel_factory.addToSpacecraft("wheels", self.wheels, self.body)
        self._motors = messaging.ArrayMotorTorqueMsg().write(messaging.ArrayMotorTorqueMsgPayload())
        self.wheels.rwMotorCmdInMsg.subscribeTo(self._motors)
        # After the body, so that the speeds are those of the same instant as the rate.
        self.simulation.AddModelToTask(TASK, self.wheels, ModelPriority=1)

    def measure(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the attitude and rate as the sensors give them; None if the sample is lost."""
        return self._sensors.measure(self.time, self.attitude, self.rate)

    def advance(self, command: ArrayLike, disturbance: ArrayLike = (0, 0, 0)) -> None:
        """Fly one period. `command` is each wheel's torque, or without wheels the torque on the body."""
        for _ in range(self._substeps):
            self._pending.append(np.array(command, dtype=float))
            acting, outside = self._pending.popleft(), np.asarray(disturbance, dtype=float)
            if self.problem.wheels:
                self._motors.write(messaging.ArrayMotorTorqueMsgPayload(motorTorque=acting.tolist()))
                self.wheels.UpdateState(self._steps * self._step)  # take the command before the body moves
            else:
                outside = outside + acting
            self.outside.extTorquePntB_B = outside.tolist()
            self._steps += 1
            self._run()

    def _run(self) -> None:
        self.simulation.TotalSim.StepUntilStop(self._steps * self._step, -1)
        message = self.body.scStateOutMsg.read()
        self.time = self._steps * self._step * macros.NANO2SEC
        self.rate = np.array(message.omega_BN_B)
        self.attitude = rotation.quaternion_from_mrp(message.sigma_BN)
        self.wheel_momentum: np.ndarray | None = None
        if wheels := self.problem.wheels:
            speeds = self.wheels.rwSpeedOutMsg.read().wheelSpeeds[: len(wheels.axes)]
            self.wheel_momentum = self._spin_inertias * (speeds + wheels.axes @ self.rate)
