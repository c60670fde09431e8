"""Compare ISS-dMPC with zoRO-RTI and three simpler controllers on rate damping, as the paper does."""

from __future__ import annotations

import argparse
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

from dmpc_ros.cli._runs import (
    PAPER_RUNS,
    add_run_arguments,
    checked_seeds,
    print_table,
    progress,
    stopping_cleanly,
)

if TYPE_CHECKING:
    from dmpc_ros.study.comparison import Score

STRESS_KINDS = ("constant", "worst_case")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser, f"for each controller and disturbance (default {PAPER_RUNS})")
    parser.add_argument(
        "--horizon", type=int, default=200, metavar="N", help="zoRO's, in periods (default 200)"
    )
    parser.add_argument(
        "--rate-gain",
        type=float,
        metavar="C",
        help="c of -cJx, in 1/s (default: the largest that never saturates)",
    )


@stopping_cleanly()
def run(args: argparse.Namespace) -> int:
    import numpy as np

    from dmpc_ros import load_certificate
    from dmpc_ros.report import charts, plots
    from dmpc_ros.simulation.results import write_results
    from dmpc_ros.simulation.scenario import Scenario
    from dmpc_ros.study.baselines import entrants
    from dmpc_ros.study.comparison import STEADY_FROM, compare

    seeds = checked_seeds(args, PAPER_RUNS)
    certificate = load_certificate(args.certificate)
    scenario = Scenario(duration=args.duration)
    time = certificate.problem.period * np.arange(scenario.periods(certificate.problem) + 1)
    field = entrants(
        certificate, solver=args.solver, horizon=args.horizon, rate_gain=args.rate_gain, progress=progress
    )

    scores = []
    curves: dict[str, np.ndarray] = {}
    for kind in ("uniform", *STRESS_KINDS):
        jobs = 1 if kind == "uniform" else args.jobs  # the runs that Table 1 times go one at a time
        progress(f"flying {len(seeds)} runs of each controller under the {kind} disturbance")
        for score, curve in compare(certificate, field, replace(scenario, disturbance=kind), seeds, jobs):
            progress(f"  flew {score.controller}")
            scores.append(score)
            curves.setdefault(score.controller, curve)

    window = f"{STEADY_FROM * time[-1]:g} to {time[-1]:g} s"
    print(
        f"Uniform disturbance, {len(seeds)} x {time[-1]:g} s. RMS is over {window}; ratios are to ISS-dMPC.\n"
    )
    _print_table_one(scores[: len(field)])
    print("\nzoRO-RTI is written here with CasADi and PIQP; it is not acados.")
    print("\nThe same starts under each disturbance. Violations and fallbacks count control steps.\n")
    _print_stress(scores)
    if args.output is not None:
        about = {
            "certificate": certificate.digest,
            "seed": args.seed,
            "runs": len(seeds),
            "duration": time[-1],
        }
        write_results(
            args.output, map(asdict, scores), about | {"solver": args.solver, "horizon": args.horizon}
        )
    if args.figures is not None:
        print("\nFigure:", *charts.save({"rms": plots.rms_chart(time, curves)}, args.figures, args.format))
    return 0


def _print_table_one(scores: list[Score]) -> None:
    header = ["Controller", "Precomputation (s)", "Mean step (ms)", "Worst step (ms)", "RMS ratio", "Cost"]
    rows = (
        [
            score.controller,
            "-" if score.precomputation is None else f"{score.precomputation:.2f}",
            f"{1e3 * score.mean_step:.4f}",
            f"{1e3 * score.worst_step:.3f}",
            f"{score.rms_ratio:.2f}",
            f"{score.cost:.4g}",
            f"{score.cost_ratio:.3f}",
            f"{score.torque_change:.2e}",
        ]
        for score in scores
    )
    print_table([*header, "Cost ratio", "Torque change per step (N m)"], rows)


def _print_stress(scores: list[Score]) -> None:
    header = ["Disturbance", "Controller", "RMS (rad/s)", "RMS ratio", "Cost ratio"]
    rows = (
        [
            score.disturbance,
            score.controller,
            f"{score.rms:.2e}",
            f"{score.rms_ratio:.2f}",
            f"{score.cost_ratio:.3f}",
            str(score.rate_violations),
            str(score.torque_violations),
            str(score.fallbacks),
        ]
        for score in scores
    )
    print_table([*header, "Rate violations", "Torque violations", "Fallbacks"], rows)
