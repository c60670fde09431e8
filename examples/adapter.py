"""An adapter between the controller and a vehicle with conventions of its own. Copy it and change its ends.

This vehicle is like an autopilot: its quaternion is w, x, y, z and turns forward-right-down body axes into
north-east-down, and it takes torque as a share of the maximum. Plain arrays stand in for its message types:

    vehicle/state    in    w, x, y, z, then three body rates in rad/s
    vehicle/command  out   three shares from -1 to 1

The controller's side is forward-left-up in east-north-up, as in REP 103. Run it beside the controller:

    python examples/adapter.py
"""

import contextlib
import math

import numpy as np
import rclpy
from geometry_msgs.msg import QuaternionStamped, Vector3Stamped, WrenchStamped
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Float64MultiArray

from dmpc_ros.nodes.messages import fill, xyz
from dmpc_ros.rotation import multiply

MAX_TORQUE = 0.012  # N m, for a command of 1
TORQUE_TIMEOUT = 0.25  # s
ENU_FROM_NED = (math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0)
FRD_FROM_FLU = (1.0, 0.0, 0.0, 0.0)
FLIP = np.array([1.0, -1.0, -1.0])  # the same turn for vectors, in either direction


class Adapter(Node):
    def __init__(self) -> None:
        super().__init__("adapter")
        self.attitude = self.create_publisher(QuaternionStamped, "attitude", qos_profile_sensor_data)
        self.rate = self.create_publisher(Vector3Stamped, "rate", qos_profile_sensor_data)
        self.command = self.create_publisher(Float64MultiArray, "vehicle/command", 1)
        self.create_subscription(Float64MultiArray, "vehicle/state", self.on_state, qos_profile_sensor_data)
        self.create_subscription(WrenchStamped, "torque", self.on_torque, 1)
        # A controller that is killed sends no last zero, and many vehicles hold a command for ever.
        self.watchdog = self.create_timer(TORQUE_TIMEOUT, lambda: self.send(np.zeros(3)))

    def on_state(self, state: Float64MultiArray) -> None:
        w, x, y, z, *body_rate = state.data
        attitude, rate = QuaternionStamped(), Vector3Stamped()
        # Use the time of the measurement instead, if the vehicle gives one on this clock.
        attitude.header.stamp = rate.header.stamp = self.get_clock().now().to_msg()
        fill(attitude.quaternion, multiply(ENU_FROM_NED, multiply((x, y, z, w), FRD_FROM_FLU)))
        fill(rate.vector, FLIP * body_rate)
        self.attitude.publish(attitude)
        self.rate.publish(rate)

    def on_torque(self, message: WrenchStamped) -> None:
        self.watchdog.reset()
        self.send(FLIP * xyz(message.wrench.torque) / MAX_TORQUE)

    def send(self, shares: np.ndarray) -> None:
        self.command.publish(Float64MultiArray(data=shares.tolist()))


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Adapter())
