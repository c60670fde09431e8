"""Time `dmpc synthesize` and `dmpc verify` on the paper's two cases, each in a fresh process.

python benchmarks/synthesis.py
"""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import dmpc_ros

CONFIG = Path(__file__).resolve().parents[1] / "config"


def smallest_rest_angle(certificate: dmpc_ros.Certificate) -> float:
    """Return the angle in degrees up to which h <= 0 at rest, about each of 20,000 axes."""
    axes = np.vstack([np.eye(3), np.random.default_rng(0).normal(size=(19_997, 3))])
    axes = np.hstack([0 * axes, axes / np.linalg.norm(axes, axis=1, keepdims=True)])
    angles = np.concatenate([np.arange(0, 150, 2), np.arange(150, 180.1, 0.1)])
    outside = (certificate.barrier(axes * np.tan(np.radians(angle) / 4)).max() > 0 for angle in angles[1:])
    return float(next(angle for angle, left in zip(angles, outside) if left))


def measure(name: str, degree: int | str) -> str:
    problem = dmpc_ros.load_problem(CONFIG / f"{name}.yaml").replace(synthesis={"barrier_degree": degree})
    synthesize = dmpc_ros.synthesize  # imports the solvers, which is not timed
    start = time.perf_counter()
    certificate = synthesize(problem)
    took, memory = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    with tempfile.TemporaryDirectory() as folder:
        certificate.save(Path(folder) / "certificate.yaml")
        start = time.perf_counter()
        assert dmpc_ros.verify(dmpc_ros.load_certificate(Path(folder) / "certificate.yaml")).proved
        checked = time.perf_counter() - start
    angle = f"{smallest_rest_angle(certificate):.1f}" if problem.model == "attitude" else ""
    cells = f"{certificate.h.degree} | {certificate.coverage:.1%} | {angle} | {took:.1f} | {memory:.0f}"
    return f"| {name} | {cells} | {checked:.1f} |"


def main() -> None:
    print("| Case | Degree of h | Coverage | Rest angle (deg) | Synthesis (s) | Memory (MB) | Verify (s) |")
    print("|---" * 7 + "|")
    for case in [(name, degree) for name in ("rate_damping", "attitude") for degree in (2, "auto")]:
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as fresh:
            print(fresh.submit(measure, *case).result(), flush=True)


if __name__ == "__main__":
    main()
