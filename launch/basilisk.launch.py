"""The controller and its adapter, for a spacecraft behind Basilisk's ROS 2 bridge."""

from launch import Action, LaunchDescription

from dmpc_ros.nodes import actions
from dmpc_ros.nodes.adapters import description
from dmpc_ros.nodes.description import watch_launcher


def start(arguments: dict[str, str]) -> list[Action]:
    return [actions.node(spec, watch_launcher()) for spec in description.basilisk(arguments)]


def generate_launch_description() -> LaunchDescription:
    return actions.describe(description.BASILISK_ARGUMENTS, start)
