"""The recorder node: the topics of one spacecraft into a rosbag2 (MCAP)."""

import shutil
import struct
import sys
import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from geometry_msgs.msg import QuaternionStamped, Vector3Stamped, WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String, UInt64

from dmpc_ros.bags.messages import VECTOR
from dmpc_ros.bags.writer import BagWriter
from dmpc_ros.msg import ControllerStatus
from dmpc_ros.nodes import parameters
from dmpc_ros.nodes.base import LATCHED, LOSSLESS, BaseNode, run
from dmpc_ros.nodes.messages import STATE_TOPICS

ANY_PUBLISHER = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
FLUSH_PERIOD = 1.0  # s: the most that a kill loses
LAST_TORQUE_WAIT = 3.0  # s, for a controller that was signalled at the same time
DRAIN_TIME = 0.2  # s without a torque or a status, after which none is left in a queue
REPORT_EVERY = 50  # messages; well below the plant's MAX_UNRECORDED

STATE = {topic: kind for topics in STATE_TOPICS.values() for topic, (kind, _) in topics.items()}
STAMPED = {  # on the loop's own clock
    **STATE,
    "joint_states": JointState,
    "torque": WrenchStamped,
    "status": ControllerStatus,
    "disturbance": WrenchStamped,
}
TOPICS = {
    **STAMPED,
    "wheel_commands": Float64MultiArray,
    "target": QuaternionStamped,
    "target_motion": Odometry,
    "nominal_torque": WrenchStamped,
}
# What the plant and the controller publish in every simulated period.
LOOP = ("attitude", "rate", "joint_states", "torque", "wheel_commands", "status", "disturbance")


class RecorderNode(BaseNode):
    """Writes messages as they come, and tells the plant on `recorded` how many of the loop's it has."""

    def __init__(self) -> None:
        super().__init__("recorder", parameters.RECORDER)
        path = Path(self.required("bag")).expanduser()
        self._topics_in_bag: set[str] = set()
        self._cones: set[str] = set()
        self._count, self._reported = 0, -1
        self._loop_time = 0  # ns: the latest stamp of the loop
        self._controller_heard_at = 0.0
        self._simulated = self.get_parameter("use_sim_time").value
        self._progress = self.create_publisher(UInt64, "recorded", LATCHED)
        for topic, kind in TOPICS.items():
            lossless = self.settings["lockstep"] and topic in LOOP
            self._record(topic, kind, LOSSLESS if lossless else ANY_PUBLISHER)
        self._record("certificate", String, LATCHED)
        self.every(FLUSH_PERIOD, self._find_cones)
        self.every(0.1, self._report)
        self.defer_signals()  # from here on, only `stop` may end the node: it looks after the bag
        self._bag = BagWriter(path)
        self.every(FLUSH_PERIOD, self._bag.flush)
        self.get_logger().info(f"recording to {self._bag.path}")

    def _record(self, topic: str, kind: Any, qos: QoSProfile) -> None:
        callback = partial(self._on_message, topic, self.resolve_topic_name(topic), kind)
        self.listen(kind, topic, callback, qos, raw=True)

    def _find_cones(self) -> None:
        """A cone's topic is in the graph from the moment that the controller listens to it."""
        prefix = self.resolve_topic_name("cones") + "/"
        for name, kinds in self.get_topic_names_and_types():
            if name.startswith(prefix) and name not in self._cones and kinds == [VECTOR]:
                self._cones.add(name)
                self._record(name, Vector3Stamped, ANY_PUBLISHER)

    def _on_message(self, topic: str, full_name: str, kind: Any, data: bytes, info: Mapping) -> None:
        if topic not in self._topics_in_bag:
            self._topics_in_bag.add(topic)
            package = kind.__module__.partition(".")[0]
            self._bag.add_topic(full_name, f"{package}/msg/{kind.__name__}", latched=kind is String)
            self._find_cones()
        self._bag.write(full_name, self._log_time(topic, data, info), data)
        if topic in ("torque", "status"):
            self._controller_heard_at = time.monotonic()
        self._count += topic in LOOP
        if self._count - self._reported >= REPORT_EVERY:
            self._report()

    def _log_time(self, topic: str, data: bytes, info: Mapping) -> int:
        if not self.settings["log_stamps"]:
            # DDS notes the arrival even while this process waits for the disk; not every DDS does.
            arrival = not self._simulated and info.get("received_timestamp")
            return arrival or self.get_clock().now().nanoseconds
        if topic not in STAMPED:  # an operator's stamp may be zero, or from any clock
            return self._loop_time
        stamp = _header_stamp(data)
        self._loop_time = max(self._loop_time, stamp)
        return stamp

    def _report(self) -> None:
        """The first report lets the plant start, so it waits for the certificate."""
        if "certificate" in self._topics_in_bag and self._count != self._reported:
            self._reported = self._count
            self._progress.publish(UInt64(data=self._count))

    def stop(self, executor: SingleThreadedExecutor, error: BaseException | None) -> None:
        with self._bag:
            if not error:
                self._take_the_last_torque(executor)
        if not self.settings["keep_empty"] and not self._topics_in_bag & STATE.keys():
            shutil.rmtree(self._bag.path)
            self.get_logger().info("no state was recorded, so no bag is left")
        elif not error:
            self.get_logger().info(f"closed {self._bag.path}")

    def _take_the_last_torque(self, executor: SingleThreadedExecutor) -> None:
        torque, start = self.resolve_topic_name("torque"), time.monotonic()
        self._controller_heard_at = start
        while time.monotonic() < min(start + LAST_TORQUE_WAIT, self._controller_heard_at + DRAIN_TIME):
            executor.spin_once(timeout_sec=0.05)
            if self.count_publishers(torque):
                self._controller_heard_at = time.monotonic()


def _header_stamp(data: bytes) -> int:
    """Nanoseconds, from a CDR message that starts with a header. Its second byte gives the byte order."""
    sec, nanosec = struct.unpack_from("<iI" if data[1] & 1 else ">iI", data, 4)
    return max(0, sec * 10**9 + nanosec)


def main() -> int:
    return run(RecorderNode)


if __name__ == "__main__":
    sys.exit(main())
