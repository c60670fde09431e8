"""How much noise, bias, latency, message loss and inertia error the attitude controller takes.

Each effect is raised alone, rung by rung, over five large slews that cruise at the rate limits, until
one of those breaks. The shipped certificate states none of these errors.
The figures are evidence from these runs, not a proof.
"""

import argparse
import math
from collections.abc import Iterable, Iterator
from typing import Any

import joblib
import numpy as np
from numpy.typing import ArrayLike

import dmpc_ros
from dmpc_ros import Certificate
from dmpc_ros.control.engine.compiled import compiler
from dmpc_ros.resources import config_path
from dmpc_ros.simulation.metrics import Summary, summarize
from dmpc_ros.simulation.run import Simulator
from dmpc_ros.simulation.scenario import Scenario
from dmpc_ros.simulation.sensors import SensorErrors

# On the two diagonals the gyroscopic torque has opposite signs.
AXES = [(1, 0, 0), (0, 1, 0), (0, 0, 1), *np.array([(1, 1, 1), (1, 1, -1)]) / math.sqrt(3)]
EVENTS = ("Leaves `certified`", "Slews 10% slower", "Breaks a limit")
ANGLE = math.radians(150)
DURATION = 300.0  # s: long enough to reach the cruising rate and stay there
FRACTIONS = [0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9]
RATES = [1e-4, 2e-4, 5e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2]


def sensors(**errors: Any) -> dict[str, SensorErrors]:
    return {"sensors": SensorErrors(**errors)}


# The slews turn about negative axes, so a positive bias hides some of the rate.
EFFECTS = {
    "Rate noise (deg/s)": (RATES, lambda size: sensors(rate_noise=math.radians(size))),
    "Attitude noise (deg)": (
        [0.1, 0.5, 1, 2, 5, 10, 20],
        lambda size: sensors(attitude_noise=math.radians(size)),
    ),
    "Gyro bias (deg/s)": (RATES, lambda size: sensors(gyro_bias=[math.radians(size)] * 3)),
    "Latency, with the state timeout above it (s)": (
        [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10],
        lambda size: sensors(latency=size, timeout=math.inf),
    ),
    "Share of messages lost": (
        [0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.95],
        lambda size: sensors(drop_probability=size),
    ),
    "Inertia lower by": (FRACTIONS, lambda size: {"inertia_error": -size}),
    "Inertia higher by": ([*FRACTIONS, 2], lambda size: {"inertia_error": size}),
    "Inertia uneven by (+, -, +)": (FRACTIONS, lambda size: {"inertia_error": [size, -size, size]}),
}


def fly(certificate: Certificate, axes: Iterable[ArrayLike], **conditions: Any) -> Iterator[Summary]:
    solver = "compiled" if compiler() else "exact"
    simulator = Simulator(certificate, Scenario(duration=DURATION, solver=solver, **conditions))
    for seed, axis in enumerate(axes):
        start = np.concatenate([np.zeros(3), math.tan(ANGLE / 4) * np.asarray(axis)])
        yield summarize(certificate.problem, simulator.run(seed, start))


def turned(runs: Iterable[Summary]) -> float:
    return sum(ANGLE - run.final_error for run in runs)


def climb(certificate: Certificate, effect: str, disturbance: str, quick: bool) -> tuple[str, ...]:
    """Return the table's row: the rungs between which each of EVENTS first happens."""
    (rungs, conditions), axes = EFFECTS[effect], AXES[1:2] if quick else AXES
    perfect = turned(fly(certificate, axes, disturbance=disturbance))
    below, first = 0, {}
    for size in rungs[::3] if quick else rungs:
        runs = list(fly(certificate, axes, disturbance=disturbance, **conditions(size)))
        left, broke = any(run.uncertified_steps for run in runs), not all(run.limits_held for run in runs)
        for event, happened in zip(EVENTS, (left, turned(runs) < 0.9 * perfect, broke)):
            if happened:
                first.setdefault(event, f"{below:g} to {size:g}")
        below = size
        if broke:
            break
    return effect, disturbance, *(first.get(event, f"above {below:g}") for event in EVENTS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--certificate", default=config_path("certificates/attitude.yaml"))
    parser.add_argument("--quick", action="store_true", help="one slew, and every third rung")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    try:
        certificate = dmpc_ros.load_certificate(args.certificate)
    except dmpc_ros.InputError as error:
        parser.error(str(error))
    if certificate.problem.model != "attitude":
        parser.error(f"{args.certificate}: this benchmark needs a certificate of the attitude model")

    print(f"| Effect | Disturbance | {' | '.join(EVENTS)} |\n|---|---|---|---|---|")
    cases = [(effect, disturbance) for effect in EFFECTS for disturbance in ("uniform", "worst_case")]
    parallel = joblib.Parallel(args.jobs, return_as="generator")
    for row in parallel(joblib.delayed(climb)(certificate, *case, args.quick) for case in cases):
        print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
