"""The controller alone, for a testbed or another simulator."""

from launch import Action, LaunchDescription

from dmpc_ros.nodes import actions, description


def start(arguments: dict[str, str]) -> list[Action]:
    return [actions.node(description.controller_alone(arguments), description.watch_launcher())]


def generate_launch_description() -> LaunchDescription:
    return actions.describe(description.CONTROLLER_ARGUMENTS, start)
