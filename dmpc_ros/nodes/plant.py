"""The plant node: a rigid body under the commanded torque and a disturbance, and the simulated clock."""

import math
import sys
import time

import numpy as np
from geometry_msgs.msg import QuaternionStamped, Vector3Stamped, WrenchStamped
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import TimeReference
from std_msgs.msg import UInt64

from dmpc_ros.control import unit_quaternion
from dmpc_ros.errors import InputError
from dmpc_ros.nodes import parameters
from dmpc_ros.nodes.base import LATCHED, LOSSLESS, RELIABLE, SENSOR, BaseNode, run, stamp_at
from dmpc_ros.nodes.messages import fill, xyz, xyzw
from dmpc_ros.simulation.disturbances import make_disturbance
from dmpc_ros.simulation.plant import RigidBody
from dmpc_ros.simulation.scenario import initial_state
from dmpc_ros.simulation.sensors import SensorErrors, Sensors

TIMEOUT_PERIODS = 5
DISCOVERY_TIME = 0.5  # s; this node sees the others a little before they see it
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

        qos = LOSSLESS if self._lockstep else RELIABLE
        self._publishers_by_topic = {
            "attitude": self.create_publisher(QuaternionStamped, "attitude", qos),
            "rate": self.create_publisher(Vector3Stamped, "rate", qos),
            "disturbance": self.create_publisher(WrenchStamped, "disturbance", qos),
            "clock": self.create_publisher(Clock, "/clock", RELIABLE),
        }
        self._attitude, self._rate, self._wrench = QuaternionStamped(), Vector3Stamped(), WrenchStamped()
        self._attitude.header.frame_id = "world"
        self._rate.header.frame_id = self._wrench.header.frame_id = "body"
        self._tick = TimeReference(time_ref=stamp_at(-1))
        if self._lockstep:
            self._publishers_by_topic["tick"] = self.create_publisher(TimeReference, "tick", LOSSLESS)

        self.create_subscription(
            WrenchStamped, "torque", self._on_torque, LOSSLESS if self._lockstep else SENSOR
        )
        self.create_subscription(QuaternionStamped, "target", self._on_target, SENSOR)
        if self.settings["wait_for_recorder"]:
            self.create_subscription(UInt64, "recorded", self._on_recorded, LATCHED)
        self._starter = self.every(0.05, self._start_when_ready)

    def _build_simulation(self) -> None:
        settings, certificate = self.settings, self.certificate()
        problem, seed = certificate.problem, settings["seed"]
        self._body = RigidBody(
            problem,
            command_timeout=settings["command_timeout"] or TIMEOUT_PERIODS * problem.period,
            inertia_error=settings["inertia_error"],
        )
        self._body.reset(
            initial_state(certificate, seed, settings["initial_mrp"], settings["initial_rate_deg_s"])
        )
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
        if not self.count_publishers(self.resolve_topic_name("torque")) or self._recorded < 0:
            self._others_seen_at = math.inf
            return
        self._others_seen_at = min(self._others_seen_at, time.monotonic())
        if time.monotonic() - self._others_seen_at < DISCOVERY_TIME:
            return
        for topic in map(self.resolve_topic_name, ("rate", "torque")):
            if self.count_publishers(topic) > 1:
                raise InputError(f"{topic} has a second publisher; choose another namespace or ROS_DOMAIN_ID")
        self._starter.cancel()
        self.every(5.0, self._log_progress)
        self._log_progress()
        self._publish_sample()
        if not self._lockstep:
            self.every(self._body.step / self.settings["speed"], self._advance)

    def _log_progress(self) -> None:
        self.get_logger().info(f"at {self._body.time:.0f} s of {self.settings['duration']:g} s")

    def _publish_sample(self) -> None:
        body, publishers = self._body, self._publishers_by_topic
        now = self._tick.header.stamp = self._wrench.header.stamp = stamp_at(body.time)
        if measured := self._sensors.measure(body.time, body.attitude, body.rate):
            # Until `latency` has passed, each sample is of time 0; a tick needs their stamps to differ.
            taken = stamp_at(max(1e-6 * body.time, body.time - self.settings["latency"]))
            self._attitude.header.stamp = self._rate.header.stamp = self._tick.time_ref = taken
            fill(self._attitude.quaternion, measured[0])
            fill(self._rate.vector, measured[1])
            publishers["attitude"].publish(self._attitude)
            publishers["rate"].publish(self._rate)
            self._sent += 2
        if self._lockstep:
            publishers["tick"].publish(self._tick)
        publishers["clock"].publish(Clock(clock=now))
        fill(self._wrench.wrench.torque, self._disturbance(body))
        publishers["disturbance"].publish(self._wrench)
        self._sent += 3  # with the torque and the status that answer it
        self._awaiting_torque = True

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
        if self._lockstep and not (self._sent and message.header.stamp == self._tick.header.stamp):
            return
        self._body.command(xyz(message.wrench.torque))
        self._awaiting_torque = False
        self._advance_in_lockstep()

    def _on_recorded(self, count: UInt64) -> None:
        self._recorded = count.data
        self._advance_in_lockstep()

    def _on_target(self, message: QuaternionStamped) -> None:
        """The worst-case disturbance needs the target, since the barrier is measured from it."""
        if target := unit_quaternion(xyzw(message.quaternion)):
            self._body.target = np.array(target)


def main() -> int:
    return run(PlantNode)


if __name__ == "__main__":
    sys.exit(main())
