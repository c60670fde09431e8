"""The controller and its adapter, for a PX4 vehicle, such as ATMOS."""

from launch import Action, LaunchDescription

from dmpc_ros.nodes import actions
from dmpc_ros.nodes.adapters import description
from dmpc_ros.nodes.description import watch_launcher


def start(arguments: dict[str, str]) -> list[Action]:
    return [actions.node(spec, watch_launcher()) for spec in description.px4(arguments)]


def generate_launch_description() -> LaunchDescription:
    return actions.describe(description.PX4_ARGUMENTS, start)
