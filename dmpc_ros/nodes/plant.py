"""The plant node: a rigid body under the commanded torque and a disturbance, and the simulated clock."""

import math
import sys
import time
from collections import deque
from typing import Any

import numpy as np
from geometry_msgs.msg import QuaternionStamped, Vector3Stamped, WrenchStamped
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState, TimeReference
from std_msgs.msg import Float64MultiArray, UInt64

from dmpc_ros.control import unit_quaternion
from dmpc_ros.errors import InputError
from dmpc_ros.nodes import parameters
from dmpc_ros.nodes.base import LATCHED, LOSSLESS, RELIABLE, SENSOR, BaseNode, run, stamp_at
from dmpc_ros.nodes.joints import Joints, simulated_inertia
from dmpc_ros.nodes.messages import fill, xyz, xyzw
from dmpc_ros.simulation.disturbances import make_disturbance
from dmpc_ros.simulation.loop.scene import direction_legs
from dmpc_ros.simulation.loop.starts import initial_state, stored_wheel_momentum
from dmpc_ros.simulation.plant.uncertain import UncertainBody, make_body
from dmpc_ros.simulation.sensors import SensorErrors, Sensors

TIMEOUT_PERIODS = 5
DISCOVERY_TIME = 0.5  # s; this node sees the others a little before they see it
PATIENCE = 20.0  # s between warnings, while the others are not seen
STAMP_STEP = 1e-7  # s; a late sensor may give one instant twice, but a tick needs the stamps to differ
MAX_UNRECORDED = LOSSLESS.depth - 50  # messages; so that no queue overflows


class PlantNode(BaseNode):
    """Publishes a sample, holds the torque that answers it for one period, and so on until `duration`.

    At speed 0 it waits for each answer and for the recorder; at any other speed it waits for nobody.
    """

    def __init__(self) -> None:
        super().__init__("plant", parameters.PLANT)
        self._build_simulation()
        self._lockstep = self.settings["speed"] == 0
        self._awaiting_torque = True
        self._sent = 0  # messages that the recorder is to see, the controller's answers included
        self._recorded = -math.inf if self.settings["wait_for_recorder"] else math.inf
        self._others_seen_at = math.inf
        self._taken = -STAMP_STEP
        self._torques: deque[WrenchStamped] = deque()  # in lockstep, until their wheel commands have come
        self._efforts: deque[Float64MultiArray] = deque()

        qos = LOSSLESS if self._lockstep else RELIABLE
        self._publishers_by_topic = {
            "attitude": self.create_publisher(QuaternionStamped, "attitude", qos),
            "rate": self.create_publisher(Vector3Stamped, "rate", qos),
            "disturbance": self.create_publisher(WrenchStamped, "disturbance", qos),
            "clock": self.create_publisher(Clock, "/clock", RELIABLE),
        }
        self._cone_publishers = [
            self.create_publisher(Vector3Stamped, f"cones/{name}", qos) for _, name, _ in self._drifting
        ]
        self._attitude, self._rate, self._wrench = QuaternionStamped(), Vector3Stamped(), WrenchStamped()
        self._direction = Vector3Stamped()
        self._attitude.header.frame_id = self._direction.header.frame_id = "world"
        self._rate.header.frame_id = self._wrench.header.frame_id = "body"
        self._tick = TimeReference(time_ref=stamp_at(-1))
        if self._lockstep:
            self._publishers_by_topic["tick"] = self.create_publisher(TimeReference, "tick", LOSSLESS)

        commands = LOSSLESS if self._lockstep else SENSOR
        if self._lockstep or not self._joints:
            self.create_subscription(WrenchStamped, "torque", self._on_torque, commands)
        if self._joints:
            self._publishers_by_topic["joint_states"] = self.create_publisher(JointState, "joint_states", qos)
            self.create_subscription(Float64MultiArray, "wheel_commands", self._on_efforts, commands)
        self.create_subscription(QuaternionStamped, "target", self._on_target, SENSOR)
        if self.settings["wait_for_recorder"]:
            self.create_subscription(UInt64, "recorded", self._on_recorded, LATCHED)
        self._waiting_since = time.monotonic()
        self._starter = self.every(0.05, self._start_when_ready)

    def defaults(self) -> dict[str, Any]:
        wheels = self.certificate().problem.wheels
        return {"wheel_inertia": simulated_inertia(wheels)} if wheels else {}

    def _build_simulation(self) -> None:
        settings, certificate = self.settings, self.certificate()
        problem, seed = certificate.problem, settings["seed"]
        body = self._body = make_body(
            certificate,
            settings["errors"],
            command_timeout=settings["command_timeout"] or TIMEOUT_PERIODS * problem.period,
            inertia_error=settings["inertia_error"],
        )
        if isinstance(body, UncertainBody):
            body.draw(seed)
        mrp, rate, share = (
            settings[name] for name in ("initial_mrp", "initial_rate_deg_s", "momentum_share")
        )
        start = initial_state(certificate, seed, mrp, rate)
        body.reset(start)
        if share is not None or mrp is rate is None:
            body.reset(start, stored_wheel_momentum(body, body.rate, share or 0, seed))
        self._take_target(settings["target"] or body.target)
        self._joints = problem.wheels and Joints(problem.wheels, settings)
        legs = direction_legs(problem, (), settings["errors"], seed, body.attitude)
        self._drifting = [(i, cone.name, legs[i][0]) for i, cone in enumerate(problem.cones) if cone.drift]
        self._disturbance = make_disturbance(settings["disturbance"], certificate, seed)
        errors = SensorErrors(
            rate_noise=math.radians(settings["rate_noise_deg_s"]),
            attitude_noise=math.radians(settings["attitude_noise_deg"]),
            gyro_bias=np.radians(settings["gyro_bias_deg_s"]).tolist(),
            latency=settings["latency"],
            drop_probability=settings["drop_probability"],
        )
        self._sensors = Sensors(errors, seed)
        self._periods_left = round(settings["duration"] / problem.period)

    def _start_when_ready(self) -> None:
        commands = self.resolve_topic_name("wheel_commands" if self._joints else "torque")
        if not (heard := self.count_publishers(commands)) or self._recorded < 0:
            self._others_seen_at = math.inf
            self._complain("the recorder" if heard else f"a publisher of {commands}")
            return
        self._others_seen_at = min(self._others_seen_at, time.monotonic())
        if time.monotonic() - self._others_seen_at < DISCOVERY_TIME:
            return
        for topic in (self.resolve_topic_name("rate"), commands):
            if self.count_publishers(topic) > 1:
                raise InputError(f"{topic} has a second publisher; choose another namespace or ROS_DOMAIN_ID")
        self._starter.cancel()
        self.every(5.0, self._log_progress)
        self._log_progress()
        self._publish_sample()
        if not self._lockstep:
            self.every(self._body.step / self.settings["speed"], self._advance)

    def _complain(self, missing: str) -> None:
        if time.monotonic() - self._waiting_since > PATIENCE:
            self._waiting_since = time.monotonic()
            self.get_logger().warning(
                f"still waiting for {missing}. If it is running, try another ROS_DOMAIN_ID: "
                "a node that was killed can leave DDS unable to connect others"
            )

    def _log_progress(self) -> None:
        self.get_logger().info(f"at {self._body.time:.0f} s of {self.settings['duration']:g} s")

    def _publish_sample(self) -> None:
        body, publishers = self._body, self._publishers_by_topic
        now = self._tick.header.stamp = self._wrench.header.stamp = stamp_at(body.time)
        attitude, rate, momentum = body.measure()
        if measured := self._sensors.measure(body.time, attitude.copy(), rate):
            self._publish_measurement(*measured, momentum)
        self._direction.header.stamp = now
        for (number, _, leg), publisher in zip(self._drifting, self._cone_publishers):
            body.directions[number] = leg.at(np.array([body.time]))[0]
            fill(self._direction.vector, body.directions[number])
            publisher.publish(self._direction)
        if self._lockstep:
            publishers["tick"].publish(self._tick)
        publishers["clock"].publish(Clock(clock=now))
        fill(self._wrench.wrench.torque, self._disturbance(body))
        publishers["disturbance"].publish(self._wrench)
        self._sent += 3 + bool(self._joints)  # with the torque, status and wheel command that answer it
        self._awaiting_torque = True

    def _publish_measurement(self, attitude: np.ndarray, rate: np.ndarray, momentum: np.ndarray) -> None:
        body, publishers = self._body, self._publishers_by_topic
        self._taken = max(self._taken + STAMP_STEP, body.time - body.age - self.settings["latency"])
        self._attitude.header.stamp = self._rate.header.stamp = self._tick.time_ref = stamp_at(self._taken)
        fill(self._attitude.quaternion, attitude)
        fill(self._rate.vector, rate)
        publishers["attitude"].publish(self._attitude)
        publishers["rate"].publish(self._rate)
        if joints := self._joints:
            # Relative to the measured rate, so that the controller recovers the simulator's momentum.
            state = JointState(name=joints.names, velocity=joints.speeds_of(momentum, rate))
            state.header.stamp = self._tick.time_ref
            publishers["joint_states"].publish(state)
        self._sent += 2 + bool(joints)

    def _advance(self) -> None:
        if not self._periods_left:
            self.finished = True
            return
        self._periods_left -= 1
        self._body.advance(xyz(self._wrench.wrench.torque))
        self._publish_sample()

    def _advance_in_lockstep(self) -> None:
        backlog = MAX_UNRECORDED if self._periods_left else 0
        if self._lockstep and not self._awaiting_torque and self._sent - self._recorded <= backlog:
            self._advance()

    def _on_torque(self, message: WrenchStamped) -> None:
        self._torques.append(message)
        self._apply()

    def _on_efforts(self, message: Float64MultiArray) -> None:
        if len(message.data) != self._body.n_wheels:
            self.get_logger().warning(f"wheel_commands needs {self._body.n_wheels} numbers", once=True)
        elif self._lockstep:
            self._efforts.append(message)
            self._apply()
        else:
            self._body.command_wheels(message.data)

    def _apply(self) -> None:
        """A wheel command has no stamp, so in lockstep each takes that of the torque that is sent with it."""
        if not self._torques or (self._joints and not self._efforts):
            return
        torque, efforts = self._torques.popleft(), self._joints and self._efforts.popleft()
        if self._lockstep and not (self._sent and torque.header.stamp == self._tick.header.stamp):
            return
        if efforts:
            self._body.command_wheels(efforts.data)
        else:
            self._body.command(xyz(torque.wrench.torque))
        self._awaiting_torque = False
        self._advance_in_lockstep()

    def _on_recorded(self, count: UInt64) -> None:
        self._recorded = count.data
        self._advance_in_lockstep()

    def _on_target(self, message: QuaternionStamped) -> None:
        self._take_target(xyzw(message.quaternion))

    def _take_target(self, quaternion: Any) -> None:
        """The worst-case disturbance needs the target, since the barrier is measured from it."""
        if target := unit_quaternion(quaternion):
            self._body.target = np.array(target)


def main() -> int:
    return run(PlantNode)


if __name__ == "__main__":
    sys.exit(main())
