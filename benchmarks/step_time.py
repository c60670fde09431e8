"""The time of one control step, from state in to torque out, on states from closed loops."""

import argparse
import gc
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from importlib.util import find_spec
from itertools import islice, product
from typing import Any

import numpy as np
from step_time_c import Build, certificates, flight
from step_time_qp import BASELINE, SOLVER_ONLY, general_solvers

import dmpc_ros
from dmpc_ros import AttitudeController, Certificate
from dmpc_ros.control.export import export_c
from dmpc_ros.resources import config_path
from dmpc_ros.rotation import Array
from dmpc_ros.simulation.run import simulate
from dmpc_ros.study.terminal_set import terminal_set
from dmpc_ros.study.zoro import Zoro

Entrant = Iterator[tuple[float, Any]]  # the microseconds of each step, and its torque
BLOCK = 500  # consecutive states that one entrant gets before the next has its turn
PERIODS = 7000  # in each closed loop
SOLVERS = ("osqp", "exact", "compiled")
MOVING = "with moving reference and observer"
REQUIRED = [  # each step, what it is set against, and the least ratio of their medians
    ("`Controller.step`, osqp", BASELINE, 8),
    ("`Controller.step`, exact", BASELINE, 15),
    ("`Controller.step`, compiled", BASELINE, 15),
    (f"`AttitudeController.step`, exact, {MOVING}", BASELINE, 4),
    (f"`AttitudeController.step`, compiled, {MOVING}", BASELINE, 4),
    ("`dmpc_step`", SOLVER_ONLY, 100),
    ("`dmpc_update`", SOLVER_ONLY, 20),
    (f"`dmpc_update`, {MOVING}", SOLVER_ONLY, 20),
]


def timed(
    call: Callable, arguments: Iterable[tuple], torque_of: Callable = lambda result: result.torque
) -> Entrant:
    """Time `call` on each tuple of arguments."""
    for given in arguments:
        started = time.perf_counter_ns()
        result = call(*given)
        yield (time.perf_counter_ns() - started) / 1e3, torque_of(result)


def race(entrants: dict[str, Entrant]) -> dict[str, list[Array]]:
    """Return each entrant's times and torques. They take turns, so that a busy spell slows them all."""
    results = {name: [] for name in entrants}
    gc.disable()  # as timeit does: a sweep of these lists would be charged to whichever step set it off
    while any(blocks := [list(islice(entrant, BLOCK)) for entrant in entrants.values()]):
        for rows, block in zip(results.values(), blocks):
            rows += block
    gc.enable()
    return {name: [np.array(column) for column in zip(*rows)] for name, rows in results.items()}


def bare_steps(certificate: Certificate, build: Build, states: Array) -> dict[str, Entrant]:
    """Return the entrants that solve the QP at each state."""
    each = [(x,) for x in states]

    def in_c() -> Entrant:
        for block in np.split(states, range(BLOCK, len(states), BLOCK)):
            results = build.step(block)
            yield from zip(results["cost"], results["torque"])

    entrants = general_solvers(certificate, states, timed)
    if find_spec("cbfpy"):
        from step_time_cbfpy import cbfpy_step

        entrants["cbfpy, its filter alone"] = timed(*cbfpy_step(certificate, states), np.asarray)
    for solver in SOLVERS:
        entrants[f"`Controller.step`, {solver}"] = timed(dmpc_ros.Controller(certificate, solver).step, each)
    return entrants | {"`dmpc_step`": in_c()}


def whole_steps(certificate: Certificate, build: Build, runs: int, label: str) -> dict[str, Entrant]:
    """Return the entrants that fly from quaternions to a target, and check that the C stays certified."""
    flights = [flight(certificate, build.exported, seed, PERIODS)[0] for seed in range(runs)]

    def in_python(controller: AttitudeController) -> Entrant:
        for given in flights:
            controller.reset()
            columns = (given[name].copy() for name in ("attitude", "rate", "target"))
            yield from timed(controller.step, zip(*columns))

    def in_c() -> Entrant:
        """Replay the flight up to each block, or it would all be timed in one turn."""
        for given, first in product(flights, range(0, len(flights[0]), BLOCK)):
            results = build.update(given[: first + BLOCK])[first:]
            assert not results["returned"].any(), "a step was not certified"
            yield from zip(results["cost"], results["output"]["torque"])

    controllers = {solver: AttitudeController(certificate, solver) for solver in SOLVERS}
    entrants = {f"`AttitudeController.step`, {name}{label}": in_python(c) for name, c in controllers.items()}
    return entrants | {f"`dmpc_update`{label}": in_c()}


def attitude_steps(runs: int, folder: str) -> dict[str, float]:
    (_, default), (_, moving) = islice(certificates(), 2)
    builds = [Build(export_c(c, f"{folder}/{i}")[0].parent, "host") for i, c in enumerate((default, moving))]
    kinds, duration = ("uniform", "worst_case"), PERIODS * default.problem.period
    flights = [
        simulate(default, seed=seed, duration=duration, disturbance=kinds[seed % 2], solver="compiled")
        for seed in range(runs)
    ]
    states = np.vstack([flown.governed_state for flown in flights])
    groups = [
        bare_steps(default, builds[0], states),
        whole_steps(default, builds[0], runs, ""),
        whole_steps(moving, builds[1], runs, f", {MOVING}"),
    ]
    results = race({name: entrant for group in groups for name, entrant in group.items()})

    active = np.mean([flown.barrier_active for flown in flights])
    print(f"{len(states):,} states, a barrier active at {active:.0%} of them.\n")
    for i, group in enumerate(groups):
        exact = results[next(name for name in group if "exact" in name)][1]
        table({name: results[name] for name in group}, exact, default, "" if i else "Attitude")
    return {name: np.median(times) for name, (times, _) in results.items()}


def rate_steps(runs: int, folder: str) -> list[tuple[str, str, float]]:
    """Race zoRO-RTI on the states of its own closed loops, since it works from its last plan."""
    certificate = dmpc_ros.load_certificate(config_path("certificates/rate_damping.yaml"))
    problem, terminal = certificate.problem, terminal_set(certificate.problem)
    peers = {"zoRO-RTI, our own": Zoro(problem, terminal)}
    if find_spec("acados_template"):
        from step_time_acados import acados_zoros

        peers |= acados_zoros(problem, terminal, folder)
    own, loops = next(iter(peers.values())), []
    for seed in range(runs):
        own.reset()
        loops.append([(x,) for x in simulate(certificate, seed=seed, law=own).state])

    def entrant(law: Any, call: Callable, *torque_of: Callable) -> Entrant:
        for states in loops:
            law.reset()
            yield from timed(call, states, *torque_of)

    ours = {f"`Controller.step`, {solver}": dmpc_ros.Controller(certificate, solver) for solver in SOLVERS}
    entrants = {name: entrant(law, law, np.array) for name, law in peers.items()}
    entrants |= {name: entrant(law, law.step, lambda _: np.full(3, np.nan)) for name, law in ours.items()}
    results = race(entrants)
    print()
    table(results, next(iter(results.values()))[1], certificate, "Rate damping")
    median = {name: np.median(times) for name, (times, _) in results.items()}
    fastest = min(list(peers)[1:] or peers, key=median.get)
    return [(f"{name}, rate damping", fastest, median[fastest] / median[name]) for name in ours]


def table(results: dict[str, list[Array]], reference: Array, certificate: Certificate, title: str) -> None:
    if title:
        print(f"| {title}, in µs | Median | 99th percentile | Worst | Largest torque error, in limits |")
        print("|---" * 5 + "|")
    for name, (times, torques) in results.items():
        error = np.max(np.abs(torques - reference) / certificate.problem.input_limits)
        cells = map(_three_digits, np.percentile(times, [50, 99, 100]))
        print(f"| {name} | {' | '.join(cells)} | {'' if np.isnan(error) else f'{error:.1g}'} |", flush=True)


def _three_digits(figure: float) -> str:
    return f"{figure:.3g}" if figure < 100 else f"{figure:,.0f}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one closed loop of each case")
    runs = 1 if parser.parse_args().quick else 4
    for package in ("cbfpy", "acados_template"):
        if not find_spec(package):
            print(f"{package} cannot be imported, and is left out.")
    with tempfile.TemporaryDirectory() as folder:
        median, against_zoro = attitude_steps(runs, folder), rate_steps(min(runs, 2), folder)
    ratios = [(name, other, median[other] / median[name]) for name, other, _ in REQUIRED]
    print("\n| Step | Against | Ratio of medians |\n|---|---|---|")
    for name, other, ratio in ratios + against_zoro:
        print(f"| {name} | {other} | {_three_digits(ratio)} |")
    slow = [(name, least) for (name, _, ratio), (*_, least) in zip(ratios, REQUIRED) if ratio < least]
    for name, least in slow:
        print(f"FAILED: {name} is under the required ratio of {least}")
    return int(bool(slow))


if __name__ == "__main__":
    sys.exit(main())
