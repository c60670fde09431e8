"""The message types that the analysis knows, without ROS and without definitions in the bag."""

from __future__ import annotations

from functools import cache

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from dmpc_ros.resources import message_path

QUATERNION = "geometry_msgs/msg/QuaternionStamped"
VECTOR = "geometry_msgs/msg/Vector3Stamped"
WRENCH = "geometry_msgs/msg/WrenchStamped"
POSE = "geometry_msgs/msg/PoseStamped"
TWIST = "geometry_msgs/msg/TwistStamped"
IMU = "sensor_msgs/msg/Imu"
ODOMETRY = "nav_msgs/msg/Odometry"
STRING = "std_msgs/msg/String"
STATUS = "dmpc_ros/msg/ControllerStatus"


@cache
def known_types() -> Typestore:
    """ROS 2's standard types and ours. Those that we read are alike in every distribution."""
    types = get_typestore(Stores.ROS2_JAZZY)
    types.register(get_types_from_msg(message_path("ControllerStatus").read_text(encoding="utf-8"), STATUS))
    return types
