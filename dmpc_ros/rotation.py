"""Conversions among quaternions, modified Rodrigues parameters (MRPs) and Euler angles.

Quaternions are (x, y, z, w), of unit length, and turn body vectors into world vectors. An MRP is
axis * tan(angle / 4). Euler angles are roll, pitch and yaw in radians, R = Rz(yaw) Ry(pitch) Rx(roll).
Every function takes batches: the last axis holds the components.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def _components(array: ArrayLike) -> Array:
    return np.moveaxis(np.asarray(array, dtype=float), -1, 0)


def quaternion_from_mrp(mrp: ArrayLike) -> Array:
    mrp = np.asarray(mrp, dtype=float)
    square = np.sum(mrp * mrp, axis=-1, keepdims=True)
    return np.concatenate([2 * mrp, 1 - square], axis=-1) / (1 + square)


def mrp_from_quaternion(quaternion: ArrayLike) -> Array:
    """Return the MRP of the short way round. q and -q give the same one, at 180 degrees too."""
    q = np.asarray(quaternion, dtype=float)
    lead = q[..., 3:]
    for axis in range(3):
        lead = np.where(lead == 0, q[..., axis : axis + 1], lead)
    return np.sign(lead) * q[..., :3] / (1 + np.abs(q[..., 3:]))


def multiply(p: ArrayLike, q: ArrayLike) -> Array:
    """Return the Hamilton product: the rotation q, then p."""
    px, py, pz, pw = _components(p)
    qx, qy, qz, qw = _components(q)
    return np.stack(
        [
            pw * qx + px * qw + py * qz - pz * qy,
            pw * qy + py * qw + pz * qx - px * qz,
            pw * qz + pz * qw + px * qy - py * qx,
            pw * qw - px * qx - py * qy - pz * qz,
        ],
        axis=-1,
    )


def conjugate(quaternion: ArrayLike) -> Array:
    return np.asarray(quaternion, dtype=float) * [-1, -1, -1, 1]


def rotate(quaternion: ArrayLike, vector: ArrayLike) -> Array:
    """Return a body vector in the world frame."""
    q, v = np.asarray(quaternion, dtype=float), np.asarray(vector, dtype=float)
    twice = 2 * np.cross(q[..., :3], v)
    return v + q[..., 3:] * twice + np.cross(q[..., :3], twice)


def error_mrp(attitude: ArrayLike, target: ArrayLike) -> Array:
    """Return the MRP of the body relative to the target."""
    return mrp_from_quaternion(multiply(conjugate(target), attitude))


def angle_from_mrp(mrp: ArrayLike) -> Array:
    return 4 * np.arctan(np.linalg.norm(np.asarray(mrp, dtype=float), axis=-1))


def euler_from_mrp(mrp: ArrayLike) -> Array:
    x, y, z, w = _components(quaternion_from_mrp(mrp))
    roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    pitch = np.arcsin(np.clip(2 * (w * y - z * x), -1, 1))
    yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return np.stack([roll, pitch, yaw], axis=-1)


def quaternion_from_euler(angles: ArrayLike) -> Array:
    half = np.asarray(angles, dtype=float)[..., None] / 2
    turns = np.concatenate([np.sin(half) * np.eye(3), np.cos(half)], axis=-1)
    return multiply(turns[..., 2, :], multiply(turns[..., 1, :], turns[..., 0, :]))
