"""What the commands that read a bag share."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dmpc_ros.errors import InputError

_ROLES = ("rate", "attitude", "torque", "target", "status", "disturbance", "certificate")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bag", metavar="BAG", help="a rosbag2 folder, its .mcap or .db3 file, or a ROS 1 .bag"
    )
    source = parser.add_argument_group("topics and frames (topics are found where that is unambiguous)")
    source.add_argument("--namespace", default="", help="look only at the topics under it")
    for role in _ROLES:
        source.add_argument(f"--{role}-topic", metavar="TOPIC")
    source.add_argument(
        "--rate-frame", type=str.lower, choices=("body", "world"), default="body", help="(default: body)"
    )
    source.add_argument(
        "--mounting",
        type=float,
        nargs=4,
        metavar=("X", "Y", "Z", "W"),
        default=(0.0, 0.0, 0.0, 1.0),
        help="the quaternion from the sensor's frame to the body's",
    )


def options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `load_run`."""
    topics = {role: topic for role in _ROLES if (topic := getattr(args, f"{role}_topic"))}
    return {"topics": topics} | {
        name: getattr(args, name) for name in ("namespace", "rate_frame", "mounting")
    }


def is_part_of_a_bag(path: Path) -> bool:
    return path.suffix in (".mcap", ".db3", ".zstd", ".bag") or path.name == "metadata.yaml"


@contextmanager
def printable_errors() -> Iterator[None]:
    """An error may quote the bag."""
    from dmpc_ros.analysis.summary import printable

    try:
        yield
    except InputError as error:
        raise InputError(printable(str(error))) from None


def show(text: str) -> None:
    """Print, whatever the terminal's encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
