"""The adapter for PX4 1.15 or later, through its uXRCE-DDS bridge, as on the ATMOS free flyers.

PX4's quaternion is w, x, y, z and turns forward-right-down into north-east-down. The controller's side is
forward-left-up in east-north-up, as in REP 103. Outgoing timestamps are 0, which PX4 reads as "now".
"""

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_srvs.srv import SetBool

from dmpc_ros.errors import InputError
from dmpc_ros.nodes.adapters import description
from dmpc_ros.nodes.adapters.base import Adapter, message_package
from dmpc_ros.nodes.base import SENSOR, run, stamp_at

FLIP = np.array([1.0, -1.0, -1.0])  # between forward-right-down and forward-left-up, either way
HEARTBEAT = 0.1  # s; PX4 enters and keeps offboard mode only while this comes faster than 2 Hz
TO_PX4 = QoSProfile(
    depth=1, reliability=ReliabilityPolicy.BEST_EFFORT, durability=DurabilityPolicy.TRANSIENT_LOCAL
)


def attitude_from_ned(w: float, x: float, y: float, z: float) -> np.ndarray:
    """Return the controller's x, y, z, w: half a turn about x before PX4's, and one about x + y after it."""
    return math.sqrt(0.5) * np.array([x + y, x - y, w - z, w + z])


class Px4Node(Adapter):
    """It neither arms the vehicle nor changes its mode: that stays with the operator."""

    def __init__(self) -> None:
        self._types = types = message_package("px4_msgs", "github.com/PX4/px4_msgs")
        super().__init__("px4_adapter", description.PX4)
        if not hasattr(types.OffboardControlMode, "thrust_and_torque"):
            raise InputError("these px4_msgs are too old: torque setpoints need PX4 1.15 or later")
        self._in_command = False
        self._told: bool | None = None  # what the controller's enable service was last asked for
        self._resets: int | None = None
        self._heartbeat = self._publisher(types.OffboardControlMode, "offboard_control_mode")
        self._torque = self._publisher(types.VehicleTorqueSetpoint, "vehicle_torque_setpoint")
        if self.settings["send_thrust"]:
            self._thrust = self._publisher(types.VehicleThrustSetpoint, "vehicle_thrust_setpoint")
        self._enable: Any = self.create_client(SetBool, "enable")
        self.relay()
        for kind, name, callback in (
            (types.VehicleOdometry, "vehicle_odometry", self._on_odometry),
            (types.VehicleControlMode, "vehicle_control_mode", self._on_mode),
        ):
            self.create_subscription(kind, _versioned(kind, f"fmu/out/{name}"), callback, SENSOR)
        self.every(HEARTBEAT, self._beat)

    def _publisher(self, kind: Any, name: str) -> Any:
        return self.create_publisher(kind, _versioned(kind, f"fmu/in/{name}"), TO_PX4)

    def _on_odometry(self, message: Any) -> None:
        w, x, y, z = message.q.tolist()
        if message.pose_frame == message.POSE_FRAME_UNKNOWN:
            self.warn("vehicle_odometry does not name its frame, so its attitude cannot be used")
            w = math.nan
        if self._resets not in (None, message.reset_counter):
            self.get_logger().warning("PX4's estimator was reset; the attitude may have jumped")
        self._resets = message.reset_counter
        stamp = stamp_at((message.timestamp_sample or message.timestamp) / 1e6)
        self.publish_state(stamp, attitude_from_ned(w, x, y, z), FLIP * message.angular_velocity)

    def _on_mode(self, message: Any) -> None:
        in_command = message.flag_armed and message.flag_control_offboard_enabled
        if in_command != self._in_command:
            self.get_logger().info(f"PX4 is {'' if in_command else 'no longer '}armed and in offboard mode")
            self.send([0.0] * 3)  # on leaving; or the last setpoint would act again at the next arming
        self._in_command = in_command
        self._follow_mode()

    def _follow_mode(self) -> None:
        """A controller whose torque does not act would find the actuators dead, and latch that fault."""
        if (
            self.settings["follow_mode"]
            and self._told != self._in_command
            and self._enable.service_is_ready()
        ):
            self._told = self._in_command
            self._enable.call_async(SetBool.Request(data=self._in_command))

    def _beat(self) -> None:
        """With no controller there is no heartbeat, so PX4's own failsafe takes over."""
        self._follow_mode()
        if self.controller_is_alive:
            self._heartbeat.publish(self._types.OffboardControlMode(thrust_and_torque=True))

    def send(self, command: Sequence[float]) -> None:
        if not self._in_command:  # in any other mode PX4's own controllers write these setpoints
            return
        shares = FLIP * command / self.settings["max_torque"]
        if np.abs(shares).max() > 1 + 1e-9:
            self.warn("the torque is above max_torque and is clipped, so the certificate does not apply")
        if self.settings["send_thrust"]:  # first, since PX4 allocates when the torque comes
            self._thrust.publish(self._types.VehicleThrustSetpoint())
        self._torque.publish(self._types.VehicleTorqueSetpoint(xyz=np.clip(shares, -1, 1).astype(np.float32)))


def _versioned(kind: Any, topic: str) -> str:
    """PX4 ends a topic's name in its message's version, from version 1 on."""
    version = getattr(kind, "MESSAGE_VERSION", 0)
    return f"{topic}_v{version}" if version else topic


def main() -> int:
    return run(Px4Node)


if __name__ == "__main__":
    sys.exit(main())
