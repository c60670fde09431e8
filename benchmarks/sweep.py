"""Synthesise, untuned, for seeded vehicles from a 1U CubeSat to a space telescope, and fly each one.

Every vehicle has a full inertia and all five uncertainties. Its runs turn every stated error against the
limits, and half of them start at the edge of the certified set. A refusal is checked by applying the first
cure that it names.

    python benchmarks/sweep.py [--count 100] [--runs 100] [--weights] [--jobs -1]
"""

import argparse
import re
import sys
import time
from typing import NamedTuple

import joblib
import numpy as np
from scipy.spatial.transform import Rotation

import dmpc_ros
from dmpc_ros.simulation.metrics import summarize
from dmpc_ros.simulation.run import Simulator
from dmpc_ros.simulation.scenario import Scenario

# inertia in kg m^2, torque in N m, rate limit in deg/s, control rate in Hz
CLASSES = {
    "1U CubeSat": (0.002, 1e-4, 5, 10),
    "12U CubeSat": (0.25, 0.005, 2, 5),
    "robot": (0.15, 0.05, 20, 50),
    "small satellite": (60, 0.05, 0.7, 10),
    "telescope": (60_000, 1.2, 0.15, 5),
}
STEPS = 400  # the least in a run


class Outcome(NamedTuple):
    name: str
    seconds: float
    coverage: float = np.nan  # NaN if it was refused
    accuracy: float = np.nan  # deg
    broken: int = 0  # runs
    uncertified: int = 0  # steps
    peak: float = 0.0  # rate over its limit
    refusal: str = ""
    cured: bool = False


def vehicle(seed: int, weights: bool = False) -> tuple[str, dmpc_ros.Problem]:
    """Vary a class's numbers by up to a factor of 2, and turn its principal axes by some 20 deg."""
    rng, name = np.random.default_rng(seed), list(CLASSES)[seed % len(CLASSES)]
    inertia, torque, rate, hertz = np.multiply(CLASSES[name], [*2 ** rng.uniform(-1, 1, 3), 1])
    spreads = rng.uniform(0.15, 1, 3)  # of the mass along each axis, so that some body has these moments
    turn = Rotation.from_rotvec(rng.normal(size=3) * 0.2).as_matrix()
    rates = rate * 1.3 ** rng.uniform(-1, 1, 3)
    keys = {
        "model": "attitude",
        "inertia": turn * inertia * (spreads.sum() - spreads) @ turn.T,
        "torque_limit": torque * 1.3 ** rng.uniform(-1, 1, 3),
        "rate_limit_deg_s": rates,
        "disturbance_bound": torque * rng.uniform(0.005, 0.1),
        "control_rate_hz": hertz,
        "uncertainty": {
            "rate_deg_s": rates.min() * rng.uniform(0.002, 0.03),
            "attitude_deg": rng.uniform(0.01, 0.5),
            "latency": rng.uniform(0.1, 2) / hertz,
            "inertia": rng.uniform(0.01, 0.1),
            "torque": rng.uniform(0.01, 0.05),
        },
    }
    if weights:
        keys["state_weights"] = [*np.radians(rates) ** -2 * 10 ** rng.uniform(-3, -1), 1, 1, 1]
        keys["input_weights"] = torque**-2 * 10 ** rng.uniform(-2.5, -0.5)
    return name, dmpc_ros.Problem(keys)


def is_cured(problem: dmpc_ros.Problem, refusal: str) -> bool:
    """Whether the first change that the message names gives a certificate."""
    if not (cure := re.search(r"(?:lower|raise) ([\w.]+) to ([\d.]+) times", refusal)):
        return False
    keys = branch = problem.to_dict()
    *parents, last = cure[1].split(".")
    for parent in parents:
        branch = branch[parent]
    branch[last] = np.multiply(branch[last], float(cure[2]))
    try:
        return dmpc_ros.verify(dmpc_ros.synthesize(dmpc_ros.Problem(keys))).proved
    except dmpc_ros.SynthesisError:
        return False


def hostile_runs(certificate: dmpc_ros.Certificate, seeds: range, solver: str = "exact") -> list:
    """Fly for long enough to reach the rate limits from rest, and to ride along them."""
    problem = certificate.problem
    spin_up = np.max(problem.inertia.diagonal() * problem.state_limits[:3] / problem.input_limits)
    duration = max(STEPS * problem.period, 2 * spin_up)
    scenario = Scenario(duration=duration, errors="hostile", start="mixed", solver=solver, substeps=2)
    simulator = Simulator(certificate, scenario)
    return [summarize(problem, simulator.run(seed)) for seed in seeds]


def attempt(seed: int, args: argparse.Namespace) -> Outcome:
    (name, problem), synthesize = vehicle(seed, args.weights), dmpc_ros.synthesize
    start = time.process_time()
    try:
        certificate = synthesize(problem)
    except dmpc_ros.SynthesisError as error:
        took = time.process_time() - start
        return Outcome(name, took, refusal=f"seed {seed}: {error}", cured=is_cured(problem, str(error)))
    took, tube = time.process_time() - start, certificate.tracking and certificate.tracking.tube
    runs = hostile_runs(certificate, range(seed * args.runs, (seed + 1) * args.runs), args.solver)
    return Outcome(
        name,
        took,
        certificate.coverage,
        np.degrees(tube.angle) if tube else np.nan,
        sum(not run.limits_held for run in runs),
        sum(run.uncertified_steps for run in runs),
        max(run.peak_state_usage for run in runs),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--runs", type=int, default=100, help="for each vehicle")
    parser.add_argument("--weights", action="store_true", help="draw weights too")
    parser.add_argument("--solver", default="compiled")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    found = joblib.Parallel(args.jobs)(joblib.delayed(attempt)(seed, args) for seed in range(args.count))
    print(
        "| Class | Proved | Certified share: least, median | With a pointing accuracy "
        "| Longest synthesis (s) | Runs | Limits broken | Steps not certified | Peak rate over its limit |"
    )
    print("|---" * 9 + "|")
    for name in CLASSES:
        drawn = [outcome for outcome in found if outcome.name == name]
        proved = Outcome(*zip(*(outcome for outcome in drawn if not outcome.refusal)))
        count = len(proved.name)
        print(
            f"| {name} | {count} of {len(drawn)} "
            f"| {min(proved.coverage):.0%}, {np.median(proved.coverage):.0%} "
            f"| {np.isfinite(proved.accuracy).sum()} | {max(proved.seconds):.1f} | {count * args.runs:,} "
            f"| {sum(proved.broken)} | {sum(proved.uncertified)} | {max(proved.peak):.4f} |"
        )
    for outcome in found:
        if outcome.refusal:
            print(f"\n{outcome.refusal}\nThat first cure {'works' if outcome.cured else 'FAILS'}.")
    return int(any(o.broken or o.uncertified or (o.refusal and not o.cured) for o in found))


if __name__ == "__main__":
    sys.exit(main())
