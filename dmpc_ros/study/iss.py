"""Input-to-state stability, measured: the final error against the disturbance and the certified bound."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dmpc_ros.certificate import Certificate
from dmpc_ros.problem import Problem
from dmpc_ros.simulation.campaign import in_batches
from dmpc_ros.simulation.run import Simulator
from dmpc_ros.simulation.scenario import Scenario
from dmpc_ros.simulation.trajectory import Trajectory

SCALES = (0.125, 0.25, 0.5, 1.0)
SWEPT_KINDS = ("uniform", "constant", "worst_case")
FINAL_SHARE = 0.1  # of a run, over which its final error is the largest


@dataclass(frozen=True)
class Point:
    """The largest final error of one quantity over the runs of one disturbance, in SI units."""

    disturbance: str
    scale: float
    quantity: str
    error: float
    bound: float


def errors(problem: Problem, state: np.ndarray) -> dict[str, np.ndarray]:
    """Return, for each row, the quantities that `Certificate.error_bounds` bounds."""
    if not problem.is_spacecraft:
        return dict(zip(problem.state_names, np.abs(state).T, strict=True))
    lengths = np.linalg.norm(state.reshape(len(state), -1, 3), axis=-1)
    return dict(zip(("rate", "attitude"), lengths.T, strict=False))


def final_errors(problem: Problem, run: Trajectory) -> dict[str, float]:
    """Return the largest of each of `errors` over the end of a run."""
    end = run.state[run.time >= (1 - FINAL_SHARE) * run.time[-1]]
    return {name: float(values.max()) for name, values in errors(problem, end).items()}


def _fly(certificate: Certificate, scenario: Scenario, seeds: range) -> list[dict[str, float]]:
    simulator = Simulator(certificate, scenario)
    return [final_errors(certificate.problem, simulator.run(seed)) for seed in seeds]


def sweep(
    certificate: Certificate, scenario: Scenario, seeds: range, jobs: int | None = None
) -> Iterator[Point]:
    """Fly the scenario under each of SWEPT_KINDS at each of SCALES times the problem's bound."""
    bounds, rows = certificate.error_bounds(), scenario.periods(certificate.problem) * scenario.substeps
    for kind in SWEPT_KINDS:
        for scale in SCALES:
            work = partial(_fly, certificate, replace(scenario, disturbance=kind, disturbance_scale=scale))
            finals = list(in_batches(work, seeds, rows, jobs))
            for quantity, bound in bounds.items():
                yield Point(kind, scale, quantity, max(run[quantity] for run in finals), scale * bound)


def vanishing(certificate: Certificate, scenario: Scenario, seed: int) -> dict[str, Trajectory]:
    """Fly each of SWEPT_KINDS at full size for the scenario's duration, and then as long without it."""
    length = scenario.periods(certificate.problem) * certificate.problem.period
    doubled = replace(scenario, duration=2 * length, disturbance_scale=1.0, disturbance_until=length)
    return {
        kind: Simulator(certificate, replace(doubled, disturbance=kind)).run(seed) for kind in SWEPT_KINDS
    }
