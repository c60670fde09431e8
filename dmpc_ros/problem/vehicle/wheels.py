"""Reaction wheels: how a torque is shared among them, and how much momentum they can store."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_DOWN, Context
from itertools import product
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from dmpc_ros.errors import InputError
from dmpc_ros.polynomial import Array
from dmpc_ros.problem import values
from dmpc_ros.problem.rational import rational
from dmpc_ros.problem.spelling import notation
from dmpc_ros.problem.values import OPTIONAL, REQUIRED, about, frozen
from dmpc_ros.problem.vehicle.uncertainty import Uncertainty

MAX_WHEELS = 12
_MOMENTUM_SHARE = 0.95  # of each wheel's limit, that a derived stored_momentum may use
_GYROSCOPIC_SHARE = 0.25  # of each wheel's torque, that w x H may then take
_NUTATION_SHARE = 0.1  # of a rate limit, that w x H may add before a torque answers it


@dataclass(frozen=True, eq=False)
class Wheels:
    """k wheels. A torque u on the body puts -allocation @ u on them, and axes' allocation = I."""

    axes: Array  # (k, 3), unit, body frame
    torque_limits: Array  # N m
    momentum_limits: Array  # N m s
    stored_momentum: float  # N m s, the bound on the length of the total angular momentum
    allocation: Array  # (k, 3)

    @classmethod
    def from_keys(cls, spec: Mapping[str, Any], uncertainty: Uncertainty) -> Wheels:
        keys = spec["wheels"]
        torques, momenta = frozen(keys["torque_limit"]), frozen(keys["momentum_limit"])
        shares = frozen(allocation(keys))
        stored = keys.get("stored_momentum") or _storable(shares, torques, momenta, spec, uncertainty)
        return cls(frozen([values.unit(axis) for axis in keys["axes"]]), torques, momenta, stored, shares)


def _axes(value: Any) -> values.Matrix:
    entries = notation.entries(value)
    if len(entries) == 3 and isinstance(entries[0], list) and len(entries[0]) > 3:  # one wheel a column
        entries = np.transpose(values.rows(entries, len(entries[0]))).tolist()
    axes = values.rows(entries, 3)
    if not 3 <= len(axes) <= MAX_WHEELS:
        raise InputError(f"must list 3 to {MAX_WHEELS} wheels, one a row, not {len(axes)}")
    for number, axis in enumerate(axes, 1):
        with about(f"row {number}"):
            values.direction(axis)
    _, sizes, directions = np.linalg.svd([values.unit(axis) for axis in axes])
    if sizes[-1] < 1e-3:
        lost = (directions[-1].round(3) + 0.0).tolist()
        raise InputError(f"all lie in one plane, so no wheel gives torque about {lost}")
    return axes


KEYS: values.Table = {
    "axes": (_axes, REQUIRED),
    "torque_limit": (notation.entries, REQUIRED),
    "momentum_limit": (notation.entries, REQUIRED),
    "stored_momentum": (values.positive_or_auto, OPTIONAL),
}


def read_wheels(raw: Any) -> dict[str, Any] | None:
    if not raw:
        return None
    keys = values.table(raw, KEYS)
    for name in ("torque_limit", "momentum_limit"):
        with about(f"{name}:"):
            keys[name] = values.limits(keys[name], len(keys["axes"]))
    return keys


def allocation(keys: Mapping[str, Any]) -> list[list[fmpq]]:
    """Return exactly W S (S' W S)^-1, for the axes S and the squared torque limits W.

    Of all ways to share a torque, it has the least sum of squares of each wheel's torque over its limit.
    """
    axes = [[rational(entry) for entry in values.unit(axis)] for axis in keys["axes"]]
    limits = map(rational, keys["torque_limit"])
    weighted = fmpq_mat([[t * t * entry for entry in axis] for axis, t in zip(axes, limits, strict=True)])
    return (weighted * (fmpq_mat(axes).transpose() * weighted).inv()).tolist()


def _storable(
    shares: Array, torques: Array, momenta: Array, spec: Mapping[str, Any], unknown: Uncertainty
) -> float:
    """Return a total momentum H that the wheels can hold at any rate, and that leaves torque to steer with.

    The wheels hold shares @ (H - J w). H is known only as measured, so its error counts twice.
    """
    inertia, rate_limits = frozen(spec["inertia"]), np.radians(spec["rate_limit_deg_s"])
    signs = np.array(list(product((1, -1), repeat=3)))
    rates = signs * (rate_limits + unknown.rate)
    energy = np.max(np.sum(rates @ inertia * rates, axis=1))
    error = np.linalg.norm(signs * unknown.rate @ inertia, axis=1).max()
    error += unknown.inertia * np.sqrt(energy * np.linalg.eigvalsh(inertia)[-1])
    lengths = np.linalg.norm(shares, axis=1)
    needed = np.abs(rates @ inertia @ shares.T).max(axis=0) + 2 * error * lengths
    # A wheel's torque fades as it fills, over a time that the age of the data sets. Both are rounded up.
    period = 1 / spec["control_rate_hz"]
    age = unknown.latency + spec["synthesis"].get("max_hold", 1.2 * period)
    fading = torques * age * (3 if unknown.latency else 1.1)
    room = (np.minimum(_MOMENTUM_SHARE * momenta, momenta - fading) - needed) / lengths
    if room.min() <= 0:
        wheel, least = room.argmin(), np.maximum(needed / _MOMENTUM_SHARE, needed + fading)
        raise InputError(
            f"wheels: momentum_limit: wheel {wheel + 1} holds {momenta[wheel]:g} N m s, but a turn at the "
            f"rate limits needs {least[wheel]:.3g} with margins; lower rate_limit_deg_s"
        )
    gyroscopic = np.linalg.norm(np.cross(shares, rates[:, None]), axis=2).max(axis=0)
    swing = np.abs(np.linalg.inv(inertia)) @ np.linalg.norm(np.cross(np.eye(3), rate_limits), axis=1)
    nutation = (swing / rate_limits).max() * (2 * unknown.latency + period)
    largest = min(room.min(), (_GYROSCOPIC_SHARE * torques / gyroscopic).min(), _NUTATION_SHARE / nutation)
    return float(Context(prec=3, rounding=ROUND_DOWN).create_decimal(float(largest)))
