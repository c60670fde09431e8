"""What the monitor makes of faults and of harmless upsets, and whether it ever objects to a healthy run."""

import argparse
import time
from collections.abc import Iterator

import numpy as np
from mishaps import HARMLESS, OTHERS, REPORTED, Mishap, fly, replay

import dmpc_ros
from dmpc_ros import Certificate, Problem, resources, rotation
from dmpc_ros.control.supervision.monitor import Monitor
from dmpc_ros.simulation.run import Simulator
from dmpc_ros.simulation.scenario import Scenario

FLEET = ("cubesat", "free_flyer", "air_bearing", "smallsat", "observatory")
FILES = {
    "attitude": "config/certificates/attitude.yaml",
    "polynomial": "test/release/data/certificates/attitude.yaml",
}
PAPER_ERRORS = {"rate_deg_s": 0.004, "attitude_deg": 0.05, "latency": 0.2, "inertia": 0.1, "torque": 0.05}
PYRAMID = {
    "axes": [[1, 1, 1], [1, -1, 1], [-1, 1, 1], [-1, -1, 1]],
    "torque_limit": 0.2,
    "momentum_limit": 50,
}


def shipped(name: str) -> Problem:
    return dmpc_ros.load_problem(resources.find(name))


def cell(certificate: Certificate, mishap: Mishap, seeds: int) -> str:
    outcomes = [fly(certificate, mishap, seed, spans=20 if mishap.causes else 2) for seed in range(seeds)]
    causes = sorted({outcome.cause or "no fault" for outcome in outcomes})
    if not mishap.causes:
        warned = all(any(decision.warning for decision in outcome.decisions) for outcome in outcomes)
        return "FAULT" if causes != ["no fault"] else "warning" if warned else "within the tolerances"
    delay, peak = (max(getattr(outcome, name) for outcome in outcomes) for name in ("delay", "peak"))
    return f"{' or '.join(causes)}, {delay:.1f} s, {peak:.3f}"


def faults(names: list[str], seeds: int) -> None:
    certificates = {
        name: dmpc_ros.load_certificate(FILES[name]) if name in FILES else dmpc_ros.synthesize(shipped(name))
        for name in names
    }
    print(
        "The cause named, the time to the fault, and the peak true rate over its limit: the worst of each.\n"
    )
    print(f"| Case | {' | '.join(certificates)} |\n" + "|---" * (len(certificates) + 1) + "|")
    for case, mishap in (REPORTED | OTHERS | HARMLESS).items():
        print(f"| {case} | {' | '.join(cell(c, mishap, seeds) for c in certificates.values())} |", flush=True)


def healthy_vehicles() -> Iterator[tuple[str, Certificate]]:
    """Every bound is stated, so that no tolerant default helps, except with the polynomial certificate."""
    yield "polynomial", dmpc_ros.load_certificate(FILES["polynomial"])
    yield "attitude", dmpc_ros.synthesize(shipped("attitude").replace(uncertainty=PAPER_ERRORS))
    changes = {name: (name, {}) for name in FLEET} | {
        "air_bearing, planar": ("air_bearing", {"planar": "z"}),
        "smallsat, four wheels": ("smallsat", {"wheels": PYRAMID, "torque_limit": None}),
        "cubesat, rate damping": (
            "cubesat",
            {"model": "rate", "mrp_limit": None, "observer": None, "target_rate_limit_deg_s": None},
        ),
    }
    for label, (name, keys) in changes.items():
        errors = {"attitude_deg": 0.05, "inertia": 0.05, "torque": 0.02} | shipped(name).to_dict()[
            "uncertainty"
        ]
        yield label, dmpc_ros.synthesize(shipped(name).replace(uncertainty=errors, **keys))


def campaign(runs: int) -> None:
    print("\n| Vehicle | Runs | Steps | Runs with a warning | Runs with a fault | CPU a step (us) |")
    print("|---" * 6 + "|")
    for label, certificate in healthy_vehicles():
        problem = certificate.problem
        monitor, duration = Monitor(problem), 2000 * problem.period
        turn = [(duration / 3, rotation.quaternion_from_euler([0, 0, 2.0]))] * problem.has_attitude
        conditions = {"duration": duration, "solver": "compiled", "start": "mixed", "targets": turn}
        simulators = [
            Simulator(certificate, Scenario(errors=errors, disturbance=disturbance, **conditions))
            for errors, disturbance in (
                ("hostile", "worst_case"),
                ("hostile", "constant"),
                ("random", "uniform"),
            )
        ]
        results, steps, seconds = [], 0, 0.0
        for seed in range(runs):
            run = simulators[seed % 3].run(seed)
            started = time.process_time()
            results.append(replay(monitor, run))
            steps, seconds = steps + len(run.time), seconds + time.process_time() - started
        warned, faulted = np.sum(results, axis=0)
        print(
            f"| {label} | {runs} | {steps} | {warned} | {faulted} | {1e6 * seconds / steps:.0f} |", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="for each fault; 0 leaves the faults out")
    parser.add_argument("--runs", type=int, default=100, help="healthy ones, for each of ten vehicles")
    parser.add_argument("--vehicles", nargs="+", default=["polynomial", "attitude", "cubesat", "air_bearing"])
    args = parser.parse_args()
    if args.seeds:
        faults(args.vehicles, args.seeds)
    if args.runs:
        campaign(args.runs)


if __name__ == "__main__":
    main()
