"""The adapters' parameters, and the nodes that their launch files start."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dmpc_ros.certificate import load_certificate
from dmpc_ros.control.supervision.inputs import TIMEOUT, default_timeout
from dmpc_ros.errors import InputError
from dmpc_ros.nodes.description import CONTROLLER_ARGUMENTS, NodeSpec, controller_alone
from dmpc_ros.nodes.joints import default_names
from dmpc_ros.nodes.parameters import Parameter, parse_all
from dmpc_ros.problem import Problem

TORQUE_TIMEOUT = Parameter(
    "torque_timeout",
    float,
    None,
    f"After this many s of silence, send zero; else {TIMEOUT}, or in a launch 2.5 periods if longer.",
    0.001,
    1e6,
)
PX4 = (
    TORQUE_TIMEOUT,
    Parameter("max_torque", list, [0.72] * 3, "N m about each axis for a setpoint of 1, as on ATMOS.", 1e-12),
    Parameter("send_thrust", bool, True, "Send zero thrust; false leaves the thrust to another node."),
    Parameter(
        "follow_mode", bool, True, "Enable the controller only while PX4 is armed and in offboard mode."
    ),
)
BASILISK = (
    TORQUE_TIMEOUT,
    Parameter("wheel_joints", list, None, "Names for Basilisk's wheels, if any.", length=None, entry=str),
)


def _arguments(own: Sequence[Parameter], *fixed: str) -> tuple[Parameter, ...]:
    """The controller's launch arguments, less those that an adapter decides, and then the adapter's."""
    hidden = {"input", "rate_frame", "mounting", *fixed}  # the state and the torque share the vehicle's axes
    table = {entry.name: entry for entry in CONTROLLER_ARGUMENTS if entry.name not in hidden}
    table["initial_target"] = replace(table["initial_target"], default="hold")
    return (*table.values(), *(entry for entry in own if entry.name not in table))


PX4_ARGUMENTS = _arguments(PX4, "start_enabled", "wheel_joints", "wheel_inertia")
BASILISK_ARGUMENTS = _arguments(BASILISK, "use_sim_time")


def px4(arguments: Mapping[str, str]) -> tuple[NodeSpec, NodeSpec]:
    """The adapter and the controller for a PX4 vehicle, from the launch arguments as typed."""
    given = parse_all(PX4_ARGUMENTS, arguments)
    adapter, controller, problem = _pair("px4", PX4, given, start_enabled=not given["follow_mode"])
    if problem.wheels:
        raise InputError("PX4 takes a torque on the body, so this launch needs a certificate with no wheels")
    if any(problem.input_limits[axis] > given["max_torque"][axis] for axis in problem.free_axes):
        raise InputError(
            f"the certificate counts on {problem.input_limits.tolist()} N m, which is more than max_torque, "
            f"{given['max_torque']}; correct that, or synthesise with a lower torque_limit"
        )
    return adapter, controller


def basilisk(arguments: Mapping[str, str]) -> tuple[NodeSpec, NodeSpec]:
    """The same for a spacecraft behind Basilisk's bridge. The controller runs on the adapter's clock."""
    given = parse_all(BASILISK_ARGUMENTS, arguments)
    adapter, controller, problem = _pair("basilisk", BASILISK, given, use_sim_time=True)
    if problem.wheels:
        adapter.parameters.setdefault("wheel_joints", default_names(problem.wheels))
    elif given["wheel_joints"]:
        raise InputError("wheel_joints needs a certificate with wheels")
    return adapter, replace(controller, remappings={"/clock": "bsk/clock"})


def _pair(
    name: str, table: Sequence[Parameter], given: Mapping[str, Any], **fixed: Any
) -> tuple[NodeSpec, NodeSpec, Problem]:
    def pick(entries: Sequence[Parameter]) -> dict[str, Any]:
        return {entry.name: given[entry.name] for entry in entries if given.get(entry.name) is not None}

    controller = controller_alone(pick(CONTROLLER_ARGUMENTS) | {"input": "odometry", **fixed})
    assert controller.certificate
    problem = load_certificate(controller.certificate).problem
    settings = {"torque_timeout": default_timeout(problem.period)} | pick(table)
    return NodeSpec(f"{name}_adapter", controller.namespace, settings), controller, problem
