"""What is not known about a spacecraft: its sensors' errors, its delay, its inertia and its torque."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dmpc_ros.errors import InputError
from dmpc_ros.polynomial import Array
from dmpc_ros.problem import values
from dmpc_ros.problem.values import OPTIONAL


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Bounds, in SI units. It is false if all are zero."""

    rate: Array = field(default_factory=lambda: values.frozen([0, 0, 0]))  # |measured - true| on each axis
    attitude: float = 0.0  # the angle between measured and true
    latency: float = 0.0  # from a sample to its torque acting
    inertia: float = 0.0  # e, in (1 - e) J <= true J <= (1 + e) J
    torque: float = 0.0  # e, in |delivered - commanded| <= e |commanded|

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Uncertainty:
        return cls(
            values.frozen(np.radians(keys.get("rate_deg_s", [0, 0, 0]))),
            math.radians(keys.get("attitude_deg", 0)),
            *(keys.get(name, 0.0) for name in ("latency", "inertia", "torque")),
        )

    def __bool__(self) -> bool:
        return any([*self.rate, self.attitude, self.latency, self.inertia, self.torque])


def _rate_errors(value: Any) -> list[float] | None:
    errors = values.limits(value, 3, or_zero=True)
    return errors if any(errors) else None


def _angle(value: Any) -> float | None:
    angle = values.bound(value)
    if angle and angle >= 180:
        raise InputError(f"must be below 180, not {angle:g}")
    return angle


def _share(value: Any) -> float | None:
    in_percent = isinstance(value, str) and value.rstrip().endswith("%")
    share = values.bound(values.number(value.rstrip()[:-1]) / 100 if in_percent else value)
    if share and share >= 1:
        raise InputError(f"is a share, so it must be below 1, not {share:g}; write 5% as 0.05")
    return share


KEYS: values.Table = {
    "rate_deg_s": (_rate_errors, OPTIONAL),
    "attitude_deg": (_angle, OPTIONAL),
    "latency": (values.bound, OPTIONAL),
    "inertia": (_share, OPTIONAL),
    "torque": (_share, OPTIONAL),
}


def read_uncertainty(raw: Any) -> dict[str, Any] | None:
    return values.table(raw or {}, KEYS) or None
