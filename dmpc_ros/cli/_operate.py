"""What `dmpc slew`, `dmpc hold` and `dmpc status` share."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from dmpc_ros.errors import InputError

if TYPE_CHECKING:
    from dmpc_ros import Aim
    from dmpc_ros.nodes.client import Client


def require_ros() -> None:
    for module in ("rclpy", "dmpc_ros.msg", "dmpc_ros.action"):
        if not find_spec(module):
            raise InputError(
                f"the nodes need ROS, and {module} is not installed. On Linux x86_64 run "
                "pip install '.[ros]' in the source folder; with a ROS of your own, build with colcon"
            )


def add_link_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-n", "--namespace", default="/", help="the controller's")
    parser.add_argument(
        "--wait", type=float, default=10.0, metavar="S", help="how long to wait for its answers (default: 10)"
    )


def operate(args: argparse.Namespace, act: Callable[[Client], int]) -> int:
    """Connect to the controller that `args` name, and return the exit status of `act`."""
    require_ros()
    from dmpc_ros.nodes import client
    from dmpc_ros.nodes.description import absolute_namespace

    if not args.wait > 0:
        raise InputError(f"--wait must be above 0 s, not {args.wait:g}")
    try:
        with client.connect(absolute_namespace(args.namespace), args.wait) as link:
            return act(link)
    except client.Lost as error:
        print(f"dmpc {args.command}: {error}", file=sys.stderr)
        return 1


def fly(link: Client, target: Sequence[float] | Aim | None, enable: bool) -> int:
    """Send a slew, or a hold if `target` is None, and follow it to its end."""
    with _progress_bar("braking" if target is None else "turning") as show:
        arrived, result = link.slew(target, enable, show)
    if not arrived:
        print(result.message, file=sys.stderr)
        return 128 + link.interrupted if link.interrupted else 1
    facts = [f"{'holding' if target is None else 'arrived'} after {result.duration:.1f} s"]
    if math.isfinite(result.error):
        facts.append(f"{math.degrees(result.error):.3g} deg off")
    print("; ".join(facts + _margins(result, "least clearance")))
    return 0


def _margins(message: Any, label: str) -> list[str]:
    """The wheels' momentum and the nearest cone, from a slew's feedback or result."""
    facts = [f"momentum {message.momentum_used:.0%}"] if math.isfinite(message.momentum_used) else []
    if known := [pair for pair in zip(message.clearance, message.cones) if math.isfinite(pair[0])]:
        angle, name = min(known)
        facts.append(f"{label} {math.degrees(angle):.1f} deg ({name})")
    return facts


@contextmanager
def _progress_bar(title: str) -> Iterator[Callable[[Any], None]]:
    """On a terminal, a bar; on any output, a line for each change of mode and each new reason."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    console = Console(stderr=True, markup=False, highlight=False)
    mode, said = "certified", {("certified", "")}
    columns = (title, BarColumn(20), TaskProgressColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=1.0)

        def show(feedback: Any) -> None:
            nonlocal mode
            news = feedback.mode, feedback.reason
            if {mode, feedback.mode} - {"certified", "unproved"} and mode != feedback.mode:
                said.clear()  # but not between these two, which a late sensor can swap at every step
            mode = feedback.mode
            if news not in said:
                said.add(news)
                cure = " (--enable switches it on)" * (mode == "disabled")
                console.print(": ".join(filter(None, news)) + cure, soft_wrap=True)
            left = [f"{math.degrees(feedback.error):.2f} deg to go"] * math.isfinite(feedback.error)
            text = ", ".join(left + _margins(feedback, "clearance"))
            bar.update(task, completed=feedback.progress, description=text)

        yield show
