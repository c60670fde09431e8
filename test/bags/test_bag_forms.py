"""Every form of a bag gives the same answer, and a damaged one never passes."""

import shutil
import sqlite3
import struct
import zlib
from contextlib import closing

import lz4.frame
import numpy as np
import pytest
from rosbags import rosbag1
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_typestore

from dmpc_ros.analysis import load_run
from dmpc_ros.bags import messages
from dmpc_ros.bags.storage import Storage
from dmpc_ros.bags.writer import BagWriter
from dmpc_ros.errors import InputError


def assert_whole(bag, flight):
    run = load_run(bag)
    assert run.losses == run.notes == []
    np.testing.assert_array_equal(run.rate, flight.state[:, :3])
    np.testing.assert_array_equal(run.torque.values, flight.torque)
    np.testing.assert_array_equal(run.status["mode"].values, flight.mode)


def storage_file(bag):
    return next(file for file in bag.iterdir() if file.name != "metadata.yaml")


@pytest.mark.parametrize(
    ("storage", "compression"),
    [(s, c) for s in ("MCAP", "SQLITE3") for c in ("NONE", "FILE", "MESSAGE")] + [("MCAP", "STORAGE")],
)
def test_a_folder_its_bare_file_and_a_folder_without_metadata_read_alike(recording, storage, compression):
    bag = recording.write(storage, compression)
    for path in (bag, bag / "metadata.yaml", storage_file(bag)):
        assert_whole(path, recording.flight)
    (bag / "metadata.yaml").write_text("rosbag2_bagfile_information: [cut sh")
    assert_whole(bag, recording.flight)
    (bag / "metadata.yaml").unlink()
    assert_whole(bag, recording.flight)


def test_a_path_with_spaces_and_uri_characters_reads(recording, tmp_path):
    assert_whole(recording.write("SQLITE3").rename(tmp_path / "día 1 #2 50%?"), recording.flight)


def test_a_bag_without_message_definitions_reads(recording):
    bag = recording.write("SQLITE3")
    with closing(sqlite3.connect(storage_file(bag))) as database:
        database.executescript("DROP TABLE message_definitions; DROP TABLE schema; DROP TABLE metadata")
    assert_whole(bag, recording.flight)


def test_a_status_of_another_version_is_read_by_the_definition_in_the_bag(recording, refusal):
    bag = recording.write("SQLITE3")
    column = "encoded_message_definition"
    change = f"UPDATE message_definitions SET {column} = replace({column}, ?, ?)"
    with closing(sqlite3.connect(storage_file(bag), isolation_level=None)) as database:
        for old, new in (("solve_time", "swap"), ("state_age", "solve_time"), ("swap", "state_age")):
            database.execute(change, (old, new))
        assert load_run(bag).status["solve_time"].values[0] == 0.004
        database.execute(change, ("solve_time", "gone"))
    assert "this version of dmpc_ros cannot read" in refusal(bag)


def test_the_released_status_is_read_with_or_without_its_definition(root, tmp_path):
    bag = root / "test/release/data/bag_format_1"
    told, untold = load_run(bag), load_run(relaid(bag, tmp_path / "bare.mcap", "unchunked"))
    assert untold.losses == [] and untold.status.keys() == told.status.keys()
    assert "arrived" not in told.status and len(told.status["mode"].time) == 302
    for name, signal in told.status.items():
        np.testing.assert_array_equal(untold.status[name].values, signal.values)


def as_ros1(source, target, compression=None):
    writer, types = rosbag1.Writer(target), get_typestore(Stores.ROS1_NOETIC)
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    with Reader(source) as reader, writer:
        added = {c.id: writer.add_connection(c.topic, c.msgtype, typestore=types) for c in reader.connections}
        for c, time, data in reader.messages():
            writer.write(added[c.id], time, messages.known_types().cdr_to_ros1(data, c.msgtype))
    return target


@pytest.mark.parametrize("compression", [None, "BZ2", "LZ4"])
def test_a_ros_1_bag_gives_the_same_result(recording, judge, tmp_path, compression):
    recording.remove("/status")
    recording.add("/heat", "sensor_msgs/msg/Temperature", {})
    bag = recording.write()
    (tmp_path / "old").mkdir()
    old = as_ros1(bag, tmp_path / "old/run.bag", compression)
    assert judge(old) | {"bag": ""} == judge(old.parent) | {"bag": ""} == judge(bag) | {"bag": ""}


def test_a_damaged_ros_1_bag_never_passes(recording, refusal, tmp_path):
    recording.remove("/status")
    file = as_ros1(recording.write(), tmp_path / "run.bag", "BZ2")
    whole = file.read_bytes()
    file.write_bytes(whole[: len(whole) // 2])
    assert "rosbag reindex" in refusal(file)
    file.write_bytes(whole[:5000] + bytes(100) + whole[5100:])
    assert "is damaged" in refusal(file)


def relaid(source, target, lay):
    """Write the messages of `source` as an MCAP file with no index, whose records pass through `lay`."""

    def record(kind, body):
        return struct.pack("<BQ", kind, len(body)) + body

    def texts(*items):
        return b"".join(struct.pack("<I", len(item)) + item.encode() for item in items)

    with Reader(source) as reader:
        data = b""
        for c in reader.connections:
            data += record(3, struct.pack("<H", c.id) + texts(c.msgtype, "", ""))
            data += record(4, struct.pack("<HH", c.id, c.id) + texts(c.topic, "cdr", ""))
        data += b"".join(
            record(5, struct.pack("<HIQQ", c.id, 0, t, t) + raw) for c, t, raw in reader.messages()
        )
    if lay == "lz4":
        packed = lz4.frame.compress(data)
        head = struct.pack("<QQQI", 0, 0, len(data), zlib.crc32(data)) + texts("lz4")
        data = record(6, head + struct.pack("<Q", len(packed)) + packed)
    magic = b"\x89MCAP0\r\n"
    ending = record(15, bytes(4)) + record(2, bytes(20))
    target.write_bytes(magic + record(1, texts("ros2", "test")) + data + ending + magic)
    return target


@pytest.mark.parametrize("lay", ["unchunked", "lz4"])
def test_mcap_without_chunks_or_with_lz4_reads(recording, tmp_path, lay):
    assert_whole(relaid(recording.write(), tmp_path / "other.mcap", lay), recording.flight)


def test_a_chunk_that_fails_its_checksum_is_left_out(recording, tmp_path, refusal):
    file = relaid(recording.write(), tmp_path / "other.mcap", "lz4")
    data = bytearray(file.read_bytes())
    data[data.index(b"lz4") - 5] ^= 1
    file.write_bytes(data)
    assert "is damaged" in refusal(file)


@pytest.mark.parametrize(("storage", "suffix"), [("MCAP", "mcap"), ("SQLITE3", "db3")])
def test_a_split_bag_reads_in_order_and_misses_a_lost_part(recording, judge, tmp_path, storage, suffix):
    bag = tmp_path / "split"
    bag.mkdir()
    for part in range(12):
        piece = recording.write(storage, span=(2.6 * part - 0.05, 2.6 * (part + 1) - 0.05))
        storage_file(piece).rename(bag / f"run_{part}.{suffix}")
    (bag / f"._run_0.{suffix}").write_bytes(b"a side file of macOS")
    assert_whole(bag, recording.flight)

    names = [f"run_{part}.{suffix}" for part in range(12)]
    (bag / "metadata.yaml").write_text(f"rosbag2_bagfile_information: {{relative_file_paths: {names}}}")
    assert "one of 12 files" in judge(bag / names[0])["notes"][0]
    (bag / names[-1]).unlink()
    result = judge(bag)
    assert result["verdict"] == "inconclusive"
    assert "only 11 of the bag's 12 files" in result["doubts"][0]


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize("zero_filled", [False, True])
def test_a_bag_cut_short_gives_what_is_whole_and_says_so(recording, judge, storage, zero_filled):
    recording.remove("/disturbance")
    file = storage_file(recording.write(storage))
    whole = file.read_bytes()
    file.write_bytes(whole[:-40_001] + bytes(40_001 * zero_filled))
    result = judge(file.parent)
    assert result["verdict"] == "inconclusive"
    assert "cut short" in result["doubts"][0]
    assert 5 < result["duration"] < 30
    run = load_run(file)
    np.testing.assert_array_equal(run.rate, recording.flight.state[: len(run.rate), :3])


@pytest.mark.parametrize(
    ("storage", "compression"),
    [("MCAP", "NONE"), ("MCAP", "STORAGE"), ("SQLITE3", "NONE"), ("SQLITE3", "FILE")],
)
def test_wherever_a_file_is_cut_the_messages_are_true_and_any_loss_is_told(recording, storage, compression):
    recording.remove("/certificate")
    file = storage_file(recording.write(storage, compression))
    whole, everything = file.read_bytes(), [(t.name, *rest) for t, *rest in Storage(file).messages()]
    for size in np.random.default_rng(0).integers(16, len(whole), 25):
        file.write_bytes(whole[:size])
        cut = Storage(file)
        found = [(topic.name, *rest) for topic, *rest in cut.messages()]
        assert found == everything[: len(found)]
        assert cut.damage or found == everything


def test_a_violation_in_a_bag_that_is_cut_short_still_fails(recording, judge):
    recording["/rate"]["vector"][5, 0] = 1.0
    file = storage_file(recording.write())
    file.write_bytes(file.read_bytes()[:-40_000])
    assert judge(file)["verdict"] == "fail"


def test_a_bag_whose_recorder_was_killed_is_read_to_the_last_flush(recording, judge, tmp_path):
    with Reader(recording.write()) as source, BagWriter(tmp_path / "live") as writer:
        for connection in source.connections:
            writer.add_topic(connection.topic, connection.msgtype)
        for connection, time, data in source.messages():
            writer.write(connection.topic, time, data)
        writer.flush()
        shutil.copytree(writer.path, tmp_path / "killed")
    assert_whole(writer.path, recording.flight)
    result = judge(tmp_path / "killed")
    assert (result["verdict"], result["duration"]) == ("inconclusive", 30)
    assert "never closed" in result["doubts"][0]


def test_messages_left_in_the_write_ahead_log_of_sqlite_are_read(recording, judge, tmp_path):
    bag = recording.write("SQLITE3", span=(0, 10))
    rest = storage_file(recording.write("SQLITE3", span=(10, 99)))
    with closing(sqlite3.connect(storage_file(bag), isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("ATTACH ? AS rest", (str(rest),))
        database.execute(
            "INSERT INTO main.messages SELECT NULL, topic_id, timestamp, data FROM rest.messages"
        )
        shutil.copytree(bag, tmp_path / "killed", ignore=shutil.ignore_patterns("*-shm"))
    before = sorted((tmp_path / "killed").iterdir())
    result = judge(tmp_path / "killed")
    assert (result["verdict"], result["duration"]) == ("inconclusive", 30)
    assert sorted((tmp_path / "killed").iterdir()) == before


def test_messages_that_do_not_decode_are_counted_and_never_pass(recording, judge):
    bag = recording.write("SQLITE3")
    with closing(sqlite3.connect(storage_file(bag), isolation_level=None)) as database:
        rate = "SELECT id FROM messages WHERE topic_id = (SELECT id FROM topics WHERE name = '/rate')"
        database.execute(
            f"UPDATE messages SET data = substr(data, 1, 20) WHERE id IN ({rate} LIMIT 2 OFFSET 9)"
        )
    assert judge(bag)["doubts"] == ["Part of the run is lost: 2 messages of /rate cannot be decoded."]


def test_what_is_not_one_bag_is_refused_with_the_cause(recording, refusal, tmp_path):
    assert "does not exist" in refusal(tmp_path / "absent")
    assert "no .mcap, .db3 or .bag file" in refusal(tmp_path)
    first, second = recording.write(span=(0, 1)), recording.write(span=(0, 1))
    assert "inside it: bag0, bag1" in refusal(tmp_path)
    shutil.copy(storage_file(second), first)
    (first / "metadata.yaml").unlink()
    assert "several bags; choose one: bag0.mcap, bag1.mcap" in refusal(first)
    for content, cause in ((b"", "is empty"), (b"time,rate\n", "not a bag"), (b"#ROSBAG V2.0\n", "ROS 1")):
        (tmp_path / "file.mcap").write_bytes(content)
        assert cause in refusal(tmp_path / "file.mcap")


def test_an_empty_or_unrelated_bag_is_refused(recording, refusal, root):
    assert "holds no messages" in refusal(recording.write(span=(0, 0)))
    recording.clear()
    recording.add("/chatter", messages.STRING, {"data": ["hello"]}, time=[0.0])
    recording.add("/cmd_vel", messages.TWIST, {})
    recording.add("/imu/mag", messages.VECTOR, {})
    recording.add("/heat", "sensor_msgs/msg/Temperature", {})
    message = refusal(recording.write(), "--certificate", root / "config/certificates/attitude.yaml")
    assert "found no body rate" in message
    assert "/chatter (String), /cmd_vel (TwistStamped), /heat (Temperature)" in message
    with pytest.raises(InputError, match="not a role"):
        load_run(recording.write(), topics={"gyro": "/imu/mag"})
