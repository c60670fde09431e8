"""A route planned ahead of the flight, for the exported C to check and follow."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.cones.gate import Gate
from dmpc_ros.control.cones.navigator import Navigator
from dmpc_ros.control.engine import Law, Machine
from dmpc_ros.control.pointing.aim import Aim
from dmpc_ros.control.pointing.arguments import Quaternion, quaternion_defect, unit_quaternion
from dmpc_ros.errors import InputError
from dmpc_ros.rotation import Array


def plan_route(
    certificate: Certificate,
    start: ArrayLike,
    target: ArrayLike | Aim,
    directions: Mapping[str, ArrayLike] | None = None,
) -> Array:
    """Return few waypoints, in rows, that join a start at rest to a target by clear straight turns.

    The last is the target itself, with an Aim's roll chosen. `directions` replaces those of the file, by
    the cones' names. A target that is refused raises InputError, which names the cone.
    """
    if not certificate.problem.cones:
        raise InputError("this certificate has no cones, so there is no route to plan")
    gate = Gate(certificate)
    navigator = Navigator(certificate, Machine(Law(gate.memory, gate.inputs, lambda *_: ({}, {"none": 0}))))
    for name, vector in (directions or {}).items():
        navigator.set_direction(name, vector)
    goal = target if isinstance(target, Aim) else _unit("target", target)
    navigator.guide(np.append(_unit("start", start), np.zeros(6)), goal)
    waypoints = navigator.whole_route()
    if navigator.refusal:
        raise InputError(navigator.refusal)
    return waypoints


def _unit(name: str, quaternion: ArrayLike) -> Quaternion:
    if (unit := unit_quaternion(quaternion)) is None:
        raise InputError(quaternion_defect(name, quaternion))
    return unit
