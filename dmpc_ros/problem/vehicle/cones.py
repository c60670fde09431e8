"""Cones about a direction of the world, which a body axis must stay out of, or in."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dmpc_ros.errors import InputError
from dmpc_ros.polynomial import Array
from dmpc_ros.problem import values
from dmpc_ros.problem.values import OPTIONAL, REQUIRED, about

MAX_CONES = 16


@dataclass(frozen=True, eq=False)
class Cone:
    name: str
    axis: Array  # unit, body frame
    direction: Array  # unit, world frame
    angle: float  # rad, from the direction to the cone's surface
    keep_out: bool
    drift: float = 0.0  # rad/s, the fastest that the direction turns

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Cone:
        keep_out = "keep_out_deg" in keys
        return cls(
            keys["name"],
            values.frozen(values.unit(keys["axis"])),
            values.frozen(values.unit(keys["direction"])),
            math.radians(keys["keep_out_deg" if keep_out else "keep_in_deg"]),
            keep_out,
            math.radians(keys.get("drift_deg_s", 0)),
        )


def read_cones(raw: Any) -> list[dict[str, Any]] | None:
    """Read a list of cones, one cone, or a mapping from their names."""
    entries = _as_list(raw) if isinstance(raw, Mapping) else values.as_list(raw or [])
    if len(entries) > MAX_CONES:
        raise InputError(f"lists {len(entries)} cones, above the limit of {MAX_CONES}")
    keys: values.Table = {
        "name": (_name, REQUIRED),
        "axis": (values.direction, REQUIRED),
        "direction": (values.direction, REQUIRED),
        "keep_out_deg": (_angle, OPTIONAL),
        "keep_in_deg": (_angle, OPTIONAL),
        "drift_deg_s": (values.bound, OPTIONAL),
    }
    cones: list[dict[str, Any]] = []
    for number, entry in enumerate(entries, 1):
        with about(f"cone {number}:"):
            cone = values.table(entry, keys)
            values.one_of(cone, "keep_out_deg", "keep_in_deg")
        if any(cone["name"] == other["name"] for other in cones):
            raise InputError(f"two cones are named {cone['name']}; give each its own name")
        cones.append(cone)
    return cones or None


def as_mapping(cones: list[dict[str, Any]]) -> dict[str, Any]:
    """Return cones by name. ROS parameters have no order, so each cone holds its place."""
    return {
        cone["name"]: {"index": index} | {key: value for key, value in cone.items() if key != "name"}
        for index, cone in enumerate(cones)
    }


def _as_list(raw: Mapping[str, Any]) -> list[Any]:
    if not all(isinstance(cone, Mapping) for cone in raw.values()):
        return [raw]
    cones = [{"name": name, **cone} for name, cone in raw.items()]
    with about("index:"):
        cones.sort(key=lambda cone: values.number(cone.pop("index", 0)))
    return cones


def _name(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"(?!.*__)[A-Za-z][A-Za-z0-9_]{0,39}", value.strip()):
        raise InputError(
            f"{values.show(value)} cannot be part of a topic's name; "
            "use a letter, then up to 39 letters, digits and single _"
        )
    return value.strip()


def _angle(value: Any) -> float:
    angle = values.positive(value)
    if angle >= 180:
        raise InputError(f"is the half-angle, so it must be below 180, not {angle:g}")
    return angle
