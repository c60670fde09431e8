"""A certificate as its users see it: functions of the state in SI units."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.certificate import codec
from dmpc_ros.certificate.content import Content
from dmpc_ros.errors import InputError
from dmpc_ros.files import PathLike, read_text, write_atomic
from dmpc_ros.polynomial import Array, Polynomial, dot
from dmpc_ros.problem import Problem
from dmpc_ros.problem.values import about

_COVERAGE_SAMPLES = 200_000


class Certificate:
    """Robust barrier functions, an ISS Lyapunov function V and a feedback kappa, with their proof.

    The certified set is h(x) <= 0, where h is the largest of `barriers`. With one, the controller solves

        min u'Ru + grad V g u   subject to   H u <= rho,   grad h (f0 + g u) + delta + nu <= -a h,

    with R = input_weights, rho = input_fraction, nu = hold_margin and a = barrier_gain, and kappa(x) is
    feasible for that. With `faces` there is a row for each barrier, and the cost and kappa are net of the
    gyroscopic torque. Holding a Certificate proves nothing: `dmpc_ros.verify` does.
    """

    def __init__(self, problem: Problem, content: Content) -> None:
        self.problem = problem
        self.content = content
        self.faces, self.tracking = content.faces, content.tracking
        self.h = content.h.scaled(1 / problem.state_limits)
        self.barriers = tuple(h.scaled(1 / problem.state_limits) for h in content.barriers)
        regulated = self._regulated = content.regulated(problem)
        inverse = 1 / regulated.state_limits
        self.V: Polynomial = content.V.scaled(inverse) * (content.cost_scale * content.time_scale)
        self.kappa: tuple[Polynomial, ...] = tuple(
            law.scaled(inverse) * limit
            for law, limit in zip(content.kappa, regulated.input_limits, strict=True)
        )
        self.barrier_gain = content.barrier_gain
        self.hold_margin = content.hold_margin
        self.max_hold = content.max_hold
        self.input_fraction = content.input_fraction
        self.max_age = problem.uncertainty.latency + content.max_hold
        self.input_weights = regulated.input_weights * content.input_weight_factor
        if content.faces:
            moments, inertia = np.diagonal(regulated.inertia), np.asarray(problem.inertia)  # type: ignore[arg-type]
            weights = self.input_weights * np.outer(moments, moments)
            self.kappa = tuple(dot(row / moments, self.kappa) for row in inertia)
            self.input_weights = np.linalg.inv(inertia) @ weights @ np.linalg.inv(inertia)

    def barrier(self, x: ArrayLike) -> Array:
        """Return h for states (..., n): -1 at the origin, and <= 0 in the certified set."""
        return self.h(x)

    def barrier_gradient(self, x: ArrayLike) -> Array:
        return self.h.gradient(x)

    def value(self, x: ArrayLike) -> Array:
        """Return V for states (..., n)."""
        return self.V(x)

    def feedback(self, x: ArrayLike) -> Array:
        """Return an input that is feasible for the QP, of shape (..., m). Wheels are taken to be at rest."""
        torque = np.stack([law(x) for law in self.kappa], axis=-1)
        if self.faces:
            rate = np.asarray(x, dtype=float)[..., :3]
            torque += np.cross(rate, rate @ self.problem.inertia)
        return torque

    def stiffened(self, acceleration: Any) -> Any:
        """Return the acceleration that the QP is centred on, from the one that minimises its cost, in CasADi.

        Weights that suit a slew are too soft for a hold. So they are lowered near the target, by a factor
        that adds no more torque than the disturbance has. V then falls at least as fast as is proved.
        """
        if not self.faces or self.faces.stiffness == 1:
            return acceleration
        torque = casadi.norm_2(casadi.sparsify(casadi.DM(self.problem.inertia)) @ acceleration)
        bound = self._regulated.disturbance_bound
        return acceleration * (1 + bound / casadi.fmax(torque, bound / (self.faces.stiffness - 1)))

    def error_bounds(self) -> dict[str, float]:
        """Return the bound on each error's final norm, under the largest disturbance, in SI units.

        The errors are "rate" and "attitude" (the MRP) for a spacecraft, and each state otherwise. The
        bounds shrink in proportion to the disturbance. They are for the QP applied continuously.
        """
        problem, content = self._regulated, self.content
        square = problem.n_disturbances if math.isinf(problem.disturbance_norm) else 1
        level = content.final_value * square if problem.disturbance_bound else 0.0
        return {
            name: math.sqrt(level / content.error_gains[name]) * float(problem.state_limits[states].max())
            for name, states in problem.system.errors.items()
        }

    @cached_property
    def coverage(self) -> float:
        """The share of the state set that is certified, from seeded uniform samples (within about 0.3%)."""
        limits = self.problem.state_limits
        x = np.random.default_rng(0).uniform(-limits, limits, (_COVERAGE_SAMPLES, len(limits)))
        return float(np.mean(self.h(x[self.problem.contains(x)]) <= 0))

    def sample_states(self, count: int, rng: np.random.Generator, at_rest: bool = False) -> Array:
        """Return states (count, n) uniform in the certified set; `at_rest` sets a spacecraft's rates to 0."""
        limits = self.problem.state_limits.copy()
        if at_rest:
            limits[self.problem.rate_states] = 0
        found = np.empty((0, len(limits)))
        misses = 0
        while len(found) < count:
            x = rng.uniform(-limits, limits, (min(16 << misses, 1 << 16) + 2 * count, len(limits)))
            inside = x[(self.h(x) <= 0) & self.problem.contains(x)]
            found = np.vstack([found, inside])
            misses += not len(inside)
            if misses > 200 + count:
                raise InputError("the certified set is too small to draw states from; give the initial state")
        return found[:count]

    def to_text(self) -> str:
        """Return the ROS 2 parameter file. Every float reads back exactly."""
        return self._text

    @cached_property
    def _text(self) -> str:
        return codec.to_text(self.problem, self.content)

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the file as `save` writes it."""
        return hashlib.sha256(self.to_text().encode()).hexdigest()

    def save(self, path: PathLike) -> None:
        write_atomic(path, self.to_text())

    @classmethod
    def from_text(cls, text: str, source: object = "certificate") -> Certificate:
        with about(f"{source}:"):
            return cls(*codec.from_tree(codec.parse(text)))

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any], source: object = "parameters") -> Certificate:
        """Read the `certificate.*` parameters of a node that was given the file with --params-file."""
        with about(f"{source}:"):
            return cls(*codec.from_tree(codec.nest(parameters)))


def load_certificate(path: PathLike) -> Certificate:
    """Read a certificate file. This checks its form; `verify` checks its proof."""
    return Certificate.from_text(read_text(path, codec.MAX_BYTES), path)
