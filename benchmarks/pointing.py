"""Slews between random attitudes, and recoveries from tumbles, under AttitudeController."""

import argparse
import math
import sys
from functools import partial
from typing import NamedTuple

import numpy as np

import dmpc_ros
from dmpc_ros import rotation
from dmpc_ros.resources import config_path
from dmpc_ros.simulation import metrics
from dmpc_ros.simulation.campaign import in_batches
from dmpc_ros.simulation.disturbances import make_disturbance
from dmpc_ros.simulation.plant import RigidBody

SLEWS = ("random pair", "exactly 180 deg", "target changed twice in mid-slew", "target reversed in mid-slew")
TUMBLE = "tumble at 20 times the rate limits"
DISTURBANCES = ("uniform", "constant", "sinusoidal") * 2 + ("worst_case",)
DWELL = 100  # periods within 1 deg of the target that count as arrival
LONGEST = 60_000  # periods


class Flight(NamedTuple):
    seconds: float  # from the start to arrival; infinite if it did not arrive
    violations: int  # steps beyond the torque limit, or beyond a rate limit once certified
    uncertified: int  # steps
    mode_changes: int
    governed: int  # steps that steered to an attitude other than the target
    fallbacks: int  # steps on which the exact solver stood in for OSQP
    peak_rate: float  # share of its limit, once certified


def draw(kind, problem, rng):
    """Return the initial state, and the targets by the period in which each is given."""
    attitude, *targets = (q / np.linalg.norm(q) for q in rng.normal(size=(4, 4)))
    axis = rng.normal(size=3) if rng.random() < 0.7 else np.eye(3)[rng.integers(3)]
    rate, changes = np.zeros(3), np.cumsum(rng.integers(200, 1500, 2))
    schedule = {0: targets[0]}
    if kind == SLEWS[1]:
        schedule[0] = rotation.multiply(attitude, np.append(axis / np.linalg.norm(axis), 0))
    elif kind == SLEWS[2]:
        schedule.update(zip(changes, targets[1:]))
    elif kind == SLEWS[3]:
        schedule[changes[0]] = attitude
    elif kind == TUMBLE:
        rate = 20 * problem.state_limits[:3] * np.sign(axis)
    return np.append(rate, rotation.mrp_from_quaternion(attitude)), schedule


def fly(controller, body, kind, seed):
    """Fly until the attitude has stayed at the last target for a while."""
    problem = body.problem
    start, schedule = draw(kind, problem, np.random.default_rng(seed))
    push = DISTURBANCES[seed % len(DISTURBANCES)]
    disturbance = make_disturbance(push, controller.certificate, seed)
    body.reset(start)
    controller.reset()
    rate, attitude = body.coordinates[:3], body.coordinates[3:]
    commands, rates, references, targets = [], [], [], []
    near, dwell, last_change = math.cos(metrics.SETTLED_ANGLE / 2), 0, max(schedule)
    target = schedule[0]
    while dwell < DWELL and len(commands) < LONGEST:
        target = schedule.get(len(commands), target)
        commands.append(controller.step(attitude, rate, target))
        body.target = controller.reference  # the worst case pushes against the barrier that is in use
        rates.append(rate.tolist())
        references.append(body.target)
        targets.append(target)
        body.command(commands[-1].torque)
        body.advance(disturbance(body))
        dwell = dwell + 1 if len(commands) > last_change and abs(attitude.dot(target)) >= near else 0

    certified = np.array([command.mode == "certified" for command in commands])
    usage = metrics.state_usage(problem, np.array(rates))[certified.argmax() :]
    beyond = metrics.torque_violations(problem, np.array([command.torque for command in commands]))
    return Flight(
        seconds=body.time - DWELL * problem.period if dwell == DWELL else math.inf,
        violations=int(beyond.sum() + np.sum(~(usage <= 1))),
        uncertified=int(np.sum(~certified)),
        mode_changes=int(np.count_nonzero(np.diff(certified))),
        governed=int(np.sum(np.abs(np.sum(np.multiply(references, targets), axis=1)) < 1 - 1e-12)),
        fallbacks=sum(command.reason.startswith("OSQP") for command in commands),
        peak_rate=float(usage.max()),
    )


def fly_all(certificate, solver, kind, seeds):
    controller, body = dmpc_ros.AttitudeController(certificate, solver), RigidBody(certificate.problem)
    return [fly(controller, body, kind, seed) for seed in seeds]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--certificate", default=config_path("certificates/attitude.yaml"))
    parser.add_argument("--solver", default="osqp")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--quick", action="store_true", help="40 slews in place of 1,000")
    args = parser.parse_args()
    certificate, unit = dmpc_ros.load_certificate(args.certificate), 4 if args.quick else 100
    counts = dict(zip(SLEWS, (5 * unit, 2 * unit, 2 * unit, unit))) | {TUMBLE: max(unit // 5, 2)}

    print(
        "| Case | Runs | Arrived | Median and longest time (s) | Limit violations | Steps not certified "
        "| Mode changes | Steps governed | OSQP fallbacks | Peak rate over its limit |"
    )
    print("|---" * 10 + "|")
    first, passed = 0, True
    for kind, count in counts.items():
        work = partial(fly_all, certificate, args.solver, kind)
        runs = Flight(*np.array(list(in_batches(work, range(first, first + count), 5000, args.jobs))).T)
        first += count
        arrived = np.isfinite(runs.seconds).sum()
        totals = (runs.violations, runs.uncertified, runs.mode_changes, runs.governed, runs.fallbacks)
        times = f"{np.median(runs.seconds):.0f}, {runs.seconds.max():.0f}"
        cells = [kind, count, arrived, times, *(f"{total.sum():,.0f}" for total in totals)]
        print("|", " | ".join(map(str, cells)), f"| {runs.peak_rate.max():.4f} |", flush=True)
        modes_held = (runs.mode_changes == 1).all() if kind == TUMBLE else not runs.uncertified.any()
        passed &= arrived == count and modes_held and not runs.violations.any()
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
