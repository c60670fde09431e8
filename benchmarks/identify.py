"""`dmpc identify` on Basilisk: fly on a guess, identify from the bag, synthesise, and fly again.

The sensors have Gaussian noise and a bias, every torque acts 0.2 s late, and the disturbance is a constant
plus a slow sine. The guess has moments that are up to 25% off, no products, and a tenth of the disturbance.
"""

import argparse
import math
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import dmpc_ros
from dmpc_ros import Certificate, Problem, resources, rotation
from dmpc_ros.analysis.identification import identify
from dmpc_ros.bags import messages
from dmpc_ros.bags.writer import BagWriter
from dmpc_ros.control.supervision.inputs import Frames, StateInputs, default_timeout
from dmpc_ros.control.supervision.supervisor import Supervisor
from dmpc_ros.rotation import Array
from dmpc_ros.simulation.basilisk import BasiliskPlant
from dmpc_ros.simulation.sensors import SensorErrors

DELAY = 0.2  # s
TURNS = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, -1, 1), (-1, -1, 0), (0, 1, -1)]
VEHICLES = ("attitude", "cubesat", "air_bearing", "smallsat", "observatory")


@dataclass
class Flight:
    rows: list  # time, measured attitude and rate, torque
    rate_error: np.ndarray  # the largest on each axis
    attitude_error: float
    disturbance: float
    peak: float  # of the true rate over its limit
    uncertified: int
    warnings: int


def true_vehicle(name: str) -> Problem:
    """The shipped problem, with a mass added off every axis, which gives products of inertia."""
    problem, place = dmpc_ros.load_problem(resources.find(name)), np.array([1, -1, 2])
    added = place @ place * np.eye(3) - np.outer(place, place)
    inertia = problem.inertia + 0.02 * problem.inertia.diagonal().min() * added
    return problem.replace(inertia=inertia.tolist(), state_weights=None, input_weights=None)


def guess(truth: Problem) -> Problem:
    moments = 0.75 * truth.inertia.diagonal() + 0.5 * truth.inertia.diagonal().min()
    bound = truth.disturbance_bound / 10
    return truth.replace(inertia=moments.tolist(), disturbance_bound=bound, uncertainty={"latency": DELAY})


def fly(truth: Problem, certificate: Certificate, seed: int, monitor: str) -> Flight:
    """Six short slews, each given about the time that it needs."""
    limits, rng = truth.state_limits[:3], np.random.default_rng(seed)
    errors = SensorErrors(
        rate_noise=0.005 * limits.min(),
        attitude_noise=math.radians(0.01),
        gyro_bias=0.005 * limits.min() * np.array([1, -1, 0.5]),
        latency=DELAY,
    )
    plant = BasiliskPlant(truth, errors=errors, seed=seed, substeps=math.ceil(truth.period / 0.1 - 1e-9))
    timeout = default_timeout(truth.period, certificate.problem.uncertainty.latency)
    supervisor = Supervisor(certificate, StateInputs(Frames(), timeout), solver="exact", monitor=monitor)
    span = max(float((limits * truth.inertia.diagonal() / truth.input_limits).max()), 4.0)
    steady, wave = (0.4 * truth.disturbance_bound * v / np.linalg.norm(v) for v in rng.normal(size=(2, 3)))
    flight, target = Flight([], np.zeros(3), 0.0, 0.0, 0.0, 0, 0), plant.attitude
    for turn in TURNS:
        target = rotation.multiply(target, rotation.quaternion_from_mrp(turn * limits * span / 4))
        supervisor.set_target(target)
        for _ in range(round(2.5 * span / truth.period)):
            now, (attitude, rate) = 1 + plant.time, plant.measure()
            supervisor.inputs.attitude.put(attitude, now, now)
            supervisor.inputs.rate.put(rate, now, now)
            decision = supervisor.step(now)
            disturbance = steady + wave * math.sin(plant.time / span)
            angle = rotation.angle_from_mrp(rotation.error_mrp(attitude, plant.attitude))
            flight.rows.append((now, attitude, rate, decision.torque))
            flight.rate_error = np.maximum(flight.rate_error, np.abs(rate - plant.rate))
            flight.attitude_error = max(flight.attitude_error, angle)
            flight.disturbance = max(flight.disturbance, np.linalg.norm(disturbance))
            flight.uncertified += decision.mode != "certified"
            flight.warnings += bool(decision.warning)
            plant.advance(decision.torque, disturbance)
            flight.peak = max(flight.peak, np.max(np.abs(plant.rate) / limits))
    return flight


def write_bag(path: Path, rows: list[tuple]) -> Path:
    types = messages.known_types()

    def make(name: str, *fields: Any) -> Any:
        return types.types[name if "/" in name else f"geometry_msgs/msg/{name}"](*fields)

    kinds = {"/attitude": messages.QUATERNION, "/rate": messages.VECTOR, "/torque": messages.WRENCH}
    with BagWriter(path) as bag:
        for topic, kind in kinds.items():
            bag.add_topic(topic, kind)
        for time, attitude, rate, torque in rows:
            now = round(time * 1e9)
            header = make("std_msgs/msg/Header", make("builtin_interfaces/msg/Time", *divmod(now, 10**9)), "")
            wrench = make("Wrench", make("Vector3", 0, 0, 0), make("Vector3", *torque))
            parts = make("Quaternion", *attitude), make("Vector3", *rate), wrench
            for (topic, kind), part in zip(kinds.items(), parts):
                bag.write(topic, now, bytes(types.serialize_cdr(make(kind, header, part), kind)))
    return path


def inertia_error(true: Array, stated: Array) -> float:
    """The least e for which (1 - e) stated <= true <= (1 + e) stated."""
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(stated, true)).real - 1).max())


def shares(truth: Problem, flight: Flight, written: Problem) -> dict[str, float]:
    """Each true value over its written bound."""
    bounds = written.uncertainty
    return {
        "inertia": inertia_error(truth.inertia, written.inertia) / bounds.inertia,
        "latency": DELAY / bounds.latency,
        "rate": float(np.max(flight.rate_error / bounds.rate)),
        "attitude": flight.attitude_error / bounds.attitude,
        "disturbance": flight.disturbance / written.disturbance_bound,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--vehicles", nargs="+", default=VEHICLES)
    args = parser.parse_args()
    print(
        "| Vehicle | Bag (s) | Inertia error | Latency error (s) "
        "| True value over its bound: inertia, latency, rate, attitude, disturbance "
        "| Second flight: peak rate over its limit | Uncertified steps | Warnings |"
    )
    print("|---" * 8 + "|")
    for name in args.vehicles:
        truth, results = true_vehicle(name), []
        guessed = dmpc_ros.synthesize(guess(truth))
        for seed in range(args.seeds):
            first = fly(truth, guessed, seed, monitor="off")
            with tempfile.TemporaryDirectory() as folder:
                found = identify(write_bag(Path(folder, "bag"), first.rows), guessed.problem)
            if found.problem is None:
                raise SystemExit(f"{name}, seed {seed}: {' '.join(found.objections)}")
            second = fly(truth, dmpc_ros.synthesize(found.problem), 100 + seed, monitor="fault")
            errors = inertia_error(truth.inertia, found.problem.inertia), abs(found.latency - DELAY)
            flown = second.peak, second.uncertified, second.warnings
            results.append([*errors, *shares(truth, first, found.problem).values(), *flown])
        inertia, latency, *bounds, peak, uncertified, warnings = np.max(results, axis=0)
        print(
            f"| {name} | {first.rows[-1][0]:.0f} | {inertia:.2%} | {latency:.3f} "
            f"| {', '.join(f'{share:.2f}' for share in bounds)} "
            f"| {peak:.3f} | {uncertified:g} | {warnings:g} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
