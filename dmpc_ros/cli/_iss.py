"""`dmpc simulate --iss`: print and draw the final error against the disturbance."""

import argparse
from dataclasses import asdict

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.certificate import Certificate
from dmpc_ros.cli._runs import print_table, progress, save_figures, save_results, shown_error
from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem
from dmpc_ros.report import charts, plots
from dmpc_ros.simulation.scenario import Scenario
from dmpc_ros.simulation.trajectory import Trajectory
from dmpc_ros.study import iss

BOUND = "certified bound"
VANISHED = ", then none"

_Curves = dict[str, dict[str, np.ndarray]]  # label of an error -> disturbance or BOUND -> size at each scale


def run_study(args: argparse.Namespace, certificate: Certificate, scenario: Scenario, seeds: range) -> int:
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
        iss.Point(kind + VANISHED, 1.0, quantity, error, 0.0)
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
    curves = _curves(problem, points)
    _print_errors(problem, curves, vanished)
    fixed = {key: value for key, value in asdict(scenario).items() if not key.startswith("disturbance")}
    save_results(
        args, certificate, map(asdict, points + vanished), fixed | {"seed": args.seed, "runs": len(seeds)}
    )
    if args.figures is not None:
        save_figures(
            args, {"iss_bound": _bound_chart(curves), "vanishing": _vanishing_chart(problem, vanishing)}
        )
    return 1 if beyond else 0


def _shown(problem: Problem, quantity: str, size: ArrayLike) -> tuple[str, np.ndarray]:
    """Return an error's label, and its sizes in that label's unit."""
    is_angle = problem.is_spacecraft and quantity == "attitude"
    shown, unit = shown_error(problem, 4 * np.arctan(size) if is_angle else np.asarray(size), is_angle)
    return f"{'error angle' if is_angle else quantity} ({unit})" if unit else f"abs({quantity})", shown


def _curves(problem: Problem, points: list[iss.Point]) -> _Curves:
    curves: _Curves = {}
    for quantity in dict.fromkeys(point.quantity for point in points):
        own = [point for point in points if point.quantity == quantity]
        sizes = {kind: [p.error for p in own if p.disturbance == kind] for kind in iss.SWEPT_KINDS}
        sizes[BOUND] = [p.bound for p in own[: len(iss.SCALES)]]
        label, shown = _shown(problem, quantity, list(sizes.values()))
        curves[label] = dict(zip(sizes, shown, strict=True))
    return curves


def _print_errors(problem: Problem, curves: _Curves, vanished: list[iss.Point]) -> None:
    afterwards = {}
    for point in vanished:
        label, size = _shown(problem, point.quantity, point.error)
        afterwards[label, point.disturbance] = float(size)
    rows = (
        [label, kind, *(f"{size:.3g}" for size in (*sizes, afterwards.get((label, kind + VANISHED), 0)))]
        for label, kinds in curves.items()
        for kind, sizes in kinds.items()
    )
    shares = (f"At {scale:.1%}".replace(".0", "") for scale in iss.SCALES)
    print_table(["Final error", "Disturbance", *shares, "Once it vanishes"], rows)


def _bound_chart(curves: _Curves) -> charts.Chart:
    errors = {label: {kind: kinds[kind] for kind in iss.SWEPT_KINDS} for label, kinds in curves.items()}
    bounds = {label: kinds[BOUND] for label, kinds in curves.items()}
    return plots.error_bound_chart(
        np.array(iss.SCALES), errors, bounds, "disturbance, as a share of its bound"
    )


def _vanishing_chart(problem: Problem, runs: dict[str, Trajectory]) -> charts.Chart:
    panels: dict[str, charts.Panel] = {}
    for color, (kind, run) in enumerate(runs.items()):
        for quantity, error in iss.errors(problem, run.state).items():
            label, size = _shown(problem, quantity, error)
            panel = panels.setdefault(quantity, charts.Panel(label, log=True))
            panel.lines.append(charts.Line(run.time, size, kind, color=color))
    return charts.Chart(f"The disturbance vanishes at {run.time[-1] / 2:g} s", list(panels.values()))
