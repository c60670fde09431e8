"""The fields of `dmpc_input` and `dmpc_output`: a law's named vectors, as C declares them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.control.engine.c_code import literal

_DOUBLES = {
    "attitude": "x, y, z, w: turns the body frame into the world frame",
    "rate": "rad/s, body frame",
    "target": "an attitude, where it is now; zero is the identity",
    "target_rate": "rad/s, world frame",
    "aim_axis": "in place of the target: a body axis,",
    "aim_direction": "and where in the world to point it",
    "wheel_momentum": "N m s of each wheel about its axis",
    "nominal": "N m: another controller's torque, used if `filter` is set",
    "directions": "each cone's new direction in the world; zero keeps the last",
    "waypoint": "for a planner of your own: an attitude to turn straight to,",
    "beyond": "the rad of way after it, on which to brake (negative: brake now),",
    "waypoints": "a route: attitudes to stop at in turn, before the target",
    "age": "s since the sample was taken",
    "elapsed": "s since the last call; zero is one period",
    "torque": "N m on the body, within the limits in every mode",
    "wheel_torque": "N m on each wheel about its axis",
    "barrier": "the largest h; NaN in a fault",
    "value": "V; NaN in a fault",
    "goal": "the attitude that it is bound for: the target, an aim's or a hold's",
    "reference": "the attitude that this step steered to",
    "reference_rate": "rad/s, in the reference's frame",
    "disturbance": "N m, body frame: the observer's estimate",
    "momentum_used": "the total momentum, as a share of stored_momentum",
    "saturation_time": "s until that share is 1 at the present disturbance",
    "unloading_torque": "N m, body frame: the outside torque that would unload the wheels",
    "clearance": "rad from the edge of each cone; negative on its wrong side",
    "waypoint_distance": "rad still to turn on this leg",
}
_INTEGERS = {
    "hold": "in place of a target or an aim: brake, and stay for as long as this is set",
    "filter": "act as a safety filter for `nominal`",
    "paused": "no torque is being applied; ending a pause clears a latched fault",
    "waypoint_moves": "whether it turns at `target_rate`,",
    "way_out": "and whether to follow it from inside a cone too",
    "waypoint_count": "how many there are; a changed route starts from its first",
    "clear_fault": "forget a latched fault",
    "warn_only": "the monitor's findings are warnings, and never stop the torque",
    "mode": "what the call returned",
    "reason": "a DMPC_REASON_*; 0 if there is nothing to report",
    "warning": "a DMPC_REASON_* of the monitor that has not stopped the torque",
    "latched": "the monitor's fault lasts until `clear_fault`",
    "hold_exceeded": "`elapsed` was longer than the proof covers",
    "age_exceeded": "`age` was greater than the proof covers",
    "barrier_active": "a barrier shaped the torque",
    "arrived": "settled on the target",
    "cone": "the index of the cone that `reason` speaks of",
    "jumped": "1 + the index of a cone whose new direction outran its drift or is unusable; else 0",
    "waypoints_reached": "how many of the route are behind",
}
_ROWS = {"directions": 3, "waypoints": 4}  # arrays of vectors, with the length of each
_ALWAYS_ARRAYS = ("clearance",)


class Field(NamedTuple):
    name: str
    kind: str  # "double" or "int"
    shape: tuple[int, ...]
    comment: str

    @property
    def declaration(self) -> str:
        return f"{self.kind} {self.name}{_indices(self.shape)};"

    @property
    def entries(self) -> list[str]:
        """Each number's name in the struct, in the law's order."""
        return [self.name + _indices(index) for index in np.ndindex(self.shape)]

    def initializer(self, values: ArrayLike) -> str:
        return initializer(np.reshape(values, self.shape).astype(float if self.kind == "double" else int))


def fields_of(lengths: Mapping[str, int]) -> list[Field]:
    """Describe a law's inputs or outputs."""

    def describe(name: str, length: int) -> Field:
        shape: tuple[int, ...] = (length,) if length > 1 or name in _ALWAYS_ARRAYS else ()
        if name in _ROWS:
            shape = length // _ROWS[name], _ROWS[name]
        if name in _INTEGERS:
            return Field(name, "int", shape, _INTEGERS[name])
        return Field(name, "double", shape, _DOUBLES[name])

    return [describe(*item) for item in lengths.items()]


def initializer(values: np.ndarray) -> str:
    """Return a number, or an array of any depth in braces, exactly."""
    if values.ndim:
        return f"{{{', '.join(map(initializer, values))}}}"
    return literal(float(values)).strip("()") if values.dtype == float else str(values)


def _indices(index: tuple[int, ...]) -> str:
    return "".join(f"[{i}]" for i in index)
