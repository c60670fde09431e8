"""How much noise, bias, latency, message loss and inertia error the attitude controller takes.

Each effect is raised alone, rung by rung, over four large slews that ride the edge of the certified set,
until a rate limit breaks. The figures are evidence from these runs, not a proof.
"""

import argparse
import math

import joblib
import numpy as np

import dmpc_ros
from dmpc_ros.resources import config_path
from dmpc_ros.simulation.metrics import summarize
from dmpc_ros.simulation.run import Simulator
from dmpc_ros.simulation.scenario import Scenario
from dmpc_ros.simulation.sensors import SensorErrors

AXES = [(1, 0, 0), (0, 1, 0), (0, 0, 1), np.ones(3) / math.sqrt(3)]
ANGLE = math.radians(150)
DURATION = 300.0  # s: long enough to reach the cruising rate and stay there
FRACTIONS = [0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9]
RATES = [1e-4, 2e-4, 5e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2]


def sensors(**errors):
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


def fly(certificate, axes, **conditions):
    for seed, axis in enumerate(axes):
        start = np.concatenate([np.zeros(3), math.tan(ANGLE / 4) * np.asarray(axis)])
        scenario = Scenario(start, DURATION, solver="exact", **conditions)
        yield summarize(certificate.problem, Simulator(certificate, scenario).run(seed))


def climb(certificate, effect, disturbance, quick):
    """Return the table's row: the rungs between which the set is first left, and a limit first broken."""
    rungs, conditions = EFFECTS[effect]
    below, left = 0, None
    for size in rungs[::3] if quick else rungs:
        runs = list(
            fly(certificate, AXES[1:2] if quick else AXES, disturbance=disturbance, **conditions(size))
        )
        if not left and any(run.peak_barrier > 0 for run in runs):
            left = f"{below:g} to {size:g}"
        if not all(run.limits_held for run in runs):
            return effect, disturbance, left, f"{below:g} to {size:g}"
        below = size
    return effect, disturbance, left or f"above {below:g}", f"above {below:g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--certificate", default=config_path("certificates/attitude.yaml"))
    parser.add_argument("--quick", action="store_true", help="one slew, and every third rung")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    certificate = dmpc_ros.load_certificate(args.certificate)

    print(
        "| Effect | Disturbance | First leaves the certified set | First breaks a limit |\n|---|---|---|---|"
    )
    cases = [(effect, disturbance) for effect in EFFECTS for disturbance in ("uniform", "worst_case")]
    parallel = joblib.Parallel(args.jobs, return_as="generator")
    for row in parallel(joblib.delayed(climb)(certificate, *case, args.quick) for case in cases):
        print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
