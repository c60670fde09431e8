"""Estimate the inertia, latency, sensor errors and disturbance from a bag, and write a problem file."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dmpc_ros import resources
from dmpc_ros.cli import _bag
from dmpc_ros.errors import InputError
from dmpc_ros.files import check_writable, write_atomic

if TYPE_CHECKING:
    from dmpc_ros.analysis.identification import Identified


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Exit status: 0 if the vehicle was identified; 1 if the motion was too poor, or a sign or frame is "
        "wrong; 2 for bad input."
    )
    parser.add_argument(
        "--problem",
        metavar="FILE",
        help="gives the limits, wheels and cones; may be a shipped one's name (default: the bag's own)",
    )
    parser.add_argument("-o", "--output", metavar="PROBLEM", help="the file to write")
    parser.add_argument("-f", "--force", action="store_true", help="replace that file if it exists")
    _bag.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from dmpc_ros.analysis.identification import identify
    from dmpc_ros.analysis.summary import printable
    from dmpc_ros.problem import load_problem
    from dmpc_ros.problem.writer import problem_text

    if output := args.output and Path(args.output).expanduser():
        check_writable(output)
        if _bag.is_part_of_a_bag(output):
            raise InputError(f"{args.output}: would overwrite a bag; choose a new name")
        if output.exists() and not args.force:
            raise InputError(f"{args.output}: exists already; give another name, or --force to replace it")
    problem = load_problem(resources.find(args.problem)) if args.problem else None
    with _bag.printable_errors():
        found = identify(args.bag, problem, **_bag.options(args))
    if found.problem is None:
        lines = [f"NOT IDENTIFIED: {text}" for text in found.objections]
    else:
        lines = _table(found)
    lines += [f"  ! {text}" for text in found.notes]
    if found.problem and output:
        header = (
            f"Identified from {Path(args.bag).resolve().name}. The bounds hold for motion like that bag's."
        )
        write_atomic(output, problem_text(found.problem, header, found.comments))
        command = ["dmpc", "synthesize", args.output, "-o", str(output.with_suffix(".cert.yaml"))]
        lines += [f"Wrote {args.output}. Read it, then run:", f"  {shlex.join(command)}"]
    _bag.show("\n".join(map(printable, lines)))
    return 0 if found.problem else 1


def _table(found: Identified) -> list[str]:
    import numpy as np

    def numbers(values: Any, unit: str) -> str:
        if values is None:
            return "unknown"
        values = np.degrees(values) if unit.startswith("deg") else values
        return f"{', '.join(f'{value:.4g}' for value in np.ravel(values))} {unit}"

    problem, inertia = found.problem, found.inertia
    assert problem is not None and inertia is not None
    bounds, axes = problem.uncertainty, ["xyz".index(name) for name in found.axes]
    rows = [
        ("", f"estimate ({', '.join(found.axes)})", "bound, with its margin"),
        ("inertia", numbers(inertia.diagonal(), "kg m^2"), f"within {bounds.inertia:.1%}"),
        *[("products xy, xz, yz", numbers(inertia[np.triu_indices(len(axes), 1)], "kg m^2"), "")]
        * (len(axes) > 1),
        ("latency", numbers(found.latency, "s"), numbers(bounds.latency, "s")),
        ("gyro noise, 1 sigma", numbers(found.gyro_noise, "deg/s"), numbers(bounds.rate[axes], "deg/s")),
        ("gyro bias", numbers(found.gyro_bias, "deg/s"), "part of the above"),
        ("attitude noise, 1 sigma", numbers(found.attitude_noise, "deg"), numbers(bounds.attitude, "deg")),
        ("disturbance, mean", numbers(found.disturbance, "N m"), numbers(problem.disturbance_bound, "N m")),
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    agree = "attitude, rate and torque" if found.gyro_bias is not None else "rate and torque"
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return [f"IDENTIFIED: the signs and frames of {agree} agree.", *lines]
