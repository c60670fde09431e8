import errno
import signal
import subprocess
import sys

import pytest
from rosbags.interfaces import QosDurability
from rosbags.rosbag2 import Reader

from dmpc_ros.bags.messages import STATUS, STRING
from dmpc_ros.bags.writer import BagWriteError, BagWriter
from dmpc_ros.errors import InputError

RECORD = """
import os, resource, signal, sys
from dmpc_ros.bags.writer import BagWriter
bag = BagWriter(sys.argv[1])
bag.add_topic("/text", "std_msgs/msg/String")
"""


def stamps(path):
    with Reader(path) as reader:
        return [time for _, time, _ in reader.messages()]


def test_a_closed_bag_holds_every_message_and_its_definition(tmp_path):
    with BagWriter(tmp_path / "new" / "bag") as bag:
        bag.add_topic("/certificate", STRING, latched=True)
        bag.add_topic("/status", STATUS)
        for time in range(100):
            bag.write("/certificate", time, bytes([time]))
            if time % 7 == 0:
                bag.flush()
                bag.flush()
    with Reader(bag.path) as reader:
        assert [(time, data) for _, time, data in reader.messages()] == [(t, bytes([t])) for t in range(100)]
        assert sorted(file.name for file in bag.path.iterdir()) == ["bag_0.mcap", "metadata.yaml"]
        certificate, status = reader.connections
        assert certificate.ext.offered_qos_profiles[0].durability == QosDurability.TRANSIENT_LOCAL
        assert "solve_time" in status.msgdef.data


def test_an_existing_bag_is_never_overwritten(tmp_path):
    BagWriter(tmp_path / "bag").close()
    before = (tmp_path / "bag/bag_0.mcap").read_bytes()
    with pytest.raises(InputError, match="never overwritten"):
        BagWriter(tmp_path / "bag")
    assert (tmp_path / "bag/bag_0.mcap").read_bytes() == before


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file/bag"):
        BagWriter(tmp_path / "file/bag")


def test_a_killed_writer_leaves_a_whole_file_with_all_that_it_flushed(tmp_path):
    script = """
for time in range(25):
    bag.write("/text", time, b"data")
    if time % 10 == 9:
        bag.flush()
os.kill(os.getpid(), signal.SIGKILL)
"""
    assert (
        subprocess.run([sys.executable, "-c", RECORD + script, tmp_path / "bag"]).returncode
        == -signal.SIGKILL
    )
    assert stamps(tmp_path / "bag/bag_0.mcap") == list(range(20))


def test_a_write_refused_midway_leaves_a_whole_file(tmp_path):
    script = """
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
try:
    for time in range(1000):
        bag.write("/text", time, os.urandom(3000))
        bag.flush()
except OSError as error:
    print(time, error)
"""
    run = subprocess.run(
        [sys.executable, "-c", RECORD + script, tmp_path / "bag"], capture_output=True, text=True
    )
    failed_at, message = run.stdout.split(" ", 1)
    assert "cannot write the bag" in message
    assert int(failed_at) > 10
    assert stamps(tmp_path / "bag/bag_0.mcap") == list(range(int(failed_at)))


def test_a_full_disk_is_reported_once_and_stops_the_recording(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with BagWriter(tmp_path / "bag") as bag:
        bag.add_topic("/text", STRING)
        bag.write("/text", 1, b"kept")
        bag.flush()
        bag.write("/text", 2, b"lost")
        monkeypatch.setattr("os.fsync", full)
        with pytest.raises(BagWriteError, match="No space left on device"):
            bag.flush()
        with pytest.raises(BagWriteError, match="is closed"):
            bag.write("/text", 3, b"late")
    assert stamps(tmp_path / "bag/bag_0.mcap") == [1]
