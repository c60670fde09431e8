"""Time and memory of `dmpc analyze BAG -o REPORT.html` on long runs, from process start to exit.

The bags hold what the recorder records of a simulated slew: five topics at the control rate, flushed
every second. Linux only, for the peak memory.
"""

import argparse
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from rclpy.serialization import serialize_message

import dmpc_ros
from dmpc_ros.bags import messages
from dmpc_ros.bags.writer import BagWriter
from dmpc_ros.msg import ControllerStatus
from dmpc_ros.resources import config_path
from dmpc_ros.simulation.run import simulate

# The child reports its own peak: the one that wait4 gives includes this process's at the fork.
ANALYZE = """
import re, sys, time
from dmpc_ros.cli import main
status = main(sys.argv[1:])
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(peak, time.process_time(), file=sys.stderr)
sys.exit(status)
"""


def make(name: str, *fields: Any) -> Any:
    return messages.known_types().types[name if "/" in name else f"geometry_msgs/msg/{name}"](*fields)


def serialise(message_type: str, *fields: Any) -> bytes:
    return bytes(messages.known_types().serialize_cdr(make(message_type, *fields), message_type))


def record(folder: Path, hours: float) -> int:
    """Fly for `hours`, write the bag, and return its number of messages."""
    certificate = dmpc_ros.load_certificate(config_path("certificates/attitude.yaml"))
    run = simulate(certificate, [0, 0, 0, 0.3, -0.2, 0.25], duration=3600 * hours)
    period = certificate.problem.period
    header = make("std_msgs/msg/Header", make("builtin_interfaces/msg/Time", 0, 0), "body")
    zero, level = make("Vector3", 0, 0, 0), make("Quaternion", 0, 0, 0, 1)
    told = ControllerStatus(mode="certified", barrier=-7.0, solve_time=2e-5, hold=period)
    status = serialize_message(told)
    wrench = serialise(messages.WRENCH, header, make("Wrench", zero, zero))
    attitude, rate = serialise(messages.QUATERNION, header, level), serialise(messages.VECTOR, header, zero)
    # Serialising millions of messages would take minutes, so the numbers are written into one of each.
    topics = {
        "/attitude": (messages.QUATERNION, attitude, len(attitude) - 32, run.attitude),
        "/rate": (messages.VECTOR, rate, len(rate) - 24, run.state[:, :3]),
        "/torque": (messages.WRENCH, wrench, len(wrench) - 24, run.torque),
        "/disturbance": (messages.WRENCH, wrench, len(wrench) - 24, run.disturbance),
        "/status": (messages.STATUS, status, status.index(struct.pack("<d", -7)), run.barrier[:, None]),
    }
    with BagWriter(folder) as bag:
        bag.add_topic("/certificate", messages.STRING, latched=True)
        bag.write("/certificate", 0, serialise(messages.STRING, certificate.to_text()))
        for topic, (message_type, *_) in topics.items():
            bag.add_topic(topic, message_type)
        for row, seconds in enumerate(run.time):
            now = round(seconds * 1e9)
            stamp = struct.pack("<iI", *divmod(now, 10**9))
            for topic, (_, blank, at, values) in topics.items():
                numbers = values[row].tobytes()
                bag.write(topic, now, blank[:4] + stamp + blank[12:at] + numbers + blank[at + len(numbers) :])
            if row % round(1 / period) == 0:
                bag.flush()
    return 1 + len(topics) * len(run.time)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="6 minutes and 1 hour, in place of 1 and 10 hours"
    )
    print("| Run | Messages | Bag | Time | CPU time | Peak memory | Report |\n|---|---|---|---|---|---|---|")
    for hours in (0.1, 1) if parser.parse_args().quick else (1, 10):
        with tempfile.TemporaryDirectory() as folder:
            bag, report = Path(folder, "bag"), Path(folder, "report.html")
            count = record(bag, hours)
            start = time.perf_counter()
            command = [sys.executable, "-c", ANALYZE, "analyze", str(bag), "-o", str(report)]
            done = subprocess.run(command, capture_output=True, text=True)
            seconds = time.perf_counter() - start
            if done.returncode:
                sys.exit(done.stdout + done.stderr)
            peak_kib, cpu_seconds = map(float, done.stderr.split()[-2:])
            bag_size, report_size = (file.stat().st_size / 1e6 for file in (bag / "bag_0.mcap", report))
            print(
                f"| {hours:g} h | {count:,} | {bag_size:.0f} MB | {seconds:.1f} s | {cpu_seconds:.1f} s "
                f"| {peak_kib * 1024 / 1e6:.0f} MB | {report_size:.1f} MB |"
            )


if __name__ == "__main__":
    main()
