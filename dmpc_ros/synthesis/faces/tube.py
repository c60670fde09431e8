"""Choose the gains that follow a reference, a pace for it, and the narrowest tube that they keep."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from dmpc_ros.certificate.content import Tracking, Tube
from dmpc_ros.polynomial import Array
from dmpc_ros.synthesis.faces.budget import SPARE, four, size
from dmpc_ros.synthesis.faces.rows import SLEW, Rows

_STIFFEST = 15.0  # the gain, over the time that full torque takes to reach a rate limit
_NOISE_SHARE = 0.35  # of the torque, that the sensors' errors may move in a hold
_ANGLE_PRICE = 1 / math.radians(50)  # with cones, a degree of tube is worth 2% of a slew's time
_TIME_PRICE = 0.05  # without them, accuracy comes first
_WIDEST = 0.5  # rad


def highest_gain(rows: Rows) -> float:
    """Return the stiffest gain that the latency allows, and that leaves the hold calm."""
    budget, reach = rows.budget, rows.acceleration
    calm = _NOISE_SHARE / max(1.4 * np.max(budget.errors.rate / reach), 1e-300)
    agility = np.min(reach / rows.limits.rates)
    stiffest = _STIFFEST * (2 if budget.problem.cones else 1)  # a stiff law leaves the pace more of the rate
    return min(budget.quick_gain, max(min(stiffest * agility, calm), 3 * agility))


@dataclass(frozen=True, eq=False)
class _Candidates:
    """A batch of designs. `excess` is positive where a condition fails."""

    gain: Array
    slope: Array
    tube: dict[str, Array]
    excess: Array
    time: Array


def _design(rows: Rows, knobs: Array) -> _Candidates:
    """Knobs are the logarithms of five shares: gain, slope, rate, acceleration, and smoothing."""
    budget, limits, errors, problem = rows.budget, rows.limits, rows.budget.errors, rows.budget.problem
    gain, slope, speed, vigour, lag = np.exp(knobs.reshape(5, -1, 1))
    k, period = gain * highest_gain(rows), problem.period
    mu, smoothing = slope * k, lag * max(period, 1 / rows.gain) * (1 + SPARE)
    # The pace is the limits scaled down, or for a slow one a cube, since the errors are alike on all axes.
    pace = four(np.minimum(speed * limits.rates, np.maximum(speed, 1 / 4) * 4 * speed * limits.rates.min()))
    level = speed ** limits.degrees.max() / rows.levels.min()  # of h + 1
    allowed = level * rows.levels
    spurt = four(vigour * rows.acceleration)

    timing = budget.age - period
    missed = spurt * 2 * period / smoothing * timing
    ripple, estimate = missed * math.ceil(timing / period + SPARE), budget.disturbed * problem.observer
    rate_noise = four(errors.rate) + spurt * timing + ripple
    angle_noise = errors.attitude + size(pace) * timing
    noise, late = rate_noise + mu * angle_noise, estimate + missed / period
    s, theta, error = noise, angle_noise + 0 * noise, 0 * noise
    for _ in range(200):
        before = np.hstack([s, theta, error])
        e = s + mu * theta + ripple
        feedback = k * (s + noise) + mu * (e + rate_noise)
        command, rates = (spurt + feedback + estimate)[:, :3], (pace + e)[:, :3]
        error, coasting = budget.model_error(command, rates, error), budget.drift(rates)
        forcing = error + late
        slip = e[:, 3:] * theta[:, 3:] ** 2 / 4 + ripple[:, 3:] + size(pace) * size(spurt) * period**2 / 2
        across = theta[:, 3:] * (pace[:, 3:] + e[:, 3:] / 2)
        drawn = mu * (rate_noise + slip + across)
        kept = noise + (forcing + drawn + mu * budget.age * (np.maximum(feedback, coasting) + forcing)) / k
        free = (coasting + forcing) * (1 + mu * errors.latency) + drawn
        started = noise + free * (errors.latency + budget.age) * (errors.latency > 0)
        s = np.minimum(np.maximum(kept, started) * (1 + 100 * SPARE), four(limits.rates))
        theta = np.maximum((s + slip + across * [1, 1, 1, 0]) / mu, angle_noise) * (1 + SPARE)
        theta = np.minimum(theta, np.minimum(theta[:, 3:], 1))
        error = np.minimum(error * (1 + 100 * SPARE), 1e3 * four(rows.acceleration))
        moved = np.max(np.hstack([s, theta, error]) / (before + 1e-300), axis=1) - 1
        if np.all(moved < (SPARE / 1000 if len(k) == 1 else 1e-3)):
            break

    seen = e + rate_noise
    net = np.abs(rows.gain - k - mu) * seen + k * mu * (theta + angle_noise) + estimate
    highest = limits.highest(pace)
    row = rows.gain * np.hstack([highest[:, :6], np.minimum(allowed, highest)[:, 6:]])
    row += limits.bend(seen, spurt) + limits.swing(net, rows.top)
    coast = period * (math.ceil(budget.age / period + SPARE) if errors.latency else 1)
    braked, target = (
        error[:, :3] * (1 / k + coast) + 2 * errors.rate,
        np.full(3, 1.05 * problem.target_rate_limit),
    )
    slowest = np.maximum(braked, target)
    answer = feedback + estimate  # its length is known too, which spares a face that several axes share
    spent = np.minimum(answer[:, :3] @ budget.leverage.T, answer[:, 3:] * size(budget.leverage).T)
    shares = [
        budget.torque_used(spurt[:, :3], (pace + seen)[:, :3]) + spent,
        row / rows.offsets,
        limits.swing(command, rows.top) / rows.caps,
        slowest / pace[:, :3],
        limits.highest(slowest) / allowed,
        theta[:, 3:] / _WIDEST,
        size(pace) * period,
        s / four(limits.rates) * 1.1,
    ]
    tube = {
        "angle": (theta[:, 3] / (1 - theta[:, 3] ** 2 / 4) + spurt[:, 3] * period**2 / 8) * (1 + SPARE),
        "seen_angle": (theta[:, 3] + angle_noise[:, 0]) * (1 + SPARE),
        "seen_rate": seen[:, :3] * (1 + SPARE),
        "level": level[:, 0] - 1,
        "rate": pace[:, :3],
        "acceleration": spurt[:, :3],
        "smoothing": smoothing[:, 0],
        "sliding": s,
        "turn": theta,
        "model_error": error,
    }
    time = np.mean(SLEW / pace[:, :3] + pace[:, :3] / spurt[:, :3], axis=1) + 5 * smoothing[:, 0]
    return _Candidates(k[:, 0], mu[:, 0], tube, np.hstack(shares).max(axis=1) - 1, time)


def choose_tracking(rows: Rows) -> Tracking:
    """Return the gains, with a tube if one is found."""
    has_cones = bool(rows.budget.problem.cones)

    def cost(knobs: Array) -> Array:
        found = _design(rows, knobs)
        angle, time = found.tube["angle"], np.log(found.time)
        merit = time + _ANGLE_PRICE * angle if has_cones else np.log(angle + 1e-5) + _TIME_PRICE * time
        return np.where(found.excess > -0.003, 100 + found.excess, merit)

    bounds = np.log([(0.05, 1), (0.02, 0.6), (1e-3, 1), (1e-3, 1), (1, 300)])
    options = {"popsize": 24, "maxiter": 40, "tol": 0, "atol": 2e-3, "polish": False, "updating": "deferred"}
    if has_cones:  # the best pace lies where several conditions meet, which takes longer to find
        options |= {"maxiter": 120, "atol": 2e-4}
    best = _design(rows, differential_evolution(cost, bounds, seed=0, vectorized=True, **options).x)
    if best.excess[0] > -SPARE:
        return Tracking(highest_gain(rows), highest_gain(rows) / 3, None)
    fields: dict[str, Any] = {k: v[0] if v.ndim > 1 else float(v[0]) for k, v in best.tube.items()}
    return Tracking(float(best.gain[0]), float(best.slope[0]), Tube(**fields))
