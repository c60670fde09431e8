"""Wheels, cones and moving targets, serialised by ROS itself."""

import numpy as np
import pytest
from geometry_msgs.msg import Vector3, Vector3Stamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, MultiArrayDimension, MultiArrayLayout

from dmpc_ros.bags import streams
from dmpc_ros.bags.topics import find_topics
from dmpc_ros.bags.writer import BagWriter
from dmpc_ros.errors import InputError
from dmpc_ros.msg import ControllerStatus


@pytest.fixture
def bag(tmp_path):
    def write(topics):
        with BagWriter(tmp_path / "bag") as writer:
            for topic, sent in topics.items():
                kind = type(sent[0])
                writer.add_topic(topic, f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}")
                for time, message in enumerate(sent):
                    writer.write(topic, time, serialize_message(message))
        return streams.read_bag(writer.path)

    return write


def test_each_topic_gets_its_role_and_none_is_taken_for_the_state(bag):
    layout = MultiArrayLayout(dim=[MultiArrayDimension(label="wheels", size=3)])
    topics = {
        "/sensors/odom": [Odometry()],
        "/a/status": [ControllerStatus()],
        "/a/target_motion": [Odometry()],
        "/a/cones/Sun": [Vector3Stamped(vector=Vector3(y=1.0))],
        "/a/cones/rate": [Vector3Stamped()],
        "/a/joint_states": [JointState(name=["x", "yy"], velocity=[1.0, 2.0])],
        "/a/wheel_commands": [Float64MultiArray(layout=layout, data=[1.0, 2.0, 3.0])],
        "/arm/joint_states": [JointState()],
        "/b/cones/moon": [Vector3Stamped()],
    }
    found = find_topics(bag(topics), {})
    named = ("status", "target_motion", "cones/Sun", "cones/rate", "joint_states", "wheel_commands")
    expected = {"rate": "/sensors/odom", "attitude": "/sensors/odom"} | {role: f"/a/{role}" for role in named}
    assert {role: stream.topic for role, stream in found.items()} == expected
    assert found["cones/Sun"].fields["vector"].tolist() == [[0, 1, 0]]
    assert found["joint_states"].fields["names"].tolist() == [["x", "yy"]]
    assert found["joint_states"].fields["velocity"].tolist() == [[1, 2]]
    assert found["wheel_commands"].fields["numbers"].tolist() == [[1, 2, 3]]


def test_a_target_or_a_cone_alone_is_no_state(bag):
    with pytest.raises(InputError, match="found no body rate"):
        find_topics(bag({"/target_motion": [Odometry()], "/cones/sun": [Vector3Stamped()]}), {})


def test_the_sequences_of_the_status_may_change_their_length(bag, monkeypatch):
    monkeypatch.setattr(streams, "_BATCH", 2)
    full = ControllerStatus(cones=["sun", "b"], clearance=[0.1, 0.2], wheel_momentum=[3.0], momentum_used=0.5)
    full.directions = [Vector3(x=1.0), Vector3(z=-1.0)]
    (stream,) = bag({"/status": [ControllerStatus()] * 3 + [full]}).streams
    fields = stream.fields
    assert fields["cones"].tolist() == [["", ""]] * 3 + [["sun", "b"]]
    assert fields["directions"][3].tolist() == [[1, 0, 0], [0, 0, -1]]
    assert (fields["clearance"][3].tolist(), fields["momentum_used"][3]) == ([0.1, 0.2], 0.5)
    assert np.isnan(fields["directions"][:3]).all() and fields["wheel_torque"].shape == (4, 0)
