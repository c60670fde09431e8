"""Show what a running controller sees and does: live on a terminal, and otherwise once."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from dmpc_ros.cli import _operate

if TYPE_CHECKING:
    from rich.table import Table

    from dmpc_ros.nodes.client import Client

REFRESH = 0.2  # s
STALE = 2.0  # s without a status, after which the last one is not shown as the present
_COLOURS = {"certified": "green", "unproved": "yellow", "recovery": "yellow", "fault": "red"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--once", action="store_true", help="print one status; exit with 1 unless it is certified"
    )
    _operate.add_link_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.live import Live

    from dmpc_ros.control.supervision.decision import shown_mode

    def act(link: Client) -> int:
        status = link.status()
        if args.once or not sys.stdout.isatty():
            print("\n".join(f"{name:<12}{text}" for name, text in _rows(status)))
            return int(shown_mode(status) != "certified")
        with Live(console=Console(), auto_refresh=False) as live:
            while not link.interrupted:
                live.update(_table(status, link.silence), refresh=True)
                status = link.status(REFRESH)
        return 0

    return _operate.operate(args, act)


def _table(status: Any, silence: float) -> Table:
    from rich.table import Table
    from rich.text import Text

    from dmpc_ros.control.supervision.decision import shown_mode

    table = Table.grid(padding=(0, 2))
    if silence > STALE:
        table.add_row(
            "mode", Text(f"unknown: no status for {silence:.0f} s. The last one follows", "bold red")
        )
    for name, text in _rows(status):
        colour = f"bold {_COLOURS.get(shown_mode(status), '')}" if name == "mode" else ""
        table.add_row(name, Text(text, "dim" if silence > STALE else colour))
    return table


def _rows(status: Any) -> Iterator[tuple[str, str]]:
    """A line for each thing that applies to this spacecraft."""
    from dmpc_ros.control.supervision.decision import shown_mode
    from dmpc_ros.nodes.messages import xyz

    yield "mode", shown_mode(status) + ", until `dmpc hold --enable`" * status.latched
    if status.reason:
        yield "reason", status.reason
    if math.isfinite(status.attitude.w):
        yield "attitude", _euler(status.attitude)
    if math.isfinite(status.rate.x):
        yield "rate", f"{_numbers(map(math.degrees, xyz(status.rate)), '9.3f')} deg/s"
    if math.isfinite(status.error):
        yield "target", _euler(status.target)
        yield "error", f"{math.degrees(status.error):9.3f} deg" + ", arrived" * status.arrived
    if math.isfinite(status.disturbance.x):
        yield "disturbance", f"{_numbers(xyz(status.disturbance), '9.2e')} N m"
    if math.isfinite(status.momentum_used):
        left = f", full in {status.saturation_time:.0f} s" if math.isfinite(status.saturation_time) else ""
        yield "momentum", f"{status.momentum_used:9.0%} of stored_momentum{left}"
        yield "wheels", f"{_numbers(status.wheel_momentum, '9.3g')} N m s"
        yield "to unload", f"{_numbers(xyz(status.unloading_torque), '9.2e')} N m"
    for name, clearance in zip(status.cones, status.clearance):
        if math.isfinite(clearance):
            side = "clear of" if clearance >= 0 else "past the edge of"
            yield "cone", f"{abs(math.degrees(clearance)):9.1f} deg {side} {name}"
    age = f"state {1e3 * status.state_age:.0f} ms old, " if math.isfinite(status.state_age) else ""
    yield "timing", f"{age}torque held {1e3 * status.hold:.0f} ms, step {1e3 * status.solve_time:.2f} ms"


def _euler(quaternion: Any) -> str:
    from dmpc_ros import rotation
    from dmpc_ros.nodes.messages import xyzw

    angles = rotation.euler_from_mrp(rotation.mrp_from_quaternion(xyzw(quaternion)))
    return f"{_numbers(map(math.degrees, angles), '9.2f')} deg: roll, pitch, yaw"


def _numbers(values: Iterable[float], form: str) -> str:
    return " ".join(format(value, form) for value in values)
