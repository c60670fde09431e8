"""The adapter for a spacecraft behind Basilisk's ROS 2 bridge, github.com/DISCOWER/bsk-ros2-bridge.

Basilisk's frames and signs are the controller's. The bridge's /clock runs on by wall time when the
simulation lags or pauses, and at 1 kHz. So the controller is given `bsk/clock`: the stamp of each state.
"""

import sys
from collections.abc import Sequence
from typing import Any

from builtin_interfaces.msg import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from dmpc_ros import rotation
from dmpc_ros.nodes.adapters import description
from dmpc_ros.nodes.adapters.base import Adapter, message_package
from dmpc_ros.nodes.base import RELIABLE, SENSOR, run, seconds


class BasiliskNode(Adapter):
    """Commands a torque on the body or, given `wheel_joints`, on Basilisk's reaction wheels."""

    def __init__(self) -> None:
        types = message_package("bsk_msgs", "github.com/DISCOWER/bsk-msgs")
        super().__init__("basilisk_adapter", description.BASILISK)
        self._wheels, self._stamp = self.settings["wheel_joints"], Time()
        self._commanded_at = 0.0  # s of simulated time
        if self._wheels:
            self._command, self._field = types.ArrayMotorTorqueMsgPayload(), "motortorque"
            self._joints = self.create_publisher(JointState, "joint_states", RELIABLE)
            self.create_subscription(types.RWSpeedMsgPayload, "bsk/out/rw_speeds", self._on_speeds, SENSOR)
            self.relay(len(self._wheels), Float64MultiArray, "wheel_commands")
        else:
            self._command, self._field = types.CmdTorqueBodyMsgPayload(), "torquerequestbody"
            self.relay()
        topic = "bsk/in/rw_motor_torque" if self._wheels else "bsk/in/cmd_torque"
        self._commands = self.create_publisher(type(self._command), topic, SENSOR)
        self._ticks = self.create_publisher(Clock, "bsk/clock", RELIABLE)
        self.create_subscription(types.SCStatesMsgPayload, "bsk/out/sc_states", self._on_state, SENSOR)

    def _on_state(self, state: Any) -> None:
        if state.stamp != self._stamp:
            self._watchdog.reset()  # while the simulation runs, at any speed, its own time measures silence
        self._stamp = state.stamp
        if abs(seconds(state.stamp) - self._commanded_at) > self.settings["torque_timeout"]:
            self._on_silence()
        self.publish_state(state.stamp, rotation.quaternion_from_mrp(state.sigma_bn), state.omega_bn_b)
        self._ticks.publish(Clock(clock=state.stamp))

    def _on_speeds(self, speeds: Any) -> None:
        joints = JointState(name=self._wheels, velocity=speeds.wheelspeeds[: len(self._wheels)].tolist())
        joints.header.stamp = speeds.stamp
        self._joints.publish(joints)

    def send(self, command: Sequence[float]) -> None:
        self._command.stamp, self._commanded_at = self._stamp, seconds(self._stamp)
        getattr(self._command, self._field)[: len(command)] = command
        self._commands.publish(self._command)


def main() -> int:
    return run(BasiliskNode)


if __name__ == "__main__":
    sys.exit(main())
