"""What a user is told about cones, with their names."""

import math
from collections.abc import Sequence

import numpy as np

from dmpc_ros.problem import Cone
from dmpc_ros.rotation import Array


def at(cone: Cone, clearance: float) -> str:
    """Say where an attitude is that lacks room at this cone."""
    side = "too near" if clearance >= 0 else "inside" if cone.keep_out else "outside"
    return f"{side} cone '{cone.name}'"


def jump(cone: Cone) -> str:
    return (
        f"the direction of cone '{cone.name}' jumped beyond its drift of {math.degrees(cone.drift):g} deg/s"
    )


def no_goal(cones: Sequence[Cone], clearances: Array, needed: Array) -> str:
    """Refuse a target, given a row of clearances for each attitude that meets it."""
    short = clearances <= needed
    if not short.all(axis=0).any():
        met = _named(cones, np.asarray(short.any(axis=0)))
        return f"the target is refused: every roll about its axis meets one of {met}"
    best = clearances.max(axis=0)
    j = int(np.argmin(best - needed))
    margin = f", from which it must keep {math.degrees(needed[j]):.2f} deg" if best[j] >= 0 else ""
    return f"the target is refused: it is {at(cones[j], best[j])}{margin}"


def cut_off(cones: Sequence[Cone], met: np.ndarray) -> str:
    """Refuse a target to which there is no way, given the cones on the straight one."""
    return f"the target is refused: it is cut off by {_named(cones, met if met.any() else ~met)}"


def _named(cones: Sequence[Cone], chosen: np.ndarray) -> str:
    names = [f"'{cone.name}'" for cone, named in zip(cones, chosen) if named]
    return f"cone{'s' * (len(names) > 1)} {', '.join(names)}"
