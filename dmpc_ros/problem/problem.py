"""A control problem, as floating-point arrays and CasADi functions."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.polynomial import Array, Polynomial
from dmpc_ros.problem.rational import rounded
from dmpc_ros.problem.schema import normalize
from dmpc_ros.problem.system import System


def _frozen(values: Any) -> Array:
    array = np.array(values, dtype=object).astype(float)
    array.flags.writeable = False
    return array


class Problem:
    """Steer xdot = f0(x) + g(x) u + p(x) w to the origin at the least cost x'Qx + u'Ru.

    The limits are |x_i| <= state_limits[i], every one of `constraints` <= 0, and input_matrix u <= 1,
    for any w whose `disturbance_norm` is at most `disturbance_bound`. Everything is in SI units.
    `keys` are those of a problem file. Use `replace` to change one.
    """

    def __init__(self, keys: Mapping[str, Any]) -> None:
        spec = self._spec = normalize(keys)
        system = self.system = System(spec)
        self.model: str = spec["model"]
        self.is_spacecraft, self.has_attitude = self.model != "custom", self.model == "attitude"
        self.rate_states = slice(0, 3 * self.is_spacecraft)
        self.attitude_states = slice(3, 3 + 3 * self.has_attitude)
        self.state_names = system.state_names
        self.n_states, self.n_inputs, self.n_disturbances = system.n, system.m, system.n_w
        self.state_limits = _frozen(system.state_limits)
        self.constraints: dict[str, Polynomial] = {
            name: rounded(constraint, system.n) for name, constraint in system.constraints.items()
        }
        self.input_is_box = system.input_is_box
        self.input_matrix = _frozen(system.faces)
        self.input_limits = _frozen(system.input_limits)
        self.input_vertices = _frozen(system.vertices)
        self.disturbance_bound: float = spec["disturbance_bound"]
        self.disturbance_norm: float = spec["disturbance_norm"]
        self.state_weights = _frozen(spec["state_weights"])
        self.input_weights = _frozen(spec["input_weights"])
        self.control_rate_hz: float = spec["control_rate_hz"]
        self.period = 1 / self.control_rate_hz
        self.inertia = _frozen(spec["inertia"]) if "inertia" in spec else None
        self.mrp_limit: float | None = spec.get("mrp_limit")

    @property
    def synthesis(self) -> dict[str, Any]:
        """The synthesis settings; one that is left to `auto` is absent, except the solver."""
        return dict(self._spec["synthesis"])

    @property
    def has_fixed_frame_constraints(self) -> bool:
        """Whether a constraint of the user's names the attitude, so that the target cannot move."""
        own = [c for name, c in self.constraints.items() if name != "mrp_limit"]
        return self.model == "attitude" and any(c.exponents[:, 3:].any() for c in own)

    @cached_property
    def affine_terms(self) -> ca.Function:
        """x -> f0(x), g(x), p(x)."""
        x = ca.SX.sym("x", self.n_states)
        terms = [
            ca.SX(ca.blockcat([[rounded(entry, self.n_states).expression(x) for entry in row] for row in m]))
            for m in ([[f] for f in self.system.f0], self.system.g, self.system.p)
        ]
        return ca.Function("affine_terms", [x], ca.cse(terms), ["x"], ["f0", "g", "p"])

    @cached_property
    def dynamics(self) -> ca.Function:
        """(x, u, w) -> xdot."""
        x, u = ca.SX.sym("x", self.n_states), ca.SX.sym("u", self.n_inputs)
        w = ca.SX.sym("w", self.n_disturbances)
        f0, g, p = self.affine_terms(x)
        return ca.Function("dynamics", [x, u, w], [f0 + g @ u + p @ w], ["x", "u", "w"], ["xdot"])

    def stage_cost(self, x: ArrayLike, u: ArrayLike) -> Array:
        """Return x'Qx + u'Ru for states (..., n) and inputs (..., m)."""
        x, u = np.asarray(x, dtype=float), np.asarray(u, dtype=float)
        return np.sum(x @ self.state_weights * x, axis=-1) + np.sum(u @ self.input_weights * u, axis=-1)

    def contains(self, x: ArrayLike) -> Any:
        """Return whether states (..., n) meet every state limit and constraint."""
        inside = (np.abs(x) <= self.state_limits).all(axis=-1)
        for constraint in self.constraints.values():
            inside &= constraint(x) <= 0
        return inside

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of a problem file that gives this problem."""
        return copy.deepcopy(self._spec)

    def replace(self, **keys: Any) -> Problem:
        """Return a copy with some problem-file keys changed; None removes a key."""
        return Problem({key: value for key, value in (self._spec | keys).items() if value is not None})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._spec == other._spec

    def __hash__(self) -> int:
        return hash(repr(self._spec))

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self._spec,)

    def __repr__(self) -> str:
        return f"Problem({self._spec!r})"
