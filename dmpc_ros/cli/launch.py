"""Fly a simulation through the ROS nodes, where `ros2 launch` is not installed."""

import argparse

from dmpc_ros.cli._operate import require_ros
from dmpc_ros.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("arguments", nargs="*", metavar="name:=value", help="as for spacecraft_sim.launch.py")
    parser.add_argument("-s", "--show-args", action="store_true", help="list the names and their defaults")


def run(args: argparse.Namespace) -> int:
    from dmpc_ros.nodes import description, runner

    if args.show_args:
        for entry in description.SIMULATION_ARGUMENTS:
            print(f"{entry.name}:={entry.default_text}\n    {entry.help}")
        return 0
    arguments = _pairs(args.arguments)
    require_ros()
    plan = description.simulation(arguments)
    status = runner.run(plan)
    if farewell := plan.farewell():
        print(farewell)
    return status


def _pairs(words: list[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for word in words:
        name, separator, value = word.partition(":=")
        if not separator:
            raise InputError(f"{word!r} is not of the form name:=value; put a list with spaces in quotes")
        if name in pairs:
            raise InputError(f"{name} is given twice")
        pairs[name] = value
    return pairs
