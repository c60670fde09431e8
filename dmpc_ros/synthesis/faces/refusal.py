"""Say why no rows exist: where the torque went, and which figure to change."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem
from dmpc_ros.synthesis.faces.budget import Budget
from dmpc_ros.synthesis.faces.rows import choose_rows

_FACTORS = (0.8, 0.5, 0.25, 0.1, 0.01)


def _scaled(keys: dict[str, Any], path: str, factor: float) -> dict[str, Any]:
    key, _, rest = path.partition(".")
    return keys | {key: _scaled(keys[key], rest, factor) if rest else np.multiply(keys[key], factor).tolist()}


def _cures(problem: Problem) -> Iterator[tuple[float, str]]:
    """Try each figure alone, and yield the mildest change of it that gives rows."""
    keys = problem.to_dict()
    lower = [f"uncertainty.{name}" for name in keys.get("uncertainty", {})]
    lower += [
        key for key in ("disturbance_bound", "target_rate_limit_deg_s", "rate_limit_deg_s") if keys.get(key)
    ]
    lower += ["wheels.stored_momentum"] * ("stored_momentum" in keys.get("wheels", {}))
    lower += ["torque_polytope"] * ("torque_polytope" in keys)
    higher = [
        "control_rate_hz",
        "rate_limit_deg_s",
        "wheels.torque_limit" if problem.wheels else "torque_limit",
    ]
    for paths, power in ((lower, 1), (higher, -1)):
        for path in paths:
            for factor in _FACTORS:
                with suppress(InputError, KeyError):
                    if choose_rows(Problem.from_parameters(_scaled(keys, path, factor**power))):
                        verb = "lower" if power > 0 else "raise"
                        yield factor, f"{verb} {path} to {factor**power:g} times its value"
                        break


def _uses(problem: Problem) -> dict[str, float]:
    """Return the share of the torque that each cause takes, toward the face where they take most."""
    rates = problem.state_limits[:3]

    def error(variant: Problem) -> np.ndarray:
        budget = Budget(variant, rates)
        acceleration = np.minimum(1 / budget.leverage.max(axis=0), budget.highest_gain * rates)
        return budget.leverage @ budget.model_error(acceleration, rates, np.zeros(4))[:3]

    budget, given = Budget(problem, rates), problem.to_dict().get("uncertainty", {})
    uses = {
        "the disturbance": budget.leverage @ budget.disturbed[:3],
        "the gyroscopic torque": budget.torque_used(0 * rates, rates),
    }
    for name in given:
        others = {key: value for key, value in given.items() if key != name}
        uses[f"uncertainty.{name}"] = error(problem) - error(problem.replace(uncertainty=others or None))
    face = np.argmax(sum(uses.values()))
    return {name: float(shares[face]) for name, shares in uses.items() if shares[face] >= 0.005}


def refusal(problem: Problem) -> str:
    budget = Budget(problem, problem.state_limits[:3])
    if problem.wheels and problem.wheels.stored_momentum > (
        room := budget.wheel_room(problem.state_limits[:3])
    ):
        cure = (
            f"lower wheels.stored_momentum to below {room:.3g} N m s"
            if room > 0
            else "lower rate_limit_deg_s"
        )
        return (
            "impossible: the wheels cannot hold both the stored momentum and that of a turn at the rate "
            f"limits; {cure}, or raise wheels.momentum_limit"
        )
    uses = ", ".join(f"{name} {share:.0%}" for name, share in _uses(problem).items())
    cures = [cure for _, cure in sorted(_cures(problem), key=lambda pair: -pair[0])]
    return (
        "no certificate found: the robust barrier condition fails, since the errors can push the rate "
        f"past its limit faster than the controller may answer. Of the torque, at the rate limits: {uses}. "
        + (f"Any one of these is enough: {'; '.join(cures[:4])}" if cures else "No one figure cures it alone")
    )
