"""The plant and recorder nodes by themselves."""

import resource

import pytest
from geometry_msgs.msg import Vector3Stamped, WrenchStamped
from nav_msgs.msg import Odometry
from rosbags.highlevel import AnyReader
from rosbags.rosbag2.storage_mcap import McapReader
from rosgraph_msgs.msg import Clock

SOME_MESSAGES = 3000  # bytes; more than a bag's header and schema


def bag_size(probe):
    return sum(path.stat().st_size for path in probe.folder.glob("bag/*.mcap"))


def stored_messages(bag):
    """Count them with rosbags' own reader, in a bag that was never closed."""
    reader = McapReader(next(bag.glob("*.mcap")))
    reader.open()
    try:
        return len(list(reader.messages(reader.connections)))
    finally:
        reader.close()


def test_the_plant_saturates_a_command_and_drops_it_when_it_times_out(probe, rate_file):
    command = WrenchStamped()
    command.wrench.torque.x = 100.0
    probe.stream("torque", command, reliable=True)
    probe.listen("rate", Vector3Stamped)
    probe.listen("clock", Clock)
    probe.start_as_on_humble("plant", rate_file, disturbance="none", initial_rate_deg_s=[0, 0, 0], speed=2)
    rates = probe.received["rate"]
    probe.wait(lambda: len(rates) >= 5 and rates[-1].vector.x > rates[-2].vector.x)
    gained = rates[-1].vector.x - rates[-2].vector.x
    assert gained == pytest.approx(0.012 / 31 * 0.1)

    probe.stream("torque", None)
    probe.wait(lambda: rates[-1].vector.x == rates[-5].vector.x)
    last = rates[-1].header.stamp
    probe.wait(lambda: last in [message.clock for message in probe.received["clock"]])


def test_the_plant_refuses_a_namespace_that_has_a_spacecraft(probe, rate_file):
    probe.rate((0, 0, 0))
    probe.stream("torque", WrenchStamped(), reliable=True)
    plant = probe.start("plant", rate_file)
    assert plant.finish() == 2 and "second publisher" in plant.output


def test_a_plant_that_cannot_start_says_what_it_waits_for(probe, rate_file):
    impatient = "from dmpc_ros.nodes import plant\nplant.PATIENCE = 0.2"
    plant = probe.start_after(impatient, "plant", rate_file, wait_for_recorder=True)
    probe.wait(lambda: f"waiting for a publisher of {probe.namespace}/torque" in plant.output)
    probe.stream("torque", WrenchStamped(), reliable=True)
    probe.wait(lambda: "waiting for the recorder" in plant.output)
    assert "ROS_DOMAIN_ID" in plant.output and plant.poll() is None


def test_the_recorder_never_overwrites(probe):
    (probe.folder / "bag").mkdir()
    (probe.folder / "bag/notes.txt").write_text("mine")
    recorder = probe.start("recorder", bag="bag")
    assert recorder.finish() == 2 and "never overwritten" in recorder.output
    assert [path.name for path in (probe.folder / "bag").iterdir()] == ["notes.txt"]


def test_what_an_operator_sends_is_logged_in_the_loops_time_whatever_its_stamp(probe):
    probe.rate((0, 0, 0), stamp=lambda now: 10 * 10**9)
    recorder = probe.start("recorder", bag="bag", log_stamps=True)
    empty = probe.wait(lambda: "recording to" in recorder.output and bag_size(probe))
    probe.wait(lambda: bag_size(probe) > empty)
    probe.attitude((0, 0, 0, 1), "target", stamp=lambda now: 0)
    others = {"nominal_torque": WrenchStamped(), "target_motion": Odometry(), "cones/sun": Vector3Stamped()}
    for topic, message in others.items():
        probe.stream(topic, message)  # with the wall clock's stamps
    cone = f"{probe.namespace}/cones/sun"
    probe.wait(lambda: probe.node.count_subscribers(cone))
    for _ in range(2):
        size = bag_size(probe)
        probe.wait(lambda size=size: bag_size(probe) > size)
    recorder.terminate()
    assert recorder.finish() == 0
    with AnyReader([probe.folder / "bag"]) as reader:
        logged = {(connection.topic, time) for connection, time, _ in reader.messages()}
    assert logged == {(f"{probe.namespace}/{topic}", 10 * 10**9) for topic in ("rate", "target", *others)}


def test_a_full_disk_is_reported_and_the_bag_stays_readable(probe):
    probe.rate((1, 2, 3), hz=200)
    recorder = probe.start("recorder", bag="bag")
    size = probe.wait(lambda: (written := bag_size(probe)) > SOME_MESSAGES and written)
    resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (size + 100,) * 2)  # writes fail as on a full disk
    probe.wait(lambda: recorder.poll() is not None)
    assert recorder.returncode == 1
    assert "cannot write the bag" in recorder.output and "Traceback" not in recorder.output
    assert stored_messages(probe.folder / "bag") >= 10


def test_a_killed_recorder_leaves_a_readable_bag(probe):
    probe.rate((1, 2, 3), hz=200)
    recorder = probe.start_as_on_humble("recorder", bag="bag")
    probe.wait(lambda: bag_size(probe) > SOME_MESSAGES)
    recorder.kill()
    recorder.finish()
    assert stored_messages(probe.folder / "bag") >= 10
