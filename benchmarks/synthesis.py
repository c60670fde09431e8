"""Time `dmpc synthesize` and `dmpc verify` on the shipped problems, each in a fresh process.

python benchmarks/synthesis.py [--quick]     # --quick leaves out the polynomial barriers
"""

import math
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import dmpc_ros
from dmpc_ros.resources import config_path

FLEET = ("cubesat", "free_flyer", "air_bearing", "smallsat", "observatory")
ALL_FIVE = {"rate_deg_s": 0.004, "attitude_deg": 0.05, "latency": 0.2, "inertia": 0.1, "torque": 0.05}
CASES = [  # its label, its file, and the uncertainty that is added
    ("rate_damping", "rate_damping", {}),
    ("attitude", "attitude", {}),
    ("attitude, with five uncertainties", "attitude", ALL_FIVE),
    *((name, f"vehicles/{name}", {}) for name in FLEET),
    *((f"{name}, with 5% inertia", f"vehicles/{name}", {"inertia": 0.05}) for name in FLEET),
    ("paper_rate_damping", "paper_rate_damping", {}),
    ("paper_attitude", "paper_attitude", {}),
]


def measure(label: str, name: str, added: dict) -> str:
    problem = dmpc_ros.load_problem(config_path(f"{name}.yaml"))
    problem = problem.replace(uncertainty=problem.to_dict().get("uncertainty", {}) | added or None)
    synthesize = dmpc_ros.synthesize  # imports the solvers, which is not timed
    start = time.perf_counter()
    certificate = synthesize(problem)
    took, memory = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    with tempfile.TemporaryDirectory() as folder:
        certificate.save(Path(folder) / "certificate.yaml")
        start = time.perf_counter()
        assert dmpc_ros.verify(dmpc_ros.load_certificate(Path(folder) / "certificate.yaml")).proved
        checked = time.perf_counter() - start
    tube = certificate.tracking and certificate.tracking.tube
    accuracy = f"{math.degrees(tube.angle):.2f}" if tube else ""
    return (
        f"| {label} | {certificate.coverage:.1%} | {accuracy} | {took:.1f} | {memory:.0f} | {checked:.1f} |"
    )


def main() -> None:
    print(
        "| Problem | Certified share | Pointing accuracy (deg) | Synthesis (s) | Memory (MB) | Verify (s) |"
    )
    print("|---" * 6 + "|")
    for case in CASES[: -2 if "--quick" in sys.argv else None]:
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as fresh:
            print(fresh.submit(measure, *case).result(), flush=True)


if __name__ == "__main__":
    main()
