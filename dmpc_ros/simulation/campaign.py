"""Many seeded runs, in parallel through joblib and in constant memory."""

import math
import threading
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import joblib
import numpy as np

from dmpc_ros.certificate import Certificate
from dmpc_ros.simulation.metrics import Summary, summarize
from dmpc_ros.simulation.run import Simulator
from dmpc_ros.simulation.scenario import Scenario
from dmpc_ros.simulation.trajectory import Trajectory

T = TypeVar("T")

BATCH_ROWS = 100_000  # in one task: enough to outweigh sending it to a worker

_worker = threading.local()  # its last campaign's simulator, which takes as long to build as a task to fly


def in_batches(work: Callable[[range], list[T]], seeds: range, rows: int, jobs: int | None) -> Iterator[T]:
    """Share out seeds whose runs have `rows` steps each, and yield what `work` returns in their order.

    `jobs` is joblib's `n_jobs`: None follows `joblib.parallel_config`, which is one process unless set.
    """
    size = max(1, min(BATCH_ROWS // rows, math.ceil(len(seeds) / joblib.effective_n_jobs(jobs))))
    tasks = (joblib.delayed(work)(seeds[start : start + size]) for start in range(0, len(seeds), size))
    for batch in joblib.Parallel(n_jobs=jobs if len(seeds) > 1 else 1, return_as="generator")(tasks):
        yield from batch


@dataclass(frozen=True, eq=False)
class Result:
    """One run of a campaign. `Simulator(certificate, scenario).run(seed)` replays it bit for bit."""

    seed: int
    initial_state: np.ndarray
    summary: Summary
    trajectory: Trajectory | None


def _fly(
    name: uuid.UUID, certificate: Certificate, scenario: Scenario, kept: range, seeds: range
) -> list[Result]:
    if getattr(_worker, "campaign", None) != name:
        _worker.simulator, _worker.campaign = Simulator(certificate, scenario), name
    simulator, results = _worker.simulator, []
    for seed in seeds:
        run = simulator.run(seed)
        summary = summarize(certificate.problem, run)
        results.append(Result(seed, run.state[0].copy(), summary, run if seed in kept else None))
    return results


def campaign(
    certificate: Certificate, scenario: Scenario, seeds: range, *, jobs: int | None = None, keep: int = 0
) -> Iterator[Result]:
    """Yield one result for each seed, in order; the first `keep` of them carry their trajectory."""
    rows = scenario.periods(certificate.problem) * scenario.substeps
    return in_batches(partial(_fly, uuid.uuid4(), certificate, scenario, seeds[:keep]), seeds, rows, jobs)


@dataclass
class Totals:
    """Running totals over summaries."""

    runs: int = 0
    broke_limits: int = 0  # runs
    settled: int = 0  # runs
    state_violations: int = 0
    torque_violations: int = 0
    uncertified_steps: int = 0
    peak_state_usage: float = 0.0
    peak_torque_usage: float = 0.0
    peak_barrier: float = -math.inf
    worst_final_error: float = 0.0
    mean_cost: float = 0.0
    mean_torque_change: float = 0.0
    mean_settling_time: float = 0.0  # over the runs that settled
    arrived: int = 0  # runs
    wheel_violations: int = 0
    cone_violations: int = 0
    peak_wheel_usage: float = 0.0
    peak_stored_usage: float = 0.0
    least_clearance: float = math.inf

    def add(self, run: Summary) -> None:
        """Count one more run."""
        self.runs += 1
        self.broke_limits += not run.limits_held
        self.state_violations += run.state_violations
        self.torque_violations += run.torque_violations
        self.uncertified_steps += run.uncertified_steps
        self.peak_state_usage = float(np.maximum(self.peak_state_usage, run.peak_state_usage))
        self.peak_torque_usage = float(np.maximum(self.peak_torque_usage, run.peak_torque_usage))
        self.peak_barrier = float(np.maximum(self.peak_barrier, run.peak_barrier))
        self.worst_final_error = float(np.maximum(self.worst_final_error, run.final_error))
        self.mean_cost += (run.cost - self.mean_cost) / self.runs
        self.mean_torque_change += (run.torque_change - self.mean_torque_change) / self.runs
        self.arrived += run.arrival_time is not None
        self.wheel_violations += run.wheel_violations
        self.cone_violations += run.cone_violations
        self.peak_wheel_usage = float(np.maximum(self.peak_wheel_usage, run.peak_wheel_usage or 0.0))
        self.peak_stored_usage = float(np.maximum(self.peak_stored_usage, run.peak_stored_usage or 0.0))
        if run.least_clearance is not None:
            self.least_clearance = float(np.minimum(self.least_clearance, run.least_clearance))
        if run.settling_time is not None:
            self.settled += 1
            self.mean_settling_time += (run.settling_time - self.mean_settling_time) / self.settled
