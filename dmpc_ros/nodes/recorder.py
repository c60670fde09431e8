"""The recorder node: the topics of one spacecraft into a rosbag2 (MCAP)."""

import struct
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

from geometry_msgs.msg import QuaternionStamped, WrenchStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import String, UInt64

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

TOPICS = {
    **{topic: kind for topics in STATE_TOPICS.values() for topic, (kind, _) in topics.items()},
    "torque": WrenchStamped,
    "status": ControllerStatus,
    "disturbance": WrenchStamped,
    "target": QuaternionStamped,
    "nominal_torque": WrenchStamped,
}
LOOP = ("attitude", "rate", "torque", "status", "disturbance")  # published in every simulated period


class RecorderNode(BaseNode):
    """Writes messages as they come, and tells the plant on `recorded` how many of the loop's it has."""

    def __init__(self) -> None:
        super().__init__("recorder", parameters.RECORDER)
        self._bag = BagWriter(Path(self.required("bag")).expanduser())
        self._topics_in_bag: set[str] = set()
        self._count, self._reported = 0, -1
        self._controller_heard_at = 0.0
        self._simulated = self.get_parameter("use_sim_time").value
        self._progress = self.create_publisher(UInt64, "recorded", LATCHED)
        for topic, kind in TOPICS.items():
            lossless = self.settings["lockstep"] and topic in LOOP
            self._record(topic, kind, LOSSLESS if lossless else ANY_PUBLISHER)
        self._record("certificate", String, LATCHED)
        self.every(FLUSH_PERIOD, self._bag.flush)
        self.every(0.1, self._report)
        self.get_logger().info(f"recording to {self._bag.path}")

    def _record(self, topic: str, kind: Any, qos: QoSProfile) -> None:
        callback = partial(self._on_message, topic, self.resolve_topic_name(topic), kind)
        self.create_subscription(kind, topic, callback, qos, raw=True)

    def _on_message(self, topic: str, full_name: str, kind: Any, data: bytes, info: Any) -> None:
        if topic not in self._topics_in_bag:
            self._topics_in_bag.add(topic)
            package = kind.__module__.partition(".")[0]
            self._bag.add_topic(full_name, f"{package}/msg/{kind.__name__}", latched=kind is String)
        if self.settings["log_stamps"]:
            logged_at = 0 if kind is String else _header_stamp(data)
        else:
            # DDS notes the arrival even while this process waits for the disk; not every DDS does.
            arrival = not self._simulated and info["received_timestamp"]
            logged_at = arrival or self.get_clock().now().nanoseconds
        self._bag.write(full_name, logged_at, data)
        if topic in ("torque", "status"):
            self._controller_heard_at = time.monotonic()
        self._count += topic in LOOP
        if self._count - self._reported >= REPORT_EVERY:
            self._report()

    def _report(self) -> None:
        """The first report lets the plant start, so it waits for the certificate."""
        if "certificate" in self._topics_in_bag and self._count != self._reported:
            self._reported = self._count
            self._progress.publish(UInt64(data=self._count))

    def stop(self, executor: SingleThreadedExecutor, error: BaseException | None) -> None:
        with self._bag:
            if not error:
                self._take_the_last_torque(executor)
        if not error:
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
