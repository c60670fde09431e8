"""The cones as the planner sees them: quadratic forms in the quaternion.

The cosine of the angle between a cone's axis and its direction is q' M q. With N = M - cos(limit) I, an
attitude is clear where q' N q < 0. The shortest turn between two clear attitudes p and q with p . q >= 0
passes through their positive combinations, so it is clear exactly when p' N q < sqrt(p' N p q' N q).
"""

from __future__ import annotations

import numpy as np

from dmpc_ros.rotation import Array, conjugate, multiply

_PRODUCT = multiply(np.eye(4)[:, None], np.eye(4)).reshape(16, 4)
_RELATIVE = multiply(conjugate(np.eye(4))[:, None], np.eye(4)).reshape(16, 4)


class Scene:
    """Keeps each body axis further than its limit, in rad, from its world direction."""

    def __init__(self, forms: Array, limits: Array) -> None:
        self.forms, self.limits = forms, limits
        self.shifted = forms - np.cos(np.minimum(limits, np.pi))[:, None, None] * np.eye(4)

    @classmethod
    def of(cls, axes: Array, directions: Array, limits: Array) -> Scene:
        outer = axes[:, :, None] * directions[:, None, :]
        forms = np.zeros((len(axes), 4, 4))
        forms[:, 3, 3] = np.sum(axes * directions, axis=1)
        forms[:, :3, :3] = outer + outer.swapaxes(1, 2) - forms[:, 3:, 3:] * np.eye(3)
        forms[:, :3, 3] = forms[:, 3, :3] = np.cross(axes, directions)
        return cls(forms, limits)

    def __len__(self) -> int:
        return len(self.limits)

    def __getitem__(self, cones: np.ndarray) -> Scene:
        return Scene(self.forms[cones], self.limits[cones])

    def widened(self, margin: Array | float) -> Scene:
        return Scene(self.forms, self.limits + margin)

    def values(self, products: Array) -> Array:
        """Return p' N q for each cone (first axis) and each row of `outer(p, q)`."""
        return self.shifted.reshape(-1, 16) @ products.T

    def room(self, attitudes: Array) -> Array:
        """Return the angle to spare, for each cone on the last axis."""
        cosines = outer(attitudes, attitudes) @ self.forms.reshape(-1, 16).T
        return np.arccos(np.clip(cosines, -1, 1)) - self.limits

    def passes(self, starts: Array, ends: Array) -> np.ndarray:
        """Say, for each cone on the first axis, whether the shortest turns from starts to ends are clear."""
        starts, ends = np.broadcast_arrays(np.atleast_2d(starts), ends)
        between = self.values(outer(starts, ends)) * np.copysign(1, np.sum(starts * ends, axis=-1))
        return between < depth(self.values(outer(starts, starts))) * depth(self.values(outer(ends, ends)))

    def passes_between(self, starts: Array, ends: Array) -> np.ndarray:
        """Say whether the turn from each of (..., m, 4) starts to each of (..., n, 4) ends is clear."""
        left, right = starts[..., None, :, :], ends[..., None, :, :]
        pulled = left @ self.shifted
        first = depth(np.einsum("...i,...i", pulled, left))
        last = depth(np.einsum("...i,...i", right @ self.shifted, right))
        right = right.swapaxes(-1, -2)
        between = (pulled @ right) * np.copysign(1, left @ right)
        return np.all(between < first[..., None] * last[..., None, :], axis=-3)


def depth(values: Array) -> Array:
    """Return sqrt(-q' N q), or NaN, which fails every comparison, where q is not clear."""
    return np.sqrt(np.where(values < 0, -values, np.nan))


def outer(p: Array, q: Array) -> Array:
    """Return the 16 products of two quaternions' components."""
    products = p[..., :, None] * q[..., None, :]
    return products.reshape(*products.shape[:-2], 16)


def turned(attitudes: Array, turns: Array) -> Array:
    """Return the attitudes after these rotation vectors, which are in the body frame."""
    half = np.sqrt(np.sum(turns * turns, axis=-1, keepdims=True)) / 2
    step = np.concatenate([turns * np.sinc(half / np.pi) / 2, np.cos(half)], axis=-1)
    return outer(attitudes, step) @ _PRODUCT


def turns_between(starts: Array, ends: Array) -> Array:
    """Return the rotation vectors of the shortest turns, in the body frame."""
    relative = outer(starts, ends) @ _RELATIVE
    vector, scalar = relative[..., :3], relative[..., 3:]
    length = np.sqrt(np.einsum("...i,...i", vector, vector))[..., None] + 1e-300
    return vector * np.copysign(2 * np.arctan2(length, np.abs(scalar)) / length, scalar)
