"""The message types that the analysis knows, without ROS and without definitions in the bag."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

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
JOINTS = "sensor_msgs/msg/JointState"
NUMBERS = "std_msgs/msg/Float64MultiArray"
STATUS = "dmpc_ros/msg/ControllerStatus"

# The last field of the status in each earlier release, newest first. Fields are only ever appended.
_EARLIER_ENDS = ("reference",)


class Topic(NamedTuple):
    name: str
    type: str
    definition: str = ""  # in .msg form, where the bag has it


Message = tuple[Topic, int, bytes]  # with the time of receipt in ns, and the CDR bytes


@cache
def known_types() -> Typestore:
    """ROS 2's standard types and ours. Those that we read are alike in every distribution."""
    types = get_typestore(Stores.ROS2_JAZZY)
    types.register(get_types_from_msg(message_path("ControllerStatus").read_text(encoding="utf-8"), STATUS))
    return types


@cache
def status_versions(definition: str) -> list[Typestore]:
    """The layouts that a bag's status may have: its own `definition`, or else each released one."""
    if definition:
        layouts = [get_types_from_msg(definition, STATUS)]
    else:
        constants, fields = known_types().fielddefs[STATUS]
        names = [name for name, _ in fields]
        layouts = [
            {STATUS: (constants, fields[: names.index(end) + 1])} for end in (names[-1], *_EARLIER_ENDS)
        ]
    versions = [get_typestore(Stores.ROS2_JAZZY) for _ in layouts]
    for types, layout in zip(versions, layouts, strict=True):
        types.register(layout)
    return versions
