"""The time of one control step, from state in to torque out, on states from closed loops."""

import argparse
import gc
import importlib.util
import sys
import tempfile
import time
from functools import partial

import casadi
import numpy as np
from step_time_c import compiled, cortex_m_sizes

import dmpc_ros
from dmpc_ros.control.step.terms import qp_terms
from dmpc_ros.resources import config_path
from dmpc_ros.simulation.run import simulate
from dmpc_ros.study.terminal_set import terminal_set
from dmpc_ros.study.zoro import Zoro

BLOCK = 500  # consecutive states that one entrant gets before the next has its turn
BASELINE, SOLVER_ONLY = "`casadi.qpsol` with OSQP, whole call", "the same, its solver-only statistic"
OSQP, EXACT, C = "`Controller.step`, OSQP", "`Controller.step`, exact", "exported C, `-O2`"


def timed(call, torque_of=lambda result: result.torque):
    """Return an entrant: states -> (microseconds in `call`, torque) for each."""

    def once(x):
        started = time.perf_counter_ns()
        result = call(x)
        return (time.perf_counter_ns() - started) / 1e3, torque_of(result)

    return partial(map, once)


def race(entrants, states):
    """Return each entrant's times and torques. They take turns, so that a busy spell slows them all."""
    results = {name: [] for name in entrants}
    gc.disable()  # as timeit does: a sweep of these lists would be charged to whichever step set it off
    for start in range(0, len(states), BLOCK):
        for name, entrant in entrants.items():
            results[name] += entrant(states[start : start + BLOCK])
    gc.enable()
    return {name: [np.array(column) for column in zip(*rows)] for name, rows in results.items()}


def baselines(certificate):
    """The paper's way: the QP in SI units with the state as its parameter, and OSQP's default settings."""
    limits = certificate.problem.input_limits * certificate.input_fraction
    x, u = casadi.SX.sym("x", 6), casadi.SX.sym("u", 3)
    centre, row, bound = casadi.vertsplit(casadi.cse(qp_terms(certificate).straight_line(x)[0]), [0, 3, 6, 7])
    cost = casadi.bilin(certificate.input_weights, u - 2 * centre, u)
    qp = {"x": u, "p": x, "f": cost, "g": casadi.dot(row, u) - bound}
    options = {"osqp": {"verbose": False}, "error_on_fail": False}
    plain = casadi.qpsol("plain", "osqp", qp, options)
    recorded = casadi.qpsol("recorded", "osqp", qp, options | {"record_time": True})
    bounds = {"lbx": -limits, "ubx": limits, "ubg": 0}

    def statistic(x):
        torque = recorded(p=x, **bounds)["x"].nonzeros()
        return 1e6 * recorded.stats()["t_wall_total"], torque

    whole = timed(lambda x: plain(p=x, **bounds), lambda result: result["x"].nonzeros())
    return {BASELINE: whole, SOLVER_ONLY: partial(map, statistic)}


def peer(certificate):
    """cbfpy, compiled by JAX, with our h and our cost. It has no robust term, so its torque differs."""
    if importlib.util.find_spec("cbfpy") is None:
        print("cbfpy is not installed, and is left out.\n")
        return {}
    from step_time_cbfpy import cbfpy_step

    return {
        "cbfpy, without the robust term": timed(cbfpy_step(certificate), lambda result: np.full(3, np.nan))
    }


def closed_loops(certificate, runs, duration):
    """Return runs from random starts, under the uniform and the worst-case disturbance in turn."""
    kinds = ("uniform", "worst_case")
    return [
        simulate(certificate, seed=seed, duration=duration, disturbance=kinds[seed % 2], solver="exact")
        for seed in range(runs)
    ]


def attitude_step(certificate, runs):
    flights = closed_loops(certificate, runs, 700)
    states = np.vstack([flight.governed_state for flight in flights])
    active = np.concatenate([flight.barrier_active for flight in flights])
    entrants = baselines(certificate) | peer(certificate)
    entrants[OSQP] = timed(dmpc_ros.Controller(certificate).step)
    entrants[EXACT] = timed(dmpc_ros.Controller(certificate, "exact").step)
    with tempfile.TemporaryDirectory() as folder:
        results = race(entrants | {C: compiled(certificate, folder)}, states)
    pointing = dmpc_ros.AttitudeController(certificate)
    sensed = np.hstack([np.vstack([flight.attitude for flight in flights]), states[:, :3]])
    whole = {"`AttitudeController.step`, OSQP": timed(lambda pair: pointing.step(*pair))}
    results |= race(whole, [(row[:4], row[4:]) for row in sensed])

    print(f"Attitude: h of degree {certificate.h.degree}, V of degree {certificate.V.degree}; ", end="")
    print(f"{len(states):,} states, the barrier active at {active.mean():.0%} of them. Times in us.\n")
    print("| Step | Median | Barrier inactive | Barrier active | 99th percentile | Worst ", end="")
    print("| Largest distance from the exact torque, in limits |\n" + "|---" * 7 + "|")
    for name, (times, torques) in results.items():
        error = np.max(np.abs(torques - results[EXACT][1]) / certificate.problem.input_limits)
        figures = [np.median(part) for part in (times, times[~active], times[active])]
        cells = [_three_digits(figure) for figure in (*figures, np.percentile(times, 99), times.max())]
        print(f"| {name} | {' | '.join(cells)} | {'' if np.isnan(error) else f'{error:.1g}'} |")
    return {name: np.median(times) for name, (times, _) in results.items()}


def rate_step(certificate, runs):
    """Race zoRO-RTI on the states of its own closed loops, since it works from its last plan."""
    problem = certificate.problem
    zoro, controller = Zoro(problem, terminal_set(problem)), dmpc_ros.Controller(certificate)
    entrants = {"zoRO-RTI": timed(zoro, lambda torque: torque), OSQP: timed(controller.step)}
    times = {name: [] for name in entrants}
    for seed in range(runs):
        zoro.reset()
        states = simulate(certificate, seed=seed, law=zoro).state
        zoro.reset()
        for name, (column, _) in race(entrants, states).items():
            times[name] += column.tolist()
    print("\n| Rate damping, us | Median | Mean | 99th percentile | Worst |\n" + "|---" * 5 + "|")
    for name, column in times.items():
        figures = np.median(column), np.mean(column), np.percentile(column, 99), max(column)
        print(f"| {name} | {' | '.join(map(_three_digits, figures))} |")
    return np.median(times["zoRO-RTI"]) / np.median(times[OSQP])


def _three_digits(figure):
    return f"{figure:.3g}" if figure < 100 else f"{figure:,.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="two closed loops of each case in place of eight"
    )
    runs = 2 if parser.parse_args().quick else 8
    names = ("attitude", "rate_damping")
    attitude, rate = (dmpc_ros.load_certificate(config_path(f"certificates/{name}.yaml")) for name in names)

    median, against_zoro = attitude_step(attitude, runs), rate_step(rate, runs)
    ratios = [
        (f"{OSQP}, against the baseline's whole call", median[BASELINE] / median[OSQP], 3, 6),
        (f"{EXACT}, against the same", median[BASELINE] / median[EXACT], 8, 15),
        (f"{C}, against the baseline's solver-only time", median[SOLVER_ONLY] / median[C], 25, 100),
        (f"{OSQP}, against zoRO-RTI on rate damping", against_zoro, 0, 417),
    ]
    print("\n| Ratio of medians | Times faster | Required | Aim |\n|---|---|---|---|")
    for name, ratio, required, aim in ratios:
        print(f"| {name} | {_three_digits(ratio)} | {required or ''} | {aim} |")
    print(
        "\n| Exported C, `-Os` | Core | Flash, dmpc.c (bytes) | Flash, with libm and libgcc | Stack, dmpc.c |"
    )
    print("|---" * 5 + "|")
    for name, certificate in zip(names, (attitude, rate)):
        for core, sizes in cortex_m_sizes(certificate).items():
            print(f"| {name} | {core} | {' | '.join(f'{size:,}' for size in sizes)} |")
    return 0 if all(ratio >= required for _, ratio, required, _ in ratios) else 1


if __name__ == "__main__":
    sys.exit(main())
