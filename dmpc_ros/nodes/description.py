"""Which nodes a launch starts, and with what. Both `ros2 launch` and `dmpc launch` run this description."""

import hashlib
import os
import re
import shlex
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dmpc_ros.certificate import load_certificate
from dmpc_ros.control.pointing.arguments import IDENTITY
from dmpc_ros.control.supervision.inputs import default_timeout
from dmpc_ros.errors import InputError
from dmpc_ros.nodes import parameters
from dmpc_ros.nodes.joints import simulated_inertia
from dmpc_ros.nodes.parameters import Parameter, parse_all
from dmpc_ros.problem import Problem, load_problem
from dmpc_ros.resources import config_path, find

LAUNCHER_VARIABLE = "DMPC_ROS_LAUNCHER_PID"
RUNS = Path("runs")

_NAMESPACE = Parameter("namespace", str, None, "The namespace of every node and topic.")
_FOR_THE_CONTROLLER = (
    parameters.SOLVER,
    parameters.SAFETY_FILTER,
    parameters.MONITOR,
    *parameters.FIRST_TARGET,
)
SIMULATION_ARGUMENTS = (
    Parameter("problem", str, None, "The problem file, or the name of a shipped one; else attitude.yaml."),
    Parameter("certificate", str, None, "A certificate file, or a shipped one's name. Skips synthesis."),
    parameters.REUSE,
    Parameter("bag", str, None, "The folder of the new bag; else a dated one in runs/."),
    _NAMESPACE,
    *_FOR_THE_CONTROLLER,
    *parameters.FLIGHT,
)
CONTROLLER_ARGUMENTS = (
    Parameter("certificate", str, None, "The certificate file, or the name of a shipped one. Required."),
    _NAMESPACE,
    Parameter("use_sim_time", bool, False, "Take the time from /clock."),
    *parameters.TESTBED,
)


@dataclass(frozen=True)
class NodeSpec:
    """One process. `certificate` is its parameter file."""

    executable: str
    namespace: str
    parameters: dict[str, Any]
    certificate: Path | None = None
    remappings: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Plan:
    """Run `synthesis`, if any; if it succeeds, start all of `flight`, and stop them when one ends."""

    synthesis: NodeSpec | None
    flight: tuple[NodeSpec, ...]
    bag: Path

    def farewell(self) -> str:
        """What to tell the user once the recorder has ended; nothing if it left no bag."""
        command = f"dmpc analyze {shlex.quote(str(self.bag))}"
        return f"The bag is in {self.bag}. For its verdict: {command}" if self.bag.exists() else ""


def simulation(arguments: Mapping[str, str]) -> Plan:
    """The plan for the launch arguments as typed. Raises InputError before anything has started."""
    given = parse_all(SIMULATION_ARGUMENTS, arguments)
    namespace, lockstep = absolute_namespace(given["namespace"]), given["speed"] == 0
    bag = _new_bag(given["bag"], namespace)
    synthesis = None
    if given["certificate"]:
        certificate = find(given["certificate"], ["certificates/"])
        problem = load_certificate(certificate).problem
        if given["problem"] and load_problem(find(given["problem"])) != problem:
            raise InputError(f"{certificate} is not of the problem {given['problem']}; give only one of them")
    else:
        source = find(given["problem"]) if given["problem"] else config_path("attitude.yaml")
        problem = load_problem(source)
        tag = hashlib.sha256(bytes(source)).hexdigest()[:8]  # problem files may share a name
        certificate = (RUNS / "certificates" / f"{source.stem}-{tag}.yaml").absolute()
        settings = {"problem": str(source), "output": str(certificate), "reuse": given["reuse"]}
        synthesis = NodeSpec("synthesis", namespace, settings)

    # Each namespace has its own clock, so that two simulations can run side by side.
    clock = {"/clock": "clock"}
    plant = _pick(given, (*parameters.FLIGHT, parameters.TARGET)) | {"wait_for_recorder": True}
    recorder = {"bag": str(bag), "lockstep": lockstep, "log_stamps": True, "keep_empty": False}
    flight = (
        NodeSpec("recorder", namespace, recorder),
        NodeSpec("controller", namespace, _simulated_controller(given, problem), certificate, clock),
        NodeSpec("plant", namespace, plant, certificate, clock),
    )
    return Plan(synthesis, flight, bag)


def controller_alone(arguments: Mapping[str, str]) -> NodeSpec:
    """The controller for a testbed, from the launch arguments as typed."""
    given = parse_all(CONTROLLER_ARGUMENTS, arguments)
    certificate, namespace = given.pop("certificate"), absolute_namespace(given.pop("namespace"))
    if not certificate:
        raise InputError("certificate is missing; add certificate:=FILE")
    parameters.first_target(given)
    settings = {name: value for name, value in given.items() if value is not None}
    return NodeSpec("controller", namespace, settings, find(certificate, ["certificates/"]))


def watch_launcher() -> dict[str, str]:
    """The environment that makes a node stop when this process is gone."""
    return {LAUNCHER_VARIABLE: str(os.getpid())}


def environment() -> dict[str, str]:
    """What a simulation adds to its nodes' environment. It stays on this machine unless told otherwise."""
    discovery = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") or "LOCALHOST"
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": discovery, **watch_launcher()}
    if os.environ.get("ROS_DISTRO") == "humble" and discovery in ("LOCALHOST", "OFF"):
        variables["ROS_LOCALHOST_ONLY"] = "1"  # Humble does not read the range
    return variables


def _simulated_controller(given: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    settings = _pick(given, _FOR_THE_CONTROLLER)
    if parameters.first_target(given)[0] is None and given["initial_target"] == "identity":
        settings["target"] = list(IDENTITY)  # a simulation means to fly there, and needs no warning
    settings["state_timeout"] = default_timeout(problem.period, problem.uncertainty.latency)
    settings["nominal_timeout"] = default_timeout(problem.period)
    if problem.wheels:
        settings["wheel_inertia"] = simulated_inertia(problem.wheels)
    if given["speed"] == 0:
        return settings | {"lockstep": True}
    # The clock starts only when all the nodes are up, and then moves once a period.
    return settings | {"use_sim_time": True, "clock_timeout": 10 + 2 * problem.period / given["speed"]}


def _pick(given: Mapping[str, Any], table: tuple[Parameter, ...]) -> dict[str, Any]:
    return {entry.name: given[entry.name] for entry in table if given[entry.name] is not None}


def absolute_namespace(name: str | None) -> str:
    relative = (name or "").strip("/")
    if relative and not all(re.fullmatch(r"[A-Za-z_]\w*", part, re.ASCII) for part in relative.split("/")):
        raise InputError(f"namespace must be letters, digits and _, not starting with a digit; got {name!r}")
    return f"/{relative}"


def _new_bag(name: str | None, namespace: str) -> Path:
    dated = time.strftime("%Y-%m-%d_%H-%M-%S") + namespace.replace("/", "_").rstrip("_")
    bag = Path(name).expanduser() if name else RUNS / dated
    if bag.exists():
        raise InputError(f"{bag} exists, and a bag is never overwritten; give bag:= a new name")
    return bag.absolute()
