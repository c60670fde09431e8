"""Every node parameter and launch argument, declared once: type, default, range and description."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from dmpc_ros import Aim
from dmpc_ros.control.pointing.arguments import IDENTITY
from dmpc_ros.control.step.solver import ALL_SOLVERS
from dmpc_ros.control.supervision.inputs import TIMEOUT
from dmpc_ros.control.supervision.supervisor import INITIAL_TARGETS, MONITOR_MODES
from dmpc_ros.errors import InputError
from dmpc_ros.problem import values
from dmpc_ros.simulation.disturbances import KINDS
from dmpc_ros.simulation.plant.uncertain import ERRORS

_TRUTH = {"true": True, "false": False, "1": True, "0": False, "yes": True, "no": False}


@dataclass(frozen=True)
class Parameter:
    """One setting. `kind` is bool, int, float, str, or a list.

    A list has `length` entries of the type `entry`, or any number of them if that is None. A default of None
    means not set.
    """

    name: str
    kind: type
    default: Any
    description: str
    low: float = -math.inf
    high: float = math.inf
    choices: Sequence[str] = ()
    length: int | None = 3
    entry: type = float

    @property
    def default_text(self) -> str:
        return "" if self.default is None else str(self.default).lower()

    @property
    def help(self) -> str:
        return f"{self.description} One of {', '.join(self.choices)}." if self.choices else self.description

    def parse(self, value: Any) -> Any:
        """Return `value`, which may be text as typed, as this parameter's type; or raise InputError."""
        if value is None or value == "":
            return self.default
        try:
            return self._convert(value)
        except InputError as error:
            raise InputError(f"{self.name} {error}") from None

    def _convert(self, value: Any) -> Any:
        if self.choices:
            word = "off" if value is False else str(value)  # YAML reads off as false
            return values.choice(word.replace("-", "_"), {choice: choice for choice in self.choices})
        if self.kind is bool:
            return values.choice(value, _TRUTH, "true, false")
        if self.kind is str:
            return str(value)
        if self.kind is not list:
            return self._number(value)
        if not isinstance(value, Sequence) or isinstance(value, str):
            value = re.findall(r"[^\s,]+", str(value).strip("[]() "))
        if self.entry is str:
            return [str(entry).strip("'\"") for entry in value] or None
        if self.length is None:
            return [self._number(entry) for entry in value] or None
        if len(value) != self.length:
            raise InputError(f"needs {self.length} numbers, as in {[0.0] * self.length}, not {len(value)}")
        return [self._number(entry) for entry in value]

    def _number(self, value: Any) -> float:
        number = values.number(value)
        if not self.low <= number <= self.high:
            raise InputError(f"must be from {self.low:.10g} to {self.high:.10g}, not {number:.10g}")
        if self.kind is int and not number.is_integer():
            raise InputError(f"must be a whole number, not {number:g}")
        return int(number) if self.kind is int else number


def parse_all(table: Sequence[Parameter], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a value for each parameter of `table`, and refuse any other name."""
    names = [parameter.name for parameter in table]
    for name in given:
        if name not in names:
            close = get_close_matches(name.lower(), names, 1)
            cure = f"did you mean {close[0]}?" if close else f"the names are {', '.join(names)}"
            raise InputError(f"{name} is not a known parameter; {cure}")
    return {parameter.name: parameter.parse(given.get(parameter.name)) for parameter in table}


def first_target(settings: Mapping[str, Any]) -> tuple[Sequence[float] | Aim | None, list[float] | None]:
    """The target that the parameters of FIRST_TARGET name, if any, and its rate in rad/s."""
    target, axis, direction = settings["target"], settings["aim_axis"], settings["aim_direction"]
    if (axis is None) != (direction is None):
        raise InputError("an aim needs both aim_axis and aim_direction")
    if axis is not None:
        if target is not None:
            raise InputError("give target or an aim, but not both")
        target = Aim(axis, direction)
    rate = settings["target_rate_deg_s"]
    if target is None and rate is not None:
        raise InputError("target_rate_deg_s needs a target or an aim")
    return target, rate and [math.radians(part) for part in rate]


SOLVER = Parameter("solver", str, "osqp", "The QP solver.", choices=tuple(ALL_SOLVERS))
SAFETY_FILTER = Parameter(
    "safety_filter", bool, False, "Publish the safe torque that is nearest to the one on nominal_torque."
)
REUSE = Parameter("reuse", bool, True, "Take a proved certificate of the same problem, if there is one.")
LOCKSTEP = Parameter("lockstep", bool, False, "Keep step with a plant node that runs at speed 0.")

MONITOR = Parameter(
    "monitor", str, "fault", "What a disagreement between data and model causes.", choices=MONITOR_MODES
)
TARGET = Parameter("target", list, None, "A first target, as a quaternion x, y, z, w: 0,0,0.6,0.8.", length=4)
FIRST_TARGET = (
    Parameter(
        "initial_target",
        str,
        "identity",
        "Where to point until a target comes; hold is the attitude at which control starts.",
        choices=INITIAL_TARGETS,
    ),
    TARGET,
    Parameter("aim_axis", list, None, "In place of target: a body axis to point, such as 1,0,0."),
    Parameter("aim_direction", list, None, "The world direction in which to point aim_axis."),
    Parameter("target_rate_deg_s", list, None, "The rate at which that target turns, in the world frame."),
)
WHEELS = (
    Parameter(
        "wheel_joints",
        list,
        None,
        "The wheels' joint names, in the problem's order; else wheel_1, wheel_2 and so on.",
        length=None,
        entry=str,
    ),
    Parameter(
        "wheel_inertia",
        list,
        None,
        "A wheel's inertia about its axis, in kg m^2; one value, or one for each wheel.",
        1e-15,
        1e6,
        length=None,
    ),
)

SYNTHESIS = (
    Parameter("problem", str, None, "The problem file."),
    Parameter("output", str, None, "The certificate file to write."),
    REUSE,
)

TESTBED = (
    Parameter(
        "input",
        str,
        "topics",
        "Where the state comes from: attitude and rate, imu, odometry, or pose and twist.",
        choices=("topics", "imu", "odometry", "pose_twist"),
    ),
    Parameter("rate_frame", str, "body", "The frame of the measured rate.", choices=("body", "world")),
    Parameter("mounting", list, list(IDENTITY), "Quaternion x, y, z, w from sensor to body.", length=4),
    Parameter(
        "state_timeout",
        float,
        None,
        f"The greatest age of the state, in s; else from the certificate's latency, or {TIMEOUT}.",
        0.001,
        60,
    ),
    Parameter("use_stamps", bool, True, "Take ages from header stamps; if false, from the time of arrival."),
    SAFETY_FILTER,
    Parameter("nominal_timeout", float, TIMEOUT, "The greatest age of nominal_torque, in s.", 0.001, 60),
    Parameter("clock_timeout", float, 1.0, "Wall time for which /clock may stand still, in s.", 0.01, 1e6),
    Parameter("start_enabled", bool, True, "Command torque from the start, without a call to enable."),
    Parameter("body_frame", str, "body", "The frame_id of the torque."),
    SOLVER,
    MONITOR,
    *FIRST_TARGET,
    *WHEELS,
)
CONTROLLER = (*TESTBED, LOCKSTEP)

_DRAWN = "Empty means drawn at random from the seed; or zero, if the other half of the state is given."
FLIGHT = (
    Parameter("duration", float, 3600.0, "Simulated time to fly, in s.", 0.001, 1e9),
    Parameter("speed", float, 1.0, "Simulated seconds per second; 0 is lockstep, as fast as can be.", 0, 100),
    Parameter("disturbance", str, "uniform", "The disturbance torque.", choices=KINDS),
    Parameter(
        "errors", str, "none", "How to fly the errors that the problem's uncertainty states.", choices=ERRORS
    ),
    Parameter("seed", int, 0, "Seeds the disturbance, the errors and a drawn initial state.", 0, 2**32 - 1),
    Parameter("initial_mrp", list, None, "The initial attitude, as three MRPs: 0.3,0,0.2. " + _DRAWN),
    Parameter("initial_rate_deg_s", list, None, "The initial body rate in deg/s: 0.1,0,0. " + _DRAWN),
    Parameter(
        "momentum_share", float, None, "The initial total momentum over the wheels' stored_momentum.", 0, 100
    ),
    Parameter("command_timeout", float, None, "Zero torque after this many s; else 5 periods.", 0.001, 1e6),
    Parameter("rate_noise_deg_s", float, 0.0, "Standard deviation of the gyro's noise, in deg/s.", 0, 360),
    Parameter("attitude_noise_deg", float, 0.0, "Standard deviation of the attitude noise, in deg.", 0, 180),
    Parameter("gyro_bias_deg_s", list, [0.0] * 3, "Added to the measured rate, in deg/s."),
    Parameter("latency", float, 0.0, "The age of each measurement when it is published, in s.", 0, 60),
    Parameter("drop_probability", float, 0.0, "The chance that a measurement is lost.", 0, 1),
    Parameter("inertia_error", list, [0.0] * 3, "Relative error of each principal moment.", -0.99, 100),
)
PLANT = (
    *FLIGHT,
    TARGET,
    *WHEELS,
    Parameter("wait_for_recorder", bool, False, "Fly only while a recorder node listens."),
)

RECORDER = (
    Parameter("bag", str, None, "The folder of the new bag, which must not exist."),
    Parameter("log_stamps", bool, False, "Log in the time of the loop's header stamps, not of arrival."),
    Parameter("keep_empty", bool, True, "Keep a bag that holds no state of the spacecraft."),
    LOCKSTEP,
)
