"""An adapter for a vehicle of your own: two conversions, on the base that the ready adapters share.

This vehicle's quaternion is w, x, y, z and turns forward-right-down into north-east-down, and it takes torque
as a share of the maximum. Plain arrays stand in for its message types:

    vehicle/state    in    w, x, y, z, then three body rates in rad/s
    vehicle/command  out   three shares from -1 to 1

Run it beside the controller:

    python examples/adapter.py
"""

import sys
from collections.abc import Sequence

from std_msgs.msg import Float64MultiArray

from dmpc_ros.nodes.adapters import base
from dmpc_ros.nodes.adapters.px4 import FLIP, attitude_from_ned
from dmpc_ros.nodes.base import SENSOR, run

MAX_TORQUE = 0.012  # N m, for a command of 1


class Adapter(base.Adapter):
    INPUT = "topics"

    def __init__(self) -> None:
        super().__init__("adapter")
        self.command = self.create_publisher(Float64MultiArray, "vehicle/command", 1)
        self.create_subscription(Float64MultiArray, "vehicle/state", self.on_state, SENSOR)
        self.relay()

    def on_state(self, state: Float64MultiArray) -> None:
        stamp = self.get_clock().now().to_msg()  # better: the time of the measurement, on this clock
        self.publish_state(stamp, attitude_from_ned(*state.data[:4]), FLIP * state.data[4:])

    def send(self, command: Sequence[float]) -> None:
        self.command.publish(Float64MultiArray(data=(FLIP * command / MAX_TORQUE).tolist()))


if __name__ == "__main__":
    sys.exit(run(Adapter))
