"""`dmpc simulate --iss`: print and draw the final error against the disturbance."""

import argparse
from dataclasses import asdict
from typing import Any

import numpy as np

from dmpc_ros.analysis import charts, plots
from dmpc_ros.certificate import Certificate
from dmpc_ros.cli._runs import print_table, progress
from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem
from dmpc_ros.simulation import iss
from dmpc_ros.simulation.results import write_results
from dmpc_ros.simulation.scenario import Scenario
from dmpc_ros.simulation.trajectory import Trajectory


def run_study(
    args: argparse.Namespace,
    certificate: Certificate,
    scenario: Scenario,
    seeds: range,
    about: dict[str, Any],
) -> int:
    """Return 0 if every final error is within its certified bound, and 1 if not."""
    problem = certificate.problem
    if not problem.disturbance_bound:
        raise InputError(f"{args.certificate}: --iss needs a disturbance_bound above 0")
    points = []
    for point in iss.sweep(certificate, scenario, seeds, args.jobs):
        progress(f"{point.disturbance} at {point.scale:g} of the bound: {point.quantity} measured")
        points.append(point)
    progress("flying the disturbances that vanish")
    vanishing = iss.vanishing(certificate, scenario, seeds[0])
    vanished = [
        iss.Point(f"{kind}, then none", 1.0, quantity, error, 0.0)
        for kind, run in vanishing.items()
        for quantity, error in iss.final_errors(problem, run).items()
    ]

    beyond = sum(not point.error <= point.bound for point in points)
    if beyond:
        print(
            f"{beyond} of {len(points)} final errors are ABOVE the certified bound; is the run too short?\n"
        )
    else:
        print("Every final error is within the certified bound.\n")
    rows = (
        [p.disturbance, f"{p.scale:g}", _label(problem, p.quantity), f"{p.error:.3g}", f"{p.bound:.3g}"]
        for p in sorted(points + vanished, key=lambda point: point.quantity)
    )
    print_table(
        ["Disturbance", "Share of its bound", "Quantity", "Final error", "Certified limit as t grows"], rows
    )
    if args.output is not None:
        fixed = {key: value for key, value in about.items() if not key.startswith("disturbance")}
        write_results(
            args.output, map(asdict, points + vanished), fixed | {"seed": args.seed, "runs": len(seeds)}
        )
    if args.figures is not None:
        drawn = {
            "iss_bound": _bound_chart(problem, points),
            "vanishing": _vanishing_chart(problem, vanishing),
        }
        print("\nFigures:", *charts.save(drawn, args.figures, args.format))
    return 1 if beyond else 0


def _label(problem: Problem, quantity: str) -> str:
    return (
        f"|{quantity}|"
        if problem.model == "custom"
        else {"rate": "rate (rad/s)", "attitude": "MRP length"}[quantity]
    )


def _bound_chart(problem: Problem, points: list[iss.Point]) -> charts.Chart:
    errors, bounds = {}, {}
    for quantity in dict.fromkeys(point.quantity for point in points):
        own = {
            kind: [p for p in points if (p.quantity, p.disturbance) == (quantity, kind)]
            for kind in iss.SWEPT_KINDS
        }
        label = _label(problem, quantity)
        errors[label] = {kind: np.array([p.error for p in curve]) for kind, curve in own.items()}
        bounds[label] = np.array([p.bound for p in own[iss.SWEPT_KINDS[0]]])
    return plots.error_bound_chart(
        np.array(iss.SCALES), errors, bounds, "disturbance, as a share of its bound"
    )


def _vanishing_chart(problem: Problem, runs: dict[str, Trajectory]) -> charts.Chart:
    panels: dict[str, charts.Panel] = {}
    for color, (kind, run) in enumerate(runs.items()):
        for quantity, error in iss.errors(problem, run.state).items():
            panel = panels.setdefault(quantity, charts.Panel(_label(problem, quantity), log=True))
            panel.lines.append(charts.Line(run.time, error, kind, color=color))
    return charts.Chart(f"The disturbance vanishes at {run.time[-1] / 2:g} s", list(panels.values()))
