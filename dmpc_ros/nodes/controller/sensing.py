"""The controller's sensor topics, fed into the supervisor's inputs."""

import math
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState

from dmpc_ros.control.pointing.arguments import IDENTITY, unit_quaternion
from dmpc_ros.control.supervision.inputs import Frames, InputFault, StateInputs
from dmpc_ros.nodes.base import BaseNode, seconds
from dmpc_ros.nodes.joints import Joints
from dmpc_ros.nodes.messages import STATE_TOPICS, Reader
from dmpc_ros.problem import Problem

CENSUS_PERIOD = 2.0  # s of wall time between counts of each topic's publishers


class Sensing:
    """Keeps `inputs` up to date. `clock` gives the time at which a sample of a given stamp arrives."""

    def __init__(
        self, node: BaseNode, problem: Problem, clock: Callable[[float], float], taken: Callable[[], None]
    ) -> None:
        settings = node.settings
        self._node, self._clock, self._taken = node, clock, taken
        self._frames = Frames(settings["mounting"], settings["rate_frame"])
        self._joints = problem.wheels and Joints(problem.wheels, settings)
        self.inputs = StateInputs(
            self._frames,
            settings["state_timeout"],
            settings["use_stamps"],
            needs_attitude=problem.has_attitude,
            has_wheels=bool(self._joints),
        )
        self._newest = dict.fromkeys(["attitude", "rate", *["wheels"] * bool(self._joints)], -1.0)
        self._speeds: tuple[list[float], float, float] | None = None  # with their stamp and arrival
        self._senders: dict[str, list[str]] = {}
        self._strangers_named = False

    def subscribe(self, qos: QoSProfile) -> None:
        node = self._node
        for topic, (kind, readers) in STATE_TOPICS[node.settings["input"]].items():
            node.listen(kind, topic, partial(self._on_state, topic, readers), qos)
            self._senders[node.resolve_topic_name(topic)] = []
        if self._joints:
            # Other joints' states may share the topic, and must not push the wheels' out of the queue.
            deep = QoSProfile(
                depth=max(qos.depth, 10), reliability=qos.reliability, durability=qos.durability
            )
            node.create_subscription(JointState, "joint_states", partial(self._on_joints, self._joints), deep)
        node.every(CENSUS_PERIOD, self._name_second_publishers)

    def has_reached(self, stamp: float) -> bool:
        """Whether every sensor has given a sample of this time or later."""
        return min(self._newest.values()) >= stamp

    def prepare(self, now: float) -> None:
        """Call before each step. A wheel's momentum takes the body's rate too, which may come after it."""
        if self._joints and self._speeds:
            (speeds, stamp, arrival), self._speeds = self._speeds, None
            self.inputs.wheel_momentum.put(
                self._joints.momentum(speeds, self._body_rate(now)), stamp, arrival
            )

    def _body_rate(self, now: float) -> np.ndarray:
        inputs, frames = self.inputs, self._frames
        try:
            attitude = unit_quaternion(inputs.attitude.get(now)) if frames.rate_frame == "world" else None
            return frames.rate(inputs.rate.get(now), frames.attitude(attitude or IDENTITY))
        except InputFault:
            return np.zeros(3)  # the step reports it

    def _on_state(self, topic: str, readers: dict[str, Reader], message: Any, info: Mapping) -> None:
        stamp, frame = seconds(message.header.stamp), message.header.frame_id
        now, source = self._clock(stamp), _source(message, info)
        for name, read in readers.items():
            getattr(self.inputs, name).put(read(message), stamp, now, source)
            self._newest[name] = stamp
        if topic == "imu":  # its header names the sensor, and nothing names its world
            self.inputs.body_frame = frame
        elif "attitude" in readers and frame != self._node.settings["body_frame"]:
            self.inputs.world_frame, self.inputs.body_frame = frame, getattr(message, "child_frame_id", "")
        self._taken()

    def _on_joints(self, joints: Joints, message: JointState) -> None:
        if missing := joints.missing(message.name):
            if not self._strangers_named and math.isnan(self.inputs.wheel_momentum.age(0.0)):
                self._strangers_named = True
                self._node.get_logger().warning(
                    f"a message on joint_states lacks {', '.join(missing)}, and is ignored; "
                    f"it has {', '.join(message.name) or 'no names'}. wheel_joints names the wheels"
                )
            return
        stamp = self._newest["wheels"] = seconds(message.header.stamp)
        self._speeds = joints.speeds(message), stamp, self._clock(stamp)
        self._taken()

    def _name_second_publishers(self) -> None:
        for topic, before in self._senders.items():
            found = self._node.get_publishers_info_by_topic(topic)
            names = sorted(f"{entry.node_namespace.rstrip('/')}/{entry.node_name}" for entry in found)
            self._senders[topic] = names
            if len(names) > 1 and names != before:
                self._node.get_logger().warning(f"{topic} has a second publisher: {' and '.join(names)}")


def _source(message: Any, info: Mapping) -> Hashable:
    """Who sent it: DDS's name of the publisher or, where rclpy does not give that, the frames."""
    if gid := info.get("publisher_gid"):
        return bytes(gid["data"])
    return message.header.frame_id, getattr(message, "child_frame_id", "")
