"""Between ROS messages and plain numbers."""

from collections.abc import Callable, Sequence
from typing import Any

from geometry_msgs.msg import (
    PoseStamped,
    Quaternion,
    QuaternionStamped,
    TwistStamped,
    Vector3,
    Vector3Stamped,
)
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu

Reader = Callable[[Any], Sequence[float] | None]
ABSENT = -1  # REP 145: an IMU puts this first in the covariance of a field that it does not measure


def xyz(vector: Vector3) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Quaternion) -> tuple[float, float, float, float]:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def fill(message: Vector3 | Quaternion, values: Any) -> None:
    """Set x, y, z and, for a quaternion, w."""
    for name, value in zip("xyzw", values):
        setattr(message, name, float(value))


def _imu_attitude(imu: Imu) -> Sequence[float] | None:
    return None if imu.orientation_covariance[0] == ABSENT else xyzw(imu.orientation)


def _imu_rate(imu: Imu) -> Sequence[float] | None:
    return None if imu.angular_velocity_covariance[0] == ABSENT else xyz(imu.angular_velocity)


# For each value of the parameter `input`: its topics, their types, and what to read from each.
STATE_TOPICS: dict[str, dict[str, tuple[Any, dict[str, Reader]]]] = {
    "topics": {
        "attitude": (QuaternionStamped, {"attitude": lambda message: xyzw(message.quaternion)}),
        "rate": (Vector3Stamped, {"rate": lambda message: xyz(message.vector)}),
    },
    "imu": {"imu": (Imu, {"attitude": _imu_attitude, "rate": _imu_rate})},
    "odometry": {
        "odometry": (
            Odometry,
            {
                "attitude": lambda message: xyzw(message.pose.pose.orientation),
                "rate": lambda message: xyz(message.twist.twist.angular),
            },
        )
    },
    "pose_twist": {
        "pose": (PoseStamped, {"attitude": lambda message: xyzw(message.pose.orientation)}),
        "twist": (TwistStamped, {"rate": lambda message: xyz(message.twist.angular)}),
    },
}
