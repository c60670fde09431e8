"""Synthesise, with default settings, for seeded random spacecraft from a CubeSat to a space telescope.

Each certificate then flies from the edge of its set under the worst disturbance, and without any.

    python benchmarks/sweep.py [--count 24] [--first 0]
"""

import argparse
import sys
import time

import numpy as np
from scipy.spatial.transform import Rotation

import dmpc_ros
from dmpc_ros.simulation.metrics import summarize
from dmpc_ros.simulation.run import simulate
from dmpc_ros.synthesis.optimal import regulator

# inertia in kg m^2, torque in N m, rate limit in deg/s, control rate in Hz
CLASSES = {
    "CubeSat": (0.002, 1e-4, 5, 10),
    "robot": (0.15, 0.05, 30, 50),
    "small satellite": (60, 0.02, 0.5, 10),
    "telescope": (80_000, 1.2, 0.2, 10),
}


def spacecraft(seed: int) -> tuple[str, dmpc_ros.Problem]:
    """Vary a class's numbers by up to a factor of 1.5, and its weights by up to 10, either way."""
    rng, name = np.random.default_rng(seed), list(CLASSES)[seed % 4]
    inertia, torque, rate, hertz = CLASSES[name]
    model, tilted = [("attitude", False), ("attitude", True), ("rate", seed % 2)][seed // 4 % 3]
    turn = Rotation.from_rotvec(rng.normal(size=3) * 0.2 * tilted).as_matrix()
    torque *= 1.5 ** rng.uniform(-1, 1)
    rates = rate * 1.5 ** rng.uniform(-1, 1, 3)
    states = [*np.radians(rates) ** -2 * 10 ** rng.uniform(-3, -1), 1, 1, 1]
    keys = {
        "model": model,
        "inertia": turn * inertia * 1.5 ** rng.uniform(-1, 1, 3) @ turn.T,
        "torque_limit": torque,
        "rate_limit_deg_s": rates,
        "disturbance_bound": torque * rng.uniform(0.01, 0.12),
        "state_weights": states[: 6 if model == "attitude" else 3],
        "input_weights": torque**-2 * 10 ** rng.uniform(-2.5, -0.5),
        "control_rate_hz": hertz,
    }
    return f"{name}, {model}{', full inertia' if tilted else ''}", dmpc_ros.Problem(keys)


def flies(certificate: dmpc_ros.Certificate) -> bool:
    problem = certificate.problem
    states = certificate.sample_states(100, np.random.default_rng(0))
    start = states[certificate.barrier(states).argmax()]
    stop = np.max(problem.inertia @ problem.state_limits[:3] / problem.input_limits)
    # The time of a half turn; or for rate damping the optimum's time constant, which the weights set.
    slowest = problem.state_limits[:3].min() / np.pi
    if problem.model == "rate":
        slowest = -regulator(problem)[1].real.max() / 2
    worst, calm = (
        summarize(problem, simulate(certificate, start, disturbance=kind, duration=10 * stop + 4 / slowest))
        for kind in ("worst_case", "none")
    )
    return worst.limits_held and worst.peak_barrier <= 0 and calm.settling_time is not None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=24)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    args, failed = parser.parse_args(), 0
    print(
        "| Seed | Spacecraft | Degree of h | Coverage | Time (s) | Safe, and settles |\n" + "|---" * 6 + "|"
    )
    for seed in range(args.first, args.first + args.count):
        (name, problem), start = spacecraft(seed), time.perf_counter()
        try:
            certificate = dmpc_ros.synthesize(problem)
        except dmpc_ros.SynthesisError as error:
            print(f"| {seed} | {name} | {error} | | | no |", flush=True)
            failed += 1
            continue
        took, good = time.perf_counter() - start, flies(certificate)
        failed += not good
        row = f"{certificate.h.degree} | {certificate.coverage:.1%} | {took:.0f} | {'yes' if good else 'no'}"
        print(f"| {seed} | {name} | {row} |", flush=True)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
