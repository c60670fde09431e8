"""Choose the rows of the QP, and a linear witness that meets them all."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from dmpc_ros.errors import InputError
from dmpc_ros.polynomial import Array
from dmpc_ros.problem import Problem
from dmpc_ros.synthesis.faces.budget import SPARE, Budget, size
from dmpc_ros.synthesis.faces.limits import Limits

MRP_REACH = 1.1  # V's domain goes past 180 deg, so that it can fall at the switch to the shadow set
SLEW = 2.0  # rad: the turn whose time a choice is judged by
_GAIN = 20.0  # the barrier gain, over the time that full torque takes to reach a rate limit
_LEAST_GAIN = 6.0
_NOISE_SHARE = 0.3  # of the torque, that the rate error may move at a limit
_CAPS = np.geomspace(2, 0.005, 27)  # on the acceleration, in barrier gains times rate limits
_BOXES = (1, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3)  # shares of the rate limits, where the torque is weak
_GYROSCOPIC_SHARE = 0.8  # of the torque, at a corner of the box; more leaves the witness too weak for any V
_SPARE_DAMPING = 1.15  # the witness must be able to damp this much harder than the rows ask


@dataclass(frozen=True, eq=False)
class Rows:
    """grad f . a <= clip(offset - gain f, -margin, cap), with one entry for each of `limits`."""

    limits: Limits
    budget: Budget
    gain: float
    offsets: Array
    margins: Array
    caps: Array
    levels: Array  # of f, at the edge of the certified set
    entry: Array  # the highest f that a first sample may show
    top: Array  # and that a later one may
    model_error: Array
    acceleration: Array  # on each axis, what the caps and the gyroscopic torque leave together
    damping: Array  # the witness: a = -damping e - pull mrp / MRP_REACH - theta (the disturbance's effect)
    pull: Array
    theta: float
    target_rate: float  # that the witness allows for
    time: float  # of a typical slew

    @property
    def seen(self) -> Array:
        """The largest rates that can be measured."""
        return self.limits.rates * self.top[:6:2]


def tracks(problem: Problem) -> bool:
    """Whether the controller follows a moving reference, rather than the weights' cost."""
    return problem.has_attitude and (bool(problem.cones) or not problem.has_weights)


def _barrier_gain(budget: Budget, limits: Limits) -> float:
    """A high gain lets the rate ride close to a limit, and passes more noise on to the torque there."""
    if (given := budget.problem.synthesis.get("barrier_gain")) is not None:
        if given > budget.highest_gain:
            raise InputError(
                f"synthesis: barrier_gain: must be below {budget.highest_gain:.4g}, for this hold and latency"
            )
        return float(given)
    reach = 1 / budget.leverage.max(axis=0)
    agility = float(np.exp(np.log(reach / limits.rates).mean()))
    calm = _NOISE_SHARE / max(np.max(budget.errors.rate / reach), 1e-300)
    return min(budget.quick_gain, _GAIN * agility, max(calm, _LEAST_GAIN * agility))


def _widest(budget: Budget, least: Array, seen: Array) -> Array:
    """Return a large box of accelerations that holds `least` and fits the torque limits, or `least`."""
    room = 1 - SPARE - budget.torque_used(least, seen)
    if room.min() <= 0:
        return least
    alone = np.min(room[:, None] / (budget.leverage + 1e-300), axis=0)
    return least + alone / np.max(budget.leverage @ alone / room)


def _with_cap(budget: Budget, limits: Limits, gain: float, capped: Array) -> Rows | None:
    problem, errors, rates = budget.problem, budget.errors, limits.rates
    model_error = np.zeros(4)
    for _ in range(60):
        before, model_error = model_error, budget.model_error(capped, rates, model_error * (1 + SPARE))
        if np.all(model_error < before * (1 + SPARE / 10)):
            break
    else:
        return None
    model_error = model_error[:3] * (1 + SPARE / 2)
    margins = limits.swing(model_error) + limits.bend(budget.stale(capped + model_error, rates), capped)
    margins += SPARE * (margins + gain * SPARE)
    hidden = limits.swing(errors.rate) + SPARE
    misread = hidden + limits.bend(errors.rate, errors.rate) / 2
    entry = 1 - SPARE - limits.swing(budget.drift(rates)) * (errors.latency + budget.age)
    top, corner = 1 + misread, 1 - hidden - SPARE
    if min(np.min(entry - misread), np.min(corner - margins / gain)) < 0.2:
        return None

    # The witness damps each axis by K. At a row's corner that must outweigh the margin and all that pushes.
    seen, target = rates * top[:6:2], 0.0 if tracks(problem) else problem.target_rate_limit
    shared = limits.involves[6:].any(axis=0)  # axes that one barrier ties together get one K
    fastest = np.min(np.where(limits.involves, gain * (1 - SPARE) / limits.degrees[:, None], np.inf), axis=0)

    def tied(damping: Array, pick: np.ufunc) -> Array:
        return np.where(shared, pick.reduce(damping[shared]), damping) if shared.any() else damping

    def on_axes(values: Array) -> Array:
        return np.max(limits.involves * values[:, None], axis=0)

    for theta in (1.0, 0.0):
        push = budget.disturbed[:3] * (theta or problem.observer) + target * size(seen)
        grip = limits.degrees * corner - limits.swing(np.full(3, target), top)
        if grip.min() <= 0:
            return None
        least = tied(on_axes((margins + limits.swing(push, top)) / grip), np.maximum) * _SPARE_DAMPING
        needed = least * (seen + target) + push
        available = np.minimum(_widest(budget, needed, seen), capped * (1 - SPARE))
        if np.any(needed >= available) or np.any(least > fastest):
            continue
        # The most pull that the rows bear, if the damping takes all the rest; but no more than it can damp.
        spare = (available - needed) * problem.has_attitude
        for share in np.geomspace(0.5, 0.005, 60):
            damping = tied(
                np.minimum((available - push - share * spare) / (seen + target), fastest), np.minimum
            )
            pull = np.minimum(share * spare, 2 * MRP_REACH * damping**2)
            bearable = grip * np.min(np.where(limits.involves, damping, np.inf), axis=1) * (1 - SPARE)
            if np.all(margins + limits.swing(push + pull, top) < bearable):
                break
        else:
            continue
        if theta and np.any(budget.disturbed[:3] > 0.2 * available):
            continue  # cancelling the disturbance would leave V too little to work with
        cruise = rates * (1 - on_axes((hidden + margins / gain) / limits.degrees))
        return Rows(
            limits,
            budget,
            gain,
            offsets=gain * corner - margins,
            margins=margins,
            caps=np.where(np.arange(len(top)) < 6, limits.swing(capped), 2 * limits.swing(capped, top)),
            levels=entry - misread - SPARE,
            entry=entry,
            top=top,
            model_error=model_error,
            acceleration=available,
            damping=damping,
            pull=pull,
            theta=theta,
            target_rate=target,
            time=float(np.mean(SLEW / cruise + cruise / available)),
        )
    return None


def _holdable(problem: Problem) -> Array:
    """Return the share of each rate limit, for the quickest box whose gyroscopic torque can be cancelled."""
    rates = problem.state_limits[:3]
    budget = Budget(problem, rates)

    def room(logs: Array) -> Array:
        return _GYROSCOPIC_SHARE - budget.torque_used(0 * rates, rates * np.exp(logs) + budget.errors.rate)

    if room(0 * rates).min() >= 0:
        return np.ones(3)
    bounds, constraint = [(np.log(_BOXES[-1]), 0)] * 3, {"type": "ineq", "fun": room}
    best = minimize(lambda logs: np.exp(-logs).sum(), -np.ones(3), bounds=bounds, constraints=constraint)
    return np.exp(best.x).round(3)


def choose_rows(problem: Problem) -> Rows | None:
    """Return the rows for the largest box that has any, with the caps that give the quickest slew.

    Errors of inertia and torque grow with the acceleration, and are paid for in rate. Strong actuators
    therefore do better under a cap.
    """
    for shares in np.outer(_BOXES, _holdable(problem)):
        limits = Limits(problem, shares * (1 - SPARE))
        budget = Budget(problem, limits.rates)
        if problem.wheels and problem.wheels.stored_momentum > budget.wheel_room(limits.rates):
            return None
        gain, inverse = _barrier_gain(budget, limits), np.linalg.inv(budget.J)
        gyroscopic = budget.gyroscopic(inverse, limits.rates + budget.errors.rate)
        reach = np.abs(problem.input_vertices @ inverse).max(axis=0) + gyroscopic  # no cap above this binds
        caps = np.unique(np.minimum(reach * (1 + 10 * SPARE), np.outer(_CAPS, gain * limits.rates)), axis=0)
        found = [rows for capped in caps if (rows := _with_cap(budget, limits, gain, capped))]
        if found:
            return min(found, key=lambda rows: rows.time)
    return None
