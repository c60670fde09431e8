"""What the controller is told besides the state: targets, the cones' directions and a nominal torque."""

import math
from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from typing import Any

from geometry_msgs.msg import QuaternionStamped, Vector3Stamped, WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.qos_overriding_options import QoSOverridingOptions

from dmpc_ros import rotation
from dmpc_ros.control import unit_quaternion
from dmpc_ros.control.supervision.goal import OTHER_CLOCK
from dmpc_ros.control.supervision.inputs import Channel
from dmpc_ros.control.supervision.supervisor import Supervisor
from dmpc_ros.errors import InputError
from dmpc_ros.nodes.base import LOSSLESS, RELIABLE, SENSOR, BaseNode, seconds
from dmpc_ros.nodes.messages import xyz, xyzw
from dmpc_ros.nodes.parameters import first_target
from dmpc_ros.problem import Problem


def give_first_target(supervisor: Supervisor, settings: Mapping[str, Any]) -> None:
    """Raises InputError if the parameters name a target that the controller refuses."""
    target, rate = first_target(settings)
    if target is not None and (refusal := supervisor.set_target(target, rate)):
        raise InputError(f"the first target is refused: {refusal}")


class Orders:
    """Passes each message on to the supervisor. `heard` gets each target's refusal, or "" if it is taken.

    In lockstep the plant sends each drifting cone's direction before each tick, and `taken` is called for it.
    """

    def __init__(
        self,
        node: BaseNode,
        supervisor: Supervisor,
        problem: Problem,
        clock: Callable[[], float],
        heard: Callable[[str], None],
        taken: Callable[[], None],
    ) -> None:
        self._supervisor, self._clock, self._heard = supervisor, clock, heard
        self._log, self._use_stamps = node.get_logger(), node.settings["use_stamps"]
        self._taken = taken
        self._newest = {cone.name: -1.0 for cone in problem.cones if cone.drift and node.settings["lockstep"]}
        node.create_subscription(
            QuaternionStamped,
            "target",
            self._on_target,
            copy(RELIABLE),  # rclpy writes the user's overrides into the profile
            qos_overriding_options=QoSOverridingOptions.with_default_policies(),
        )
        node.create_subscription(Odometry, "target_motion", self._on_motion, SENSOR)
        for cone in problem.cones:
            node.create_subscription(
                Vector3Stamped,
                f"cones/{cone.name}",
                partial(self._on_direction, cone.name),
                LOSSLESS if cone.name in self._newest else SENSOR,
            )
        if nominal := supervisor.nominal:
            node.create_subscription(
                WrenchStamped, "nominal_torque", partial(self._on_nominal, nominal), SENSOR
            )

    def has_reached(self, stamp: float) -> bool:
        return all(newest >= stamp for newest in self._newest.values())

    def _on_target(self, message: QuaternionStamped) -> None:
        self._heard(self._supervisor.set_target(xyzw(message.quaternion), frame=message.header.frame_id))

    def _on_motion(self, message: Odometry) -> None:
        target, rate = xyzw(message.pose.pose.orientation), xyz(message.twist.twist.angular)
        if (unit := unit_quaternion(target)) and all(map(math.isfinite, rate)):
            rate = rotation.rotate(unit, rate).tolist()  # an Odometry's twist is in the frame that moves
        stamp = seconds(message.header.stamp) if self._use_stamps else 0.0
        if stamp and abs(stamp - self._clock()) > OTHER_CLOCK:
            self._log.warning("target_motion is stamped by another clock: its arrival stands in", once=True)
            stamp = 0.0
        self._heard(self._supervisor.set_target(target, rate, message.header.frame_id, stamp or None))

    def _on_direction(self, name: str, message: Vector3Stamped) -> None:
        if refusal := self._supervisor.set_direction(name, xyz(message.vector), message.header.frame_id):
            self._log.warning(f"cones/{name} is refused: {refusal}", throttle_duration_sec=5.0)
        if name in self._newest:
            self._newest[name] = seconds(message.header.stamp)
            self._taken()

    def _on_nominal(self, channel: Channel, message: WrenchStamped) -> None:
        channel.put(xyz(message.wrench.torque), seconds(message.header.stamp), self._clock())
