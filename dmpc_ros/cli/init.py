"""Write a commented problem file to start from, for a shipped vehicle or a URDF."""

from __future__ import annotations

import argparse
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from dmpc_ros import resources
from dmpc_ros.errors import InputError

if TYPE_CHECKING:
    from dmpc_ros.problem import Problem

_PLACEHOLDERS = ("torque_limit", "rate_limit_deg_s", "disturbance_bound", "control_rate_hz")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="?",
        default="cubesat",
        metavar="VEHICLE|ROBOT.urdf",
        help=f"{', '.join(resources.vehicles())}, or a URDF to take the inertia from (default: cubesat)",
    )
    parser.add_argument("-o", "--output", metavar="PROBLEM", required=True, help="the file to write")
    parser.add_argument("-f", "--force", action="store_true", help="replace that file if it exists")


def run(args: argparse.Namespace) -> int:
    import shlex

    from dmpc_ros.files import write_atomic
    from dmpc_ros.problem.writer import problem_text

    source, output, vehicles = (
        Path(args.source).expanduser(),
        Path(args.output).expanduser(),
        resources.vehicles(),
    )
    if output.is_file() and source.is_file() and output.samefile(source):
        raise InputError(f"{args.output}: is the file to read; give the output another name")
    if output.is_file() and not args.force:
        raise InputError(f"{args.output}: exists already; give another name, or --force to replace it")
    name = args.source.lower().replace("-", "_").removesuffix(".yaml")
    if name in vehicles:
        problem, header, notes = _from_vehicle(vehicles[name])
    elif source.exists() or source.suffix:
        problem, header, notes = _from_urdf(source)
    else:
        raise InputError(
            f"{args.source}: is no file, and no shipped vehicle; those are {', '.join(vehicles)}"
        )
    write_atomic(output, problem_text(problem, header, notes))
    print(f"{header}\nWrote {args.output}. Put your own figures in it, then run:")
    print(" ", shlex.join(["dmpc", "synthesize", args.output, "-o", str(output.with_suffix(".cert.yaml"))]))
    return 0


def _from_vehicle(path: Path) -> tuple[Problem, str, dict[str, str]]:
    from dmpc_ros.problem import load_problem

    comments = takewhile(lambda line: line.startswith("#"), path.read_text().splitlines())
    return load_problem(path), "\n".join(line.lstrip("# ") for line in comments), {}


def _from_urdf(path: Path) -> tuple[Problem, str, dict[str, str]]:
    from dmpc_ros.problem import Problem
    from dmpc_ros.problem.values import about
    from dmpc_ros.problem.vehicle.urdf import read_urdf

    body = read_urdf(path)
    torque = float(f"{body.inertia.diagonal().max() / 300:.1g}")  # reaches the rate limit in about 10 s
    with about(f"{path}:"):
        problem = Problem(
            {
                "model": "attitude",
                "inertia": [[f"{entry:.9g}" for entry in row] for row in body.inertia],
                **dict(zip(_PLACEHOLDERS, (torque, 2, f"{torque / 100:.1g}", 10))),
            }
        )
    centre = ", ".join(f"{entry:.4g}" for entry in body.centre.round(9) + 0.0)
    header = [
        f"The inertia of {path.name}: {body.mass:.6g} kg, with its centre at ({centre}) m.",
        f"The body axes are those of the link {body.root}.",
    ]
    if body.moving_joints:
        shown = ", ".join(body.moving_joints[:6]) + (", ..." if len(body.moving_joints) > 6 else "")
        header.append(f"These joints are taken as locked at zero: {shown}.")
    header.append(f"A URDF does not give {', '.join(_PLACEHOLDERS)}: these are placeholders.")
    units = ("N m", "deg/s", "N m", "Hz")
    return (
        problem,
        "\n".join(header),
        {key: f"PLACEHOLDER, in {unit}" for key, unit in zip(_PLACEHOLDERS, units)},
    )
