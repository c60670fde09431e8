"""What every adapter does: pass the state on, and never leave a command standing."""

import importlib
import math
import time
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import QuaternionStamped, Vector3Stamped, WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor

from dmpc_ros.control.supervision.inputs import TIMEOUT
from dmpc_ros.errors import InputError
from dmpc_ros.nodes.adapters.description import TORQUE_TIMEOUT
from dmpc_ros.nodes.base import RELIABLE, SENSOR, BaseNode
from dmpc_ros.nodes.messages import STATE_TOPICS, fill, xyz
from dmpc_ros.nodes.parameters import Parameter

LAST_ZEROS = 3  # both vehicles take commands as best effort, so one may be lost
LAST_ZERO_GAP = 0.02  # s
WARNING_GAP = 5.0  # s, before the same warning is repeated


def message_package(name: str, source: str) -> ModuleType:
    """Import a vehicle's messages, which are no dependency of this package."""
    try:
        return importlib.import_module(f"{name}.msg")
    except ImportError as error:
        raise InputError(
            f"{name} is missing ({error}); build {source} in your workspace and source it"
        ) from None


class Adapter(BaseNode):
    """A subclass calls `publish_state` for each sample, calls `relay` once, and defines `send`."""

    INPUT = "odometry"  # the controller's parameter `input`; or "topics"

    def __init__(self, name: str, table: Sequence[Parameter] = (TORQUE_TIMEOUT,)) -> None:
        super().__init__(name, table)
        self.controller_is_alive = False
        self._warned: dict[str, float] = {}
        self._states = {
            topic: self.create_publisher(kind, topic, RELIABLE)
            for topic, (kind, _) in STATE_TOPICS[self.INPUT].items()
        }

    def defaults(self) -> dict[str, Any]:
        return {"torque_timeout": TIMEOUT}

    def relay(self, size: int = 3, kind: Any = WrenchStamped, topic: str = "torque") -> None:
        """Pass on the controller's commands of `size` numbers, and zeros whenever they stop."""
        self._zero, self._topic = [0.0] * size, topic
        self.create_subscription(kind, topic, self._on_command, SENSOR)
        # A controller that is killed sends no last zero, and both vehicles hold a command for ever.
        self._watchdog = self.every(self.settings["torque_timeout"], self._on_silence)
        # A process's first line of log is slow, so it must not fall in the moment of taking control.
        self.get_logger().info(
            f"relaying {topic}; zero after {self.settings['torque_timeout']:g} s of silence"
        )

    def send(self, command: Sequence[float]) -> None:
        """Give the vehicle a command, which is in the controller's frame and in N m."""
        raise NotImplementedError

    def publish_state(self, stamp: Time, attitude: Any, rate: Any) -> None:
        """`attitude` is x, y, z, w from body to world, and `rate` is in the body frame."""
        if self.INPUT == "odometry":
            odometry = Odometry(child_frame_id="body")
            odometry.header.frame_id = "world"
            messages, fields = [odometry], (odometry.pose.pose.orientation, odometry.twist.twist.angular)
        else:
            messages = [QuaternionStamped(), Vector3Stamped()]
            fields = messages[0].quaternion, messages[1].vector
        fill(fields[0], attitude)
        fill(fields[1], rate)
        for message, publisher in zip(messages, self._states.values(), strict=True):
            message.header.stamp = stamp
            publisher.publish(message)

    def warn(self, text: str) -> None:
        """ROS throttles by line of code, which would let one warning hide another."""
        if time.monotonic() - self._warned.get(text, -math.inf) > WARNING_GAP:
            self._warned[text] = time.monotonic()
            self.get_logger().warning(text)

    def _on_command(self, message: Any) -> None:
        command = xyz(message.wrench.torque) if isinstance(message, WrenchStamped) else message.data
        self._watchdog.reset()
        self.controller_is_alive = True
        if len(command) != len(self._zero) or not all(map(math.isfinite, command)):
            self.warn(f"{self._topic} is not {len(self._zero)} finite numbers; sending zero")
            command = self._zero
        self.send(command)

    def _on_silence(self) -> None:
        if self.controller_is_alive:
            self.get_logger().warning(f"{self._topic} is silent; sending zero")
        self.controller_is_alive = False
        self.send(self._zero)

    def stop(self, executor: SingleThreadedExecutor, error: BaseException | None) -> None:
        self.controller_is_alive = False
        for _ in range(LAST_ZEROS):
            self.send(self._zero)
            time.sleep(LAST_ZERO_GAP)
