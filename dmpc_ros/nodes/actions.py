"""The described nodes as actions of ROS's `launch`, for the files in launch/."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.logging import get_logger
from launch_ros.actions import Node

from dmpc_ros.nodes.description import NodeSpec
from dmpc_ros.nodes.parameters import Parameter


def describe(
    table: Sequence[Parameter], start: Callable[[dict[str, str]], list[Action]]
) -> LaunchDescription:
    """Declare the arguments of `table`, and run the actions that `start` makes of their values."""

    def resolve(context: LaunchContext) -> list[Action]:
        return start({entry.name: context.launch_configurations[entry.name] for entry in table})

    declarations = [
        DeclareLaunchArgument(entry.name, default_value=entry.default_text, description=entry.help)
        for entry in table
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=resolve)])


def node(
    spec: NodeSpec,
    environment: dict[str, str],
    then: Sequence[Action] = (),
    farewell: Callable[[], str] = str,
) -> Node:
    """Start `spec`. Its success starts `then` or else ends the launch; its failure fails the launch.

    However it ends, the text that `farewell` then gives is shown.
    """
    return Node(
        package="dmpc_ros",
        executable=spec.executable,
        namespace=spec.namespace.strip("/") or None,  # relative, so that PushRosNamespace applies
        parameters=[*filter(None, [spec.certificate]), spec.parameters],
        remappings=list(spec.remappings.items()),
        additional_env=environment,
        output="screen",
        on_exit=partial(_on_exit, spec.executable, then, farewell),
    )


def _on_exit(
    name: str, then: Sequence[Action], farewell: Callable[[], str], event: Any, context: LaunchContext
) -> list[Action]:
    if text := farewell():
        get_logger("launch.user").info(text)
    # A node can also fail as it stops: the recorder, on a full disk.
    if context.is_shutdown and event.returncode != 1:
        return []
    if event.returncode:
        # An exception is the only way to give `ros2 launch` an exit status other than 0.
        raise RuntimeError(f"{name} ended with status {event.returncode}")
    return list(then) or [Shutdown(reason=f"{name} has finished")]
