"""Fly the closed loop without ROS: one run, a campaign, or the study of error against disturbance."""

from __future__ import annotations

import argparse
import math
import re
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
    stopping_cleanly,
)
from dmpc_ros.errors import InputError

if TYPE_CHECKING:
    from dmpc_ros.certificate import Certificate
    from dmpc_ros.problem import Problem
    from dmpc_ros.simulation.campaign import Totals
    from dmpc_ros.simulation.scenario import Scenario

ISS_RUNS = 2
NAMED_SEEDS = 10  # of the runs that broke a limit
PROGRESS_INTERVAL = 2.0  # s


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.13, argparse takes -1e-3 and -0.1,0,0 for options.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add_run_arguments(parser, f"default {PAPER_RUNS}; 1 from a given initial state; {ISS_RUNS} with --iss")
    parser.add_argument("--iss", action="store_true", help="measure final errors against the certified bound")
    parser.add_argument(
        "--substeps", type=int, default=1, metavar="N", help="look at the state N times a period"
    )

    add = parser.add_argument_group("initial state (default: drawn from the certified set)").add_argument
    add("--initial-mrp", nargs="+", metavar="X", help="three MRPs")
    add("--initial-rate-deg-s", nargs="+", metavar="X", help="three body rates")
    add("--initial-state", nargs="+", metavar="X", help="the whole state, in SI units")

    add = parser.add_argument_group("disturbance").add_argument
    add("--disturbance", metavar="KIND", help="none, uniform (default), constant, sinusoidal or worst_case")
    add("--disturbance-scale", type=float, metavar="X", help="times the problem's bound (default 1)")
    add("--disturbance-until", type=float, metavar="S", help="the time at which it vanishes")

    add = parser.add_argument_group("a less perfect spacecraft").add_argument
    add("--rate-noise-deg-s", type=float, default=0.0, metavar="X", help="standard deviation of a sample")
    add("--attitude-noise-deg", type=float, default=0.0, metavar="X", help="standard deviation of a sample")
    add("--gyro-bias-deg-s", nargs="+", default=["0"], metavar="X", help="one value or three")
    add("--latency", type=float, default=0.0, metavar="S", help="the age of each measurement")
    add("--drop-probability", type=float, default=0.0, metavar="P", help="of losing each measurement")
    add("--state-timeout", type=float, metavar="S", help="older data gives zero torque (default: the node's)")
    add("--inertia-error", nargs="+", default=["0"], metavar="X", help="fractions of the principal moments")


@stopping_cleanly()
def run(args: argparse.Namespace) -> int:
    from dmpc_ros import load_certificate

    certificate = load_certificate(args.certificate)
    scenario = _scenario(args, certificate)
    default_runs = 1 if scenario.initial_state is not None else ISS_RUNS if args.iss else PAPER_RUNS
    seeds = checked_seeds(args, default_runs)
    about = {} if args.output is None else {"certificate": certificate.digest, **asdict(scenario)}
    if args.iss:
        from dmpc_ros.cli._iss import run_study

        return run_study(args, certificate, scenario, seeds, about)
    return _run_campaign(args, certificate, scenario, seeds, about)


def _numbers(args: argparse.Namespace, name: str, *counts: int) -> list[float] | None:
    """Read an option typed as `1 2 3`, `1,2,3` or `[1, 2, 3]`."""
    from dmpc_ros.problem.values import number

    if getattr(args, name) is None:
        return None
    text = " ".join(getattr(args, name)).strip("[]() ")
    words = re.split(r"\s*,\s+|\s+" if " " in text else ",", text)
    try:
        if len(words) not in counts:
            raise InputError(f"needs {' or '.join(map(str, counts))} numbers, not {text!r}")
        return [number(word) for word in words]
    except InputError as error:
        raise InputError(f"--{name.replace('_', '-')} {error}") from None


def _scenario(args: argparse.Namespace, certificate: Certificate) -> Scenario:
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
    return Scenario(
        initial_state=start,
        duration=args.duration,
        solver=args.solver,
        substeps=args.substeps,
        sensors=sensors,
        inertia_error=np.array(_numbers(args, "inertia_error", 1, 3)),
        **disturbance,
    )


def _run_campaign(
    args: argparse.Namespace,
    certificate: Certificate,
    scenario: Scenario,
    seeds: range,
    about: dict[str, Any],
) -> int:
    from dmpc_ros.report import charts, plots
    from dmpc_ros.simulation.campaign import Totals, campaign
    from dmpc_ros.simulation.results import write_results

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

    if args.output is None:
        for _ in rows():
            pass
    else:
        write_results(args.output, rows(), about)

    length = scenario.periods(problem) * problem.period
    flown = f"{totals.runs} x {length:g} s from seed {args.seed}, disturbance {scenario.disturbance}"
    if broken:
        print(f"LIMITS BROKEN in {totals.broke_limits} of {flown}.")
        print(f"Replay one with --runs 1 and --seed {', '.join(map(str, broken))}.\n")
    else:
        print(f"Every limit held: {flown}.\n")
    print_table(["Measure", "Value"], _measures(problem, totals))
    if args.figures is not None:
        print("\nFigures:", *charts.save(plots.study_charts(problem, drawn), args.figures, args.format))
    return 1 if broken else 0


def _measures(problem: Problem, totals: Totals) -> list[tuple[str, str]]:
    from dmpc_ros.simulation.metrics import SETTLED_ANGLE, SETTLED_SHARE

    state, torque, unit = ("state", "input", "") if not problem.is_spacecraft else ("rate", "torque", " N m")
    error = totals.worst_final_error if not problem.is_spacecraft else math.degrees(totals.worst_final_error)
    error_unit = {"attitude": " deg", "rate": " deg/s", "custom": ""}[problem.model]
    band = (
        f"{math.degrees(SETTLED_ANGLE):g} deg"
        if problem.has_attitude
        else f"{SETTLED_SHARE:.0%} of the limits"
    )
    mean_time = f", after {totals.mean_settling_time:.1f} s on average" if totals.settled else ""
    return [
        (f"Peak {state}", f"{totals.peak_state_usage:.2%} of its limit"),
        (f"Peak {torque}", f"{totals.peak_torque_usage:.2%} of its limit"),
        ("Peak barrier h", f"{totals.peak_barrier:.3g} (at most 0 in the certified set)"),
        ("Steps outside a state limit", str(totals.state_violations)),
        (f"Steps outside the {torque} limits", str(totals.torque_violations)),
        ("Steps outside certified mode", str(totals.uncertified_steps)),
        (f"Settled to within {band}", f"{totals.settled} of {totals.runs}{mean_time}"),
        ("Largest final error", f"{error:.3g}{error_unit}"),
        ("Mean integral cost", f"{totals.mean_cost:.5g}"),
        (f"Mean {torque} change per step", f"{totals.mean_torque_change:.3g}{unit}"),
    ]
