"""The paper's Table 1: several controllers, flown from the same states under the same disturbances."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dmpc_ros.certificate import Certificate
from dmpc_ros.simulation.campaign import Totals, in_batches
from dmpc_ros.simulation.metrics import Summary, rms, summarize
from dmpc_ros.simulation.run import Simulator
from dmpc_ros.simulation.scenario import Scenario
from dmpc_ros.study.baselines import Entrant

STEADY_FROM = 0.4  # of the run: the paper's RMS is over 100 to 250 s


@dataclass(frozen=True)
class Score:
    """One controller under one disturbance, over all runs, in SI units. Ratios are to the first one."""

    disturbance: str
    controller: str
    precomputation: float | None
    mean_step: float  # from the state in to the torque out
    worst_step: float
    rms: float
    rms_ratio: float
    cost: float
    cost_ratio: float
    torque_change: float
    rate_violations: int
    torque_violations: int
    fallbacks: int


@dataclass(frozen=True, eq=False)
class _Flight:
    summary: Summary
    steady_rms: float
    mean_step: float
    worst_step: float
    fallbacks: int
    rms: np.ndarray


def _fly(certificate: Certificate, scenario: Scenario, entrant: Entrant, seeds: range) -> list[_Flight]:
    law, flights = entrant.build(), []
    seconds: list[float] = []

    def timed(state: np.ndarray) -> np.ndarray:
        started = time.perf_counter()
        torque = law(state)
        seconds.append(time.perf_counter() - started)
        return torque

    simulator = Simulator(certificate, scenario, timed)
    for seed in seeds:
        law.reset()
        seconds.clear()
        run = simulator.run(seed)
        curve = rms(run.state)
        steady = float(curve[run.time >= STEADY_FROM * run.time[-1]].mean())
        summary = summarize(certificate.problem, run)
        flights.append(_Flight(summary, steady, float(np.mean(seconds)), max(seconds), law.fallbacks, curve))
    return flights


def compare(
    certificate: Certificate,
    entrants: Sequence[Entrant],
    scenario: Scenario,
    seeds: range,
    jobs: int | None = None,
) -> Iterator[tuple[Score, np.ndarray]]:
    """Yield each controller's score, and the RMS of the rates over its first run.

    The certificate gives every controller its initial states, and the barrier that the worst case follows.
    """
    rows, first = scenario.periods(certificate.problem), None
    for entrant in entrants:
        totals, steady, mean_step, worst_step, fallbacks = Totals(), 0.0, 0.0, 0.0, 0
        for flight in in_batches(partial(_fly, certificate, scenario, entrant), seeds, rows, jobs):
            if not totals.runs:
                curve = flight.rms
            totals.add(flight.summary)
            steady += flight.steady_rms / len(seeds)
            mean_step += flight.mean_step / len(seeds)
            worst_step = max(worst_step, flight.worst_step)
            fallbacks += flight.fallbacks
        first = first or (steady, totals.mean_cost)
        score = Score(
            disturbance=scenario.disturbance,
            controller=entrant.name,
            precomputation=entrant.precomputation,
            mean_step=mean_step,
            worst_step=worst_step,
            rms=steady,
            rms_ratio=steady / first[0] if first[0] else float("nan"),
            cost=totals.mean_cost,
            cost_ratio=totals.mean_cost / first[1],
            torque_change=totals.mean_torque_change,
            rate_violations=totals.state_violations,
            torque_violations=totals.torque_violations,
            fallbacks=fallbacks,
        )
        yield score, curve
