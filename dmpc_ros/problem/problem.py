"""A control problem, as floating-point arrays and CasADi functions."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.polynomial import Array, Polynomial
from dmpc_ros.problem.models import MODELS
from dmpc_ros.problem.rational import rounded
from dmpc_ros.problem.schema import normalize
from dmpc_ros.problem.spacecraft import AXES
from dmpc_ros.problem.spelling.slips import likely_slips, without_dust
from dmpc_ros.problem.system import System
from dmpc_ros.problem.values import frozen, warn
from dmpc_ros.problem.vehicle.cones import Cone, as_mapping
from dmpc_ros.problem.vehicle.uncertainty import Uncertainty
from dmpc_ros.problem.vehicle.wheels import Wheels


def _flat(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _flat(entry) for key, entry in value.items()}
    return np.ravel(value).tolist() if isinstance(value, list) else value


class Problem:
    """Steer xdot = f0(x) + g(x) u + p(x) w to the origin at the least cost x'Qx + u'Ru.

    The limits are |x_i| <= state_limits[i], every one of `constraints` <= 0, and input_matrix u <= 1,
    for any w whose `disturbance_norm` is at most `disturbance_bound`. Everything is in SI units.
    `keys` are those of a problem file. Use `replace` to change one.

    A weight that is not given is 1 / limit^2. A planar problem is that of a body with the inertia, limits
    and rate error of `planar_axis` on all three axes. `dynamics` leave out the wheels' momentum.
    """

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self._define(keys, None)

    @classmethod
    def from_parameters(cls, keys: Mapping[str, Any]) -> Problem:
        """Return a stored problem exactly as it was proved: nothing is cleaned, and no warning repeats."""
        return cls.__new__(cls)._define(keys, ())

    def _define(self, keys: Mapping[str, Any], typed: Collection[str] | None) -> Problem:
        """Clean, and warn of, the keys in `typed` alone; None is all."""
        self._spec = normalize(keys)
        typed = list(self._spec) if typed is None else typed
        self._spec = without_dust(self._spec, typed)
        model = MODELS[self._spec["model"]]
        spec = model.in_effect(self._spec)
        system = self.system = System(model, spec)
        self.model: str = spec["model"]
        self.rate_states, self.attitude_states = model.rate_states, model.attitude_states
        self.is_spacecraft, self.has_attitude = model.is_spacecraft, model.has_attitude
        self.state_names = system.state_names
        self.n_states, self.n_inputs, self.n_disturbances = system.n, system.m, system.n_w
        self.state_limits = frozen(system.state_limits)
        self.constraints: dict[str, Polynomial] = {
            name: rounded(constraint, system.n) for name, constraint in system.constraints.items()
        }
        self.input_is_box = system.input_is_box
        self.input_matrix = frozen(system.faces)
        self.input_limits = frozen(system.input_limits)
        self.input_vertices = frozen(system.vertices)
        self.disturbance_bound: float = spec["disturbance_bound"]
        self.disturbance_norm: float = spec["disturbance_norm"]
        self.has_weights = "state_weights" in spec or "input_weights" in spec
        self.state_weights = frozen(spec.get("state_weights", np.diag(self.state_limits**-2)))
        self.input_weights = frozen(spec.get("input_weights", np.diag(self.input_limits**-2)))
        self.control_rate_hz: float = spec["control_rate_hz"]
        self.period = 1 / self.control_rate_hz
        self.inertia = frozen(spec["inertia"]) if "inertia" in spec else None
        self.mrp_limit: float | None = spec.get("mrp_limit")
        self.uncertainty = Uncertainty.from_keys(spec.get("uncertainty", {}))
        self.observer: bool = spec.get("observer", False)
        self.target_rate_limit = math.radians(spec.get("target_rate_limit_deg_s", 0))
        self.planar_axis = AXES.index(spec["planar"]) if "planar" in spec else None
        # The axes about which the body turns, and so the components in which a disturbance can act.
        self.free_axes = [i for i in range(system.n_w) if self.planar_axis in (None, i)]
        self.free_mask = frozen(np.isin(range(system.n_w), self.free_axes))  # 1 for each of them, else 0
        self.wheels = Wheels.from_keys(spec, self.uncertainty) if "wheels" in spec else None
        self.cones = tuple(Cone.from_keys(cone) for cone in spec.get("cones", []))
        for key, doubt in likely_slips(self):
            if key in typed:
                warn(f"{key}: {doubt}")
        return self

    @property
    def synthesis(self) -> dict[str, Any]:
        """The synthesis settings; one that is left to `auto` is absent, except the solver."""
        return dict(self._spec["synthesis"])

    @property
    def has_fixed_frame_constraints(self) -> bool:
        """Whether a constraint of the user's names the attitude, so that the target cannot move."""
        own = [c for name, c in self.constraints.items() if name != "mrp_limit"]
        return any(c.exponents[:, self.attitude_states].any() for c in own)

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

    def to_parameters(self) -> dict[str, Any]:
        """Return the same keys as ROS parameters can hold them: mappings, scalars and flat lists."""
        keys = self.to_dict()
        if "cones" in keys:
            keys["cones"] = as_mapping(keys["cones"])
        if "planar" in keys:
            keys["planar"] += "_axis"  # ROS reads a bare y as true
        if math.isinf(self.disturbance_norm):
            keys["disturbance_norm"] = "infinity"
        return {key: _flat(value) for key, value in keys.items()}

    def replace(self, **keys: Any) -> Problem:
        """Return a copy with some problem-file keys changed; None removes a key."""
        merged = {key: value for key, value in (self._spec | keys).items() if value is not None}
        return Problem.__new__(Problem)._define(merged, keys)

    @cached_property
    def _clean(self) -> dict[str, Any]:
        """A stored problem equals the file that it came from, even if that was not cleaned then."""
        return without_dust(self._spec, self._spec)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._clean == other._clean

    def __hash__(self) -> int:
        return hash(repr(self._clean))

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem.from_parameters, (self._spec,)

    def __repr__(self) -> str:
        return f"Problem({self._spec!r})"
