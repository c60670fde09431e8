"""The options of `dmpc simulate` that describe a run, and the Scenario that they give."""

from __future__ import annotations

import argparse
import math
import re
from typing import TYPE_CHECKING, Any

from dmpc_ros.errors import InputError

if TYPE_CHECKING:
    from dmpc_ros.certificate import Certificate
    from dmpc_ros.simulation.scenario import Scenario


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.13, argparse takes -1e-3 and -0.1,0,0 for options.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument
    add("--substeps", type=int, default=1, metavar="N", help="look at the state N times a period")
    add(
        "--errors",
        default="none",
        metavar="KIND",
        help="those that the problem states: none, random or hostile",
    )

    add = parser.add_argument_group("initial state (default: drawn from the certified set)").add_argument
    add("--initial-mrp", nargs="+", metavar="X", help="three MRPs")
    add("--initial-rate-deg-s", nargs="+", metavar="X", help="three body rates")
    add("--initial-state", nargs="+", metavar="X", help="the whole state, in SI units")
    add(
        "--start",
        type=str.lower,
        default="inside",
        metavar="WHERE",
        help="of a drawn state: inside, edge or mixed",
    )
    add("--wheel-momentum", nargs="+", metavar="X", help="N m s of each wheel")
    add("--momentum-share", type=float, metavar="X", help="or the total, as a share of stored_momentum")

    add = parser.add_argument_group("targets and cones (each may be repeated, and end in @TIME)").add_argument
    many: dict[str, Any] = {"nargs": "+", "action": "append", "default": [], "metavar": "X"}
    add("--target", **many, help="a quaternion x y z w (default: the identity)")
    add("--target-deg", **many, help="roll, pitch and yaw")
    add("--aim", **many, help="a body axis, then the world direction to point it in")
    add("--direction", **many, help="a cone's name, then its direction")

    add = parser.add_argument_group("motion and arrival").add_argument
    add("--target-rate-deg-s", nargs="+", metavar="X", help="at which every target turns, in the world frame")
    add("--until-arrival", action="store_true", help="end on arrival at the last target")
    add("--tolerance-deg", type=float, metavar="X", help="and no sooner than the true error is within this")

    add = parser.add_argument_group("disturbance").add_argument
    add("--disturbance", metavar="KIND", help="none, uniform, constant, sinusoidal or worst_case")
    add("--disturbance-scale", type=float, metavar="X", help="times the problem's bound (default 1)")
    add("--disturbance-until", type=float, metavar="S", help="the time at which it vanishes")

    add = parser.add_argument_group("further errors, of any size").add_argument
    add("--rate-noise-deg-s", type=float, default=0.0, metavar="X", help="standard deviation of a sample")
    add("--attitude-noise-deg", type=float, default=0.0, metavar="X", help="standard deviation of a sample")
    add("--gyro-bias-deg-s", nargs="+", default=["0"], metavar="X", help="one value or three")
    add("--latency", type=float, default=0.0, metavar="S", help="the age of each measurement")
    add("--drop-probability", type=float, default=0.0, metavar="P", help="of losing each measurement")
    add("--state-timeout", type=float, metavar="S", help="older data gives zero torque (default: the node's)")
    add("--inertia-error", nargs="+", default=["0"], metavar="X", help="fractions of the principal moments")


def _read(option: str, words: list[str], *counts: int) -> list[float]:
    """Read numbers typed as `1 2 3`, `1,2,3` or `[1, 2, 3]`."""
    from dmpc_ros.problem.values import number

    text = re.sub(r"[][()]", " ", " ".join(words)).strip()
    groups = text.split()
    # Several groups that each hold two commas, such as 1,0,0 0,1,0, cannot be decimal commas.
    lists = len(groups) == 1 or all(group.strip(",").count(",") > 1 for group in groups)
    words = re.split(r"[,\s]+" if lists and len(groups) > 1 else "," if lists else r"\s*,\s+|\s+", text)
    try:
        if len(words) not in counts:
            raise InputError(f"needs {' or '.join(map(str, counts))} numbers, not {text!r}")
        return [number(word) for word in words]
    except InputError as error:
        raise InputError(f"--{option.replace('_', '-')} {error}") from None


def _numbers(args: argparse.Namespace, name: str, *counts: int) -> list[float] | None:
    return None if getattr(args, name) is None else _read(name, getattr(args, name), *counts)


def _timed(option: str, words: list[str], count: int) -> tuple[float, list[float]]:
    """Read numbers that may end in `@TIME`."""
    text, marked, time = " ".join(words).partition("@")
    return _read(f"{option}'s time", [time], 1)[0] if marked else 0.0, _read(option, [text], count)


def _targets(args: argparse.Namespace) -> list[tuple[Any, ...]]:
    import numpy as np

    from dmpc_ros import Aim, rotation

    forms: dict[str, tuple[int, Any]] = {
        "target": (4, list),
        "target_deg": (3, lambda angles: rotation.quaternion_from_euler(np.radians(angles))),
        "aim": (6, lambda numbers: Aim(numbers[:3], numbers[3:])),
    }
    targets = {}
    for option, (count, build) in forms.items():
        for time, numbers in (_timed(option, words, count) for words in getattr(args, option)):
            if time in targets:
                raise InputError(f"two targets begin at {time:g} s: end one of them in @TIME")
            targets[time] = build(numbers)
    if (rate := _numbers(args, "target_rate_deg_s", 3)) is None:
        return list(targets.items())
    return [(*pair, np.radians(rate)) for pair in (targets or {0.0: [0, 0, 0, 1]}).items()]


def read_scenario(args: argparse.Namespace, certificate: Certificate) -> Scenario:
    import numpy as np

    from dmpc_ros.simulation.disturbances import disturbance_kind
    from dmpc_ros.simulation.scenario import Scenario, initial_state
    from dmpc_ros.simulation.sensors import SensorErrors

    start: Any = _numbers(args, "initial_state", certificate.problem.n_states)
    mrp, rate = _numbers(args, "initial_mrp", 3), _numbers(args, "initial_rate_deg_s", 3)
    if mrp or rate:
        if start:
            raise InputError("give --initial-state, or --initial-mrp and --initial-rate-deg-s, but not both")
        start = initial_state(certificate, mrp=mrp, rate_deg_s=rate)
    names = ("disturbance", "disturbance_scale", "disturbance_until")
    disturbance = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    if args.iss and disturbance:
        raise InputError("--iss chooses its own disturbances: leave out the --disturbance options")
    if args.disturbance is not None:
        disturbance["disturbance"] = disturbance_kind(args.disturbance)
    sensors = SensorErrors(
        rate_noise=math.radians(args.rate_noise_deg_s),
        attitude_noise=math.radians(args.attitude_noise_deg),
        gyro_bias=(np.radians(np.array(_numbers(args, "gyro_bias_deg_s", 1, 3))) * np.ones(3)).tolist(),
        latency=args.latency,
        drop_probability=args.drop_probability,
        timeout=args.state_timeout,
    )
    wheels, directions = certificate.problem.wheels, []
    if args.wheel_momentum and not wheels:
        raise InputError("--wheel-momentum needs a problem with wheels")
    for name, *words in args.direction:
        time, vector = _timed("direction", words, 3)
        directions.append((time, name, vector))
    if start is not None and args.start != "inside":
        raise InputError("--start says where to draw the state: leave it out, or the initial state")
    return Scenario(
        errors=args.errors,
        start=args.start,
        wheel_momentum=_numbers(args, "wheel_momentum", len(wheels.axes)) if wheels else None,
        momentum_share=args.momentum_share,
        targets=_targets(args),
        directions=directions,
        until_arrival=args.until_arrival or args.tolerance_deg is not None,
        tolerance=None if args.tolerance_deg is None else math.radians(args.tolerance_deg),
        initial_state=start,
        duration=args.duration,
        solver=args.solver,
        substeps=args.substeps,
        sensors=sensors,
        inertia_error=np.array(_numbers(args, "inertia_error", 1, 3)),
        **disturbance,
    )
