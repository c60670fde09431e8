"""Fly the closed loop without ROS: one run, a campaign, or the study of error against disturbance."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from dmpc_ros.cli._runs import (
    PAPER_RUNS,
    add_run_arguments,
    checked_seeds,
    print_table,
    progress,
    save_figures,
    save_results,
    shown_error,
    stopping_cleanly,
)
from dmpc_ros.cli._scenario import add_scenario_arguments, read_scenario

if TYPE_CHECKING:
    from dmpc_ros.certificate import Certificate
    from dmpc_ros.simulation.campaign import Totals
    from dmpc_ros.simulation.scenario import Scenario

ISS_RUNS = 2
NAMED_SEEDS = 10  # of the runs that broke a limit
PROGRESS_INTERVAL = 2.0  # s


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser, f"default {PAPER_RUNS}; 1 from a given initial state; {ISS_RUNS} with --iss")
    parser.add_argument("--iss", action="store_true", help="measure final errors against the certified bound")
    add_scenario_arguments(parser)


@stopping_cleanly()
def run(args: argparse.Namespace) -> int:
    from dmpc_ros import load_certificate

    certificate = load_certificate(args.certificate)
    scenario = read_scenario(args, certificate)
    default_runs = 1 if scenario.initial_state is not None else ISS_RUNS if args.iss else PAPER_RUNS
    seeds = checked_seeds(args, default_runs)
    if args.iss:
        from dmpc_ros.cli._iss import run_study

        return run_study(args, certificate, scenario, seeds)
    return _run_campaign(args, certificate, scenario, seeds)


def _run_campaign(
    args: argparse.Namespace, certificate: Certificate, scenario: Scenario, seeds: range
) -> int:
    from dmpc_ros.simulation.campaign import Totals, campaign

    problem, totals = certificate.problem, Totals()
    broken: list[int] = []
    drawn = []

    def rows() -> Iterator[dict[str, Any]]:
        shown = time.monotonic()
        for result in campaign(
            certificate, scenario, seeds, jobs=args.jobs, keep=PAPER_RUNS if args.figures else 0
        ):
            totals.add(result.summary)
            if not result.summary.limits_held and len(broken) < NAMED_SEEDS:
                broken.append(result.seed)
            if result.trajectory:
                drawn.append(result.trajectory)
            if time.monotonic() - shown > PROGRESS_INTERVAL:
                progress(f"{totals.runs} of {len(seeds)} runs flown")
                shown = time.monotonic()
            start = zip(problem.state_names, result.initial_state.tolist(), strict=True)
            yield {
                "seed": result.seed,
                **asdict(result.summary),
                **{f"initial_{name}": x for name, x in start},
            }

    save_results(args, certificate, rows(), asdict(scenario))

    length = scenario.periods(problem) * problem.period
    flown = f"{totals.runs} x {'up to ' * scenario.until_arrival}{length:g} s from seed {args.seed}"
    flown += f", disturbance {scenario.disturbance}"
    if scenario.errors != "none":
        flown += f", {scenario.errors} errors"
        if not problem.uncertainty:
            flown += " (the problem states no uncertainty)"
    if broken:
        print(f"LIMITS BROKEN in {totals.broke_limits} of {flown}.")
        print(f"Replay one with --runs 1 and --seed {', '.join(map(str, broken))}.\n")
    else:
        print(f"Every limit held: {flown}.\n")
    print_table(["Measure", "Value"], _measures(certificate, totals))
    if args.figures is not None:
        from dmpc_ros.report import plots
        from dmpc_ros.simulation.metrics import barrier_bound

        save_figures(args, plots.study_charts(problem, drawn, barrier_bound(certificate)))
    return 1 if broken else 0


def _measures(certificate: Certificate, totals: Totals) -> list[tuple[str, str]]:
    from dmpc_ros.simulation.metrics import SETTLED_ANGLE, SETTLED_SHARE, barrier_bound

    problem = certificate.problem
    state, torque, unit = ("state", "input", "") if not problem.is_spacecraft else ("rate", "torque", " N m")
    error, error_unit = shown_error(problem, totals.worst_final_error, is_angle=problem.has_attitude)
    band = (
        f"{math.degrees(SETTLED_ANGLE):g} deg"
        if problem.has_attitude
        else f"{SETTLED_SHARE:.0%} of the limits"
    )
    mean_time = f", after {totals.mean_settling_time:.1f} s on average" if totals.settled else ""
    measures = [
        (f"Peak {state}", f"{totals.peak_state_usage:.2%} of its limit"),
        (f"Peak {torque}", f"{totals.peak_torque_usage:.2%} of its limit"),
        ("Peak barrier h", f"{totals.peak_barrier:.3g} (the proof allows {barrier_bound(certificate):.3g})"),
        ("Steps outside a state limit", str(totals.state_violations)),
        (f"Steps outside the {torque} limits", str(totals.torque_violations)),
        ("Steps outside certified mode", str(totals.uncertified_steps)),
        (f"Settled to within {band}", f"{totals.settled} of {totals.runs}{mean_time}"),
        ("Largest final error", f"{error:.3g} {error_unit}".strip()),
        ("Mean integral cost", f"{totals.mean_cost:.5g}"),
        (f"Mean {torque} change per step", f"{totals.mean_torque_change:.3g}{unit}"),
    ]
    if totals.arrived:
        measures.append(("Arrived, as the controller says", f"{totals.arrived} of {totals.runs}"))
    if problem.wheels:
        measures += [
            ("Peak wheel momentum", f"{totals.peak_wheel_usage:.2%} of its limit"),
            ("Peak total momentum", f"{totals.peak_stored_usage:.2%} of stored_momentum"),
            ("Steps outside a wheel's limits", str(totals.wheel_violations)),
        ]
    if problem.cones:
        measures += [
            ("Least clearance of a cone", f"{math.degrees(totals.least_clearance):.3g} deg"),
            ("Steps that break a cone", str(totals.cone_violations)),
        ]
    return measures
