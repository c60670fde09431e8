"""Runs the described nodes as child processes, where `ros2 launch` is not installed."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence

from dmpc_ros.nodes.description import NodeSpec, Plan, environment

STOP_TIMEOUT = 15.0  # s; a node that takes longer to stop is killed


def command(node: NodeSpec) -> list[str]:
    words = [sys.executable, "-m", f"dmpc_ros.nodes.{node.executable}", "--ros-args"]
    for old, new in {"__ns": node.namespace, **node.remappings}.items():
        words += ["-r", f"{old}:={new}"]
    if node.certificate:
        words += ["--params-file", str(node.certificate)]
    for name, value in node.parameters.items():
        words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]  # JSON is YAML
    return words


def run(plan: Plan) -> int:
    """Return 0 if the flight lasted its duration, 128 plus a signal's number, or a failed node's status."""
    signals: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    previous = [signal.signal(number, lambda received, _: signals.append(received)) for number in numbers]
    try:
        status = _run_together([plan.synthesis], signals) if plan.synthesis else 0
        return status or _run_together(plan.flight, signals)
    finally:
        for number, handler in zip(numbers, previous):
            signal.signal(number, handler)


def _run_together(nodes: Sequence[NodeSpec], signals: list[int]) -> int:
    """Run until a signal comes or a node ends. Only the last node is expected to end by itself."""
    processes: list[subprocess.Popen[bytes]] = []
    try:
        for node in nodes:
            # In sessions of their own, the nodes get a terminal's Ctrl-C once, from here.
            process = subprocess.Popen(command(node), env=os.environ | environment(), start_new_session=True)
            processes.append(process)
        while not signals and all(process.poll() is None for process in processes):
            time.sleep(0.05)
        first = next((i for i, process in enumerate(processes) if process.poll() is not None), 0)
    finally:
        _stop(processes)
    if signals:
        return 128 + signals[0]
    for index in (first, *range(len(nodes))):
        status = processes[index].returncode
        if status or index == first != len(nodes) - 1:
            print(f"dmpc launch: {nodes[index].executable} ended with status {status}", file=sys.stderr)
            return max(status, 1)
    return 0


def _stop(processes: Sequence[subprocess.Popen[bytes]]) -> None:
    for process in processes:
        process.terminate()
    for process in processes:
        try:
            process.wait(STOP_TIMEOUT)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
