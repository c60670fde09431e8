"""The controller node on its own wall-clock timer, as on a testbed: missed periods, jitter and memory.

The plant and the recorder run beside it in real time. Periods are measured where the torque arrives, in the
recorder's process, so they include the solve and the transport. Linux only. Run it on an idle machine.
With --cones the demo's vehicle flies instead, on wheels, and `dmpc slew` sends it round its cone and back.
Exits with 1 on a missed period, a 99th-percentile jitter of 5 ms, or 2% of growth in the memory of a node.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader

from dmpc_ros import load_certificate, load_problem, synthesize
from dmpc_ros.nodes.description import NodeSpec, watch_launcher
from dmpc_ros.nodes.runner import command
from dmpc_ros.resources import config_path, find

NAMESPACE = "/benchmark"
YAWS = (-107, -25)  # deg: the telescope on either side of the Sun
MISSED = 1.5  # periods between two torques
MAX_JITTER = 0.005  # s, at the 99th percentile
MAX_GROWTH = 1.02


def resident_mb(process: subprocess.Popen) -> float:
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def start(words: list[str]) -> subprocess.Popen:
    isolated = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": "19", **watch_launcher()}
    return subprocess.Popen(words, env=os.environ | isolated, stdout=sys.stderr)


def fly(bag: Path, certificate: Path, duration: float, cones: bool) -> dict[str, list[float]]:
    """Fly for `duration`, and return each node's memory, sampled once a second."""
    plant = {"duration": duration, "initial_mrp": [0.5, -0.4, 0.42], "wait_for_recorder": True}
    controller = {"use_stamps": False}  # the plant's stamps are simulated time
    if cones:
        plant |= {"initial_mrp": [0.0, 0.0, np.tan(np.radians(YAWS[-1]) / 4)], "wheel_inertia": 5e-5}
        controller |= {"initial_target": "hold", "wheel_inertia": 5e-5}
    nodes = [
        NodeSpec("recorder", NAMESPACE, {"bag": str(bag)}),
        NodeSpec("controller", NAMESPACE, controller, certificate),
        NodeSpec("plant", NAMESPACE, plant, certificate),
    ]
    processes = {node.executable: start(command(node)) for node in nodes}
    memory: dict[str, list[float]] = {name: [] for name in processes}
    slew, yaws = None, itertools.cycle(YAWS)
    try:
        while all(process.poll() is None for process in processes.values()):
            if cones and (slew is None or slew.poll() == 0):
                words = f"-m dmpc_ros.cli slew --euler 0 0 {next(yaws)} --namespace {NAMESPACE} --wait 60"
                slew = start([sys.executable, *words.split()])
            for name, process in processes.items():
                memory[name].append(resident_mb(process))
            time.sleep(1)
    finally:
        refused = slew and slew.poll()
        if slew:
            slew.kill()
            slew.wait()
        for process in processes.values():
            process.terminate()
        statuses = [process.wait() for process in processes.values()]
    if any(statuses) or refused:
        sys.exit("a node or a slew failed")
    return {name: samples[-int(duration) : -1] for name, samples in memory.items()}


def read_flight(bag: Path) -> tuple[np.ndarray, list]:
    """Return the torques' times of arrival and the statuses, while the plant was flying."""
    with AnyReader([bag]) as reader:
        rows = [(link.topic.split("/")[-1], at, data, link.msgtype) for link, at, data in reader.messages()]
        first, *_, last = (at for topic, at, *_ in rows if topic == "rate")
        rows = [row for row in rows if first + 50_000_000 < row[1] < last]
        statuses = [reader.deserialize(data, kind) for topic, _, data, kind in rows if topic == "status"]
    return np.array([at - first for topic, at, *_ in rows if topic == "torque"]) / 1e9, statuses


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20 seconds instead of 10 minutes")
    parser.add_argument("--cones", action="store_true", help="slew round a cone, on wheels")
    args = parser.parse_args()
    duration, certificate = 20.0 if args.quick else 600.0, config_path("certificates/attitude.yaml")
    with tempfile.TemporaryDirectory() as folder:
        if args.cones:
            certificate = Path(folder, "demo.yaml")
            synthesize(load_problem(find("demo"))).save(certificate)
        period = load_certificate(certificate).problem.period
        memory = fly(Path(folder, "bag"), certificate, duration, args.cones)
        arrivals, statuses = read_flight(Path(folder, "bag"))

    gaps = np.diff(arrivals)

    def spread(seconds: object) -> str:
        return " / ".join(f"{1e3 * value:.2f}" for value in np.percentile(seconds, [50, 99, 100]))

    rows = {
        f"Periods in {duration:g} s": len(gaps),
        "Missed periods": int(np.sum(gaps > MISSED * period)),
        "Holds longer than the certificate covers": sum(status.hold_exceeded for status in statuses),
        "Steps in recovery, in fault or disabled": sum(status.mode != "certified" for status in statuses),
        "Jitter, ms: median / 99th percentile / worst": spread(np.abs(gaps - period)),
        "Solve time, ms: median / 99th percentile / worst": spread([s.solve_time for s in statuses]),
    }
    failed = gaps.max() > MISSED * period or np.percentile(np.abs(gaps - period), 99) >= MAX_JITTER
    for name, samples in memory.items():
        tenth = samples[len(samples) // 10]
        failed |= samples[-1] > MAX_GROWTH * tenth
        rows[f"Memory of the {name}, MB: a tenth of the way / at the end"] = (
            f"{tenth:.1f} / {samples[-1]:.1f}"
        )
    print("| Real time | Measured |\n|---|---|")
    for name, value in rows.items():
        print(f"| {name} | {value} |")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
