"""How fast AttitudeController slews, how well it holds and tracks, and that it always arrives."""

import argparse
import math
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import dmpc_ros
from dmpc_ros import Aim, AttitudeController, Certificate, Problem, rotation
from dmpc_ros.resources import config_path
from dmpc_ros.rotation import Array
from dmpc_ros.simulation import metrics
from dmpc_ros.simulation.campaign import in_batches
from dmpc_ros.simulation.metrics import Summary
from dmpc_ros.simulation.plant import RigidBody
from dmpc_ros.simulation.run import Simulator
from dmpc_ros.simulation.scenario import Scenario
from dmpc_ros.simulation.trajectory import Trajectory

FLEET = ("cubesat", "free_flyer", "air_bearing", "smallsat", "observatory")
ORBITAL_RATE = 0.065  # deg/s, of a low orbit
PYRAMID = [[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]
WHEELS = {
    "cubesat": {"axes": PYRAMID, "torque_limit": 0.001, "momentum_limit": 0.0035},
    "air_bearing": {"axes": PYRAMID, "torque_limit": 0.6, "momentum_limit": 0.7},
    "smallsat": {"axes": np.eye(3).tolist(), "torque_limit": 0.2, "momentum_limit": 12},
    "observatory": {"axes": PYRAMID, "torque_limit": 0.6, "momentum_limit": 55},
}
MODEL_ERRORS = {"cubesat": 0.005, "air_bearing": 0.01, "smallsat": 0.03, "observatory": 0.03}
SLEWS = ("random pair", "exactly 180 deg", "target changed twice in mid-slew", "target reversed in mid-slew")
TUMBLE = "tumble at 20 times the rate limits"
DISTURBANCES = ("uniform", "constant", "sinusoidal") * 2 + ("worst_case",)


def problem_of(name: str, **keys: Any) -> Problem:
    path = "attitude.yaml" if name == "paper" else f"vehicles/{name}.yaml"
    return dmpc_ros.load_problem(config_path(path)).replace(**keys)


synthesize = cache(dmpc_ros.synthesize)


def fly(
    certificate: Certificate, solver: str, seeds: Iterable[int], **conditions: Any
) -> Iterator[Trajectory]:
    return map(Simulator(certificate, Scenario(solver=solver, **conditions)).run, seeds)


def errors_of(run: Trajectory) -> Array:
    return rotation.angle_from_mrp(run.state[:, 3:])


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def eigenaxis_time(problem: Problem, mrp: Array) -> float:
    """Return the time of a rest-to-rest turn about a fixed axis at the limits, gyroscopic torque ignored."""
    angle, axis = rotation.angle_from_mrp(mrp), mrp / np.linalg.norm(mrp)
    rate = 1 / np.max(np.abs(axis) / problem.state_limits[:3])
    acceleration = 1 / np.max(problem.input_matrix @ problem.inertia @ axis)
    cruises = angle > rate**2 / acceleration
    return angle / rate + rate / acceleration if cruises else 2 * math.sqrt(angle / acceleration)


def half_turn(problem: Problem) -> float:
    return max(eigenaxis_time(problem, axis) for axis in np.eye(3))


def slew_ratio(certificate: Certificate, solver: str, count: int, errors: str) -> tuple[float, list[Summary]]:
    """Return the summed time to stay within 1 deg over the eigenaxis time, and each run's summary."""
    problem, ideal, runs = certificate.problem, 0.0, []
    for run in fly(certificate, solver, range(count), duration=1.5 * half_turn(problem) + 10, errors=errors):
        ideal += eigenaxis_time(problem, run.state[0, 3:])
        runs.append(metrics.summarize(problem, run))
    return sum(math.inf if run.settling_time is None else run.settling_time for run in runs) / ideal, runs


def slews(args: argparse.Namespace) -> bool:
    heading("Vehicle", "Exact sensors", "Stated errors and latency", "Peak rate over its limit")
    passed, count = True, 4 if args.quick else 100
    for name in FLEET:
        certificate = synthesize(problem_of(name))
        ratios, runs = zip(
            *(slew_ratio(certificate, args.solver, count, kind) for kind in ("none", "random"))
        )
        runs = [run for case in runs for run in case]
        row(name, *(f"{ratio:.2f}" for ratio in ratios), f"{max(run.peak_state_usage for run in runs):.3f}")
        passed &= max(ratios) <= (1.35 if name == "air_bearing" else 1.2)
        passed &= all(run.limits_held and not run.uncertified_steps for run in runs)
    return passed


def settled_error(certificate: Certificate, args: argparse.Namespace, **conditions: Any) -> float:
    """Return the largest error, in deg, in the last tenth of runs of 50,000 periods that start on target."""
    conditions |= {"initial_state": np.zeros(6), "duration": 50_000 * certificate.problem.period}
    runs = fly(certificate, args.solver, range(1 if args.quick else 3), disturbance="constant", **conditions)
    return math.degrees(max(errors_of(run)[-5000:].max() for run in runs))


def holds(args: argparse.Namespace) -> bool:
    heading("Vehicle", "Offset (deg)", "With the observer", "Error at orbital rate, with the observer")
    orbit, passed = [(0, [0, 0, 0, 1], np.radians(ORBITAL_RATE) * np.array([0.6, 0, 0.8]))], True
    for name in ("paper", *FLEET):
        plain = synthesize(problem_of(name))
        observing = synthesize(problem_of(name, observer=True, target_rate_limit_deg_s=0.07))
        errors = [settled_error(certificate, args) for certificate in (plain, observing)]
        errors.append(settled_error(observing, args, targets=orbit))
        row(name, *(f"{error:.2g}" for error in errors))
        passed &= max(errors[1:]) <= 0.01
    return passed


def hostile_hold(controller: AttitudeController, body: RigidBody, plan: Array) -> float:
    """Return the largest true error in a hold whose errors are all at their bounds and reverse together.

    `plan` gives the directions of the disturbance, the gyro's error and the attitude's, then the share of
    the latency, and the time between reversals in time constants of the loop.
    """
    certificate = controller.certificate
    problem, constant = certificate.problem, 1 / certificate.tracking.slope
    errors = problem.uncertainty
    push, turn = (plan[i : i + 3] / np.linalg.norm(plan[i : i + 3]) for i in (0, 6))
    tilts = {
        sign: rotation.quaternion_from_mrp(sign * turn * math.tan(errors.attitude / 4)) for sign in (1, -1)
    }
    late = int(min(abs(plan[9]), 1) * errors.latency / problem.period + 1e-9)
    torques, bias, least = deque([np.zeros(3)] * late), np.sign(plan[3:6]) * errors.rate, 1.0
    controller.reset()
    body.reset(np.zeros(6))
    for _ in range(math.ceil(14 * constant / problem.period)):
        sign = 1 - 2 * (int(body.time / (constant * (0.2 + 6 * abs(plan[10])))) % 2)
        attitude = rotation.multiply(body.attitude, tilts[sign]) if errors.attitude else body.attitude
        torques.append(controller.step(attitude, body.rate + sign * bias).torque)
        body.command(torques.popleft())
        body.advance(sign * problem.disturbance_bound * push)
        least = min(least, abs(body.coordinates[6]))
    return 2 * math.acos(least)


def worst_error(certificate: Certificate, solver: str, trials: int) -> float:
    """Search for the largest error of `hostile_hold`: at random, and then around the worst so far."""
    controller, body = AttitudeController(certificate, solver), RigidBody(certificate.problem)
    rng, worst, best = np.random.default_rng(0), 0.0, np.zeros(11)
    for trial in range(trials):
        plan = rng.normal(size=11)
        if trial >= trials // 3:
            plan = best + plan * rng.choice([0.1, 0.5])
        if (error := hostile_hold(controller, body, plan)) > worst:
            worst, best = error, plan
    return worst


def accuracy(args: argparse.Namespace) -> bool:
    heading("Vehicle", "Proved tube (deg)", "Worst error found (deg)", "Ratio")
    passed = True
    for name in FLEET:
        certificate = synthesize(problem_of(name))
        proved = certificate.tracking.tube.angle
        found = worst_error(certificate, args.solver, 10 if args.quick else 150)
        row(name, f"{math.degrees(proved):.2f}", f"{math.degrees(found):.2f}", f"{proved / found:.1f}")
        passed &= found <= proved <= math.radians(5)
    return passed


def with_wheels(name: str) -> Certificate:
    keys = {"torque_limit": None, "wheels": WHEELS[name], "observer": True, "target_rate_limit_deg_s": 0.07}
    errors = {"attitude_deg": 0.05} | dict.fromkeys(("inertia", "torque"), MODEL_ERRORS[name])
    return synthesize(
        problem_of(name, uncertainty=problem_of(name).to_dict()["uncertainty"] | errors, **keys)
    )


def fly_missions(
    certificate: Certificate, solver: str, starts: int, schedules: Iterable[int]
) -> list[Summary]:
    """Fly to up to three targets and aims in turn, which move and come in mid-slew, under hostile errors."""
    problem, tube, summaries = certificate.problem, certificate.tracking.tube, []
    slew = half_turn(problem)
    for schedule in schedules:
        rng, targets = np.random.default_rng(schedule), []
        for time in [0, *np.cumsum(rng.uniform(0, 0.6 * slew, schedule % 3))]:
            target = rng.normal(size=4) if rng.random() < 0.7 else Aim(*rng.normal(size=(2, 3)))
            speed, axis = problem.target_rate_limit * rng.choice([0, 0.5, 1, 1]), rng.normal(size=3)
            targets.append((time, target, speed * axis / np.linalg.norm(axis)))
        conditions = {"errors": "hostile", "start": "mixed", "momentum_share": 0.95 * rng.random()}
        ending = {
            "duration": 10 * slew + 60,
            "until_arrival": True,
            "tolerance": tube.angle if tube else None,
        }
        seeds = range(schedule * starts, (schedule + 1) * starts)
        runs = fly(certificate, solver, seeds, targets=targets, **conditions, **ending)
        summaries += [metrics.summarize(problem, run) for run in runs]
    return summaries


def missions(args: argparse.Namespace) -> bool:
    heading(
        "Vehicle",
        "Wheels",
        "Runs",
        "Arrived",
        "Broke a limit",
        "Steps not certified",
        "Peak rate, wheel momentum over their limits",
    )
    schedules, starts = (2, 2) if args.quick else (10, 25)
    count, passed = schedules * starts, True
    for name, wheels in WHEELS.items():
        work = partial(fly_missions, with_wheels(name), args.solver, starts)
        runs = list(in_batches(work, range(schedules), 2000 * starts, args.jobs))
        arrived = sum(run.arrival_time is not None for run in runs)
        broke = sum(not run.limits_held for run in runs)
        uncertified = sum(run.uncertified_steps for run in runs)
        peaks = max(run.peak_state_usage for run in runs), max(run.peak_wheel_usage for run in runs)
        row(name, len(wheels["axes"]), count, arrived, broke, uncertified, "{:.4f}, {:.2f}".format(*peaks))
        passed &= arrived == count and not broke and not uncertified
    return passed


class Flight(NamedTuple):
    seconds: float  # from the start to arrival; infinite if it did not arrive
    violations: int  # steps beyond the torque limit, or beyond a rate limit once certified
    uncertified: int  # steps
    mode_changes: int


def draw(kind: str, problem: Problem, rng: np.random.Generator) -> tuple[Array, list[tuple]]:
    """Return the initial state, and the targets with their times."""
    attitude, *targets = (q / np.linalg.norm(q) for q in rng.normal(size=(4, 4)))
    axis = rng.normal(size=3) if rng.random() < 0.7 else np.eye(3)[rng.integers(3)]
    rate, changes = np.zeros(3), problem.period * np.cumsum(rng.integers(200, 1500, 2))
    schedule = [(0, targets[0])]
    if kind == SLEWS[1]:
        schedule = [(0, rotation.multiply(attitude, np.append(axis / np.linalg.norm(axis), 0)))]
    elif kind == SLEWS[2]:
        schedule += zip(changes, targets[1:])
    elif kind == SLEWS[3]:
        schedule.append((changes[0], attitude))
    elif kind == TUMBLE:
        rate = 20 * problem.state_limits[:3] * np.sign(axis)
    return np.append(rate, rotation.mrp_from_quaternion(attitude)), schedule


def fly_all(certificate: Certificate, solver: str, kind: str, seeds: Iterable[int]) -> list[Flight]:
    """Fly until the controller has arrived at the last target, and the true error is within 1 deg."""
    problem, flights = certificate.problem, []
    ending = {"duration": 60_000 * problem.period, "until_arrival": True, "tolerance": metrics.SETTLED_ANGLE}
    for seed in seeds:
        start, targets = draw(kind, problem, np.random.default_rng(seed))
        push = DISTURBANCES[seed % len(DISTURBANCES)]
        (run,) = fly(
            certificate, solver, [seed], initial_state=start, targets=targets, disturbance=push, **ending
        )
        certified = run.mode == "certified"
        usage = metrics.state_usage(problem, run.state[certified.argmax() :, :3])
        violations = metrics.torque_violations(problem, run.torque).sum() + np.sum(~(usage <= 1))
        seconds = run.time[-1] if run.arrived[-1] else math.inf
        flights.append(Flight(seconds, violations, np.sum(~certified), np.count_nonzero(np.diff(certified))))
    return flights


def arrivals(args: argparse.Namespace) -> bool:
    heading(
        "Case",
        "Runs",
        "Arrived",
        "Median and longest time (s)",
        "Limit violations",
        "Steps not certified",
        "Mode changes",
    )
    certificate, unit = dmpc_ros.load_certificate(args.certificate), 1 if args.quick else 20
    counts = dict(zip(SLEWS, (5 * unit, 2 * unit, 2 * unit, unit))) | {TUMBLE: max(unit // 2, 1)}
    first, passed = 0, True
    for kind, count in counts.items():
        work = partial(fly_all, certificate, args.solver, kind)
        runs = Flight(*np.array(list(in_batches(work, range(first, first + count), 5000, args.jobs))).T)
        first += count
        arrived, times = (
            np.isfinite(runs.seconds).sum(),
            f"{np.median(runs.seconds):.0f}, {runs.seconds.max():.0f}",
        )
        row(kind, count, arrived, times, *(f"{total.sum():,.0f}" for total in runs[1:]))
        modes_held = (runs.mode_changes == 1).all() if kind == TUMBLE else not runs.uncertified.any()
        passed &= arrived == count and modes_held and not runs.violations.any()
    return passed


def main() -> int:
    tables = {table.__name__: table for table in (slews, holds, accuracy, missions, arrivals)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=tables, nargs="+", default=list(tables))
    parser.add_argument(
        "--certificate", default=config_path("certificates/attitude.yaml"), help="for arrivals"
    )
    parser.add_argument("--solver", default="compiled", help="exact and osqp need no C compiler")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--quick", action="store_true", help="a few runs of each table")
    args = parser.parse_args()
    passed = [tables[name](args) for name in args.only]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
