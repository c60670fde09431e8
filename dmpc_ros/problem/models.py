"""The three models. Each knows its own keys, the rules between them, and the equations that they define."""

import dataclasses
import keyword
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from flint import fmpq

from dmpc_ros.errors import InputError
from dmpc_ros.problem import spacecraft, values
from dmpc_ros.problem.rational import Exact, from_casadi, from_text, rational, ring
from dmpc_ros.problem.spelling import notation
from dmpc_ros.problem.values import OPTIONAL, REQUIRED, Table, about
from dmpc_ros.problem.vehicle.cones import read_cones
from dmpc_ros.problem.vehicle.uncertainty import read_uncertainty
from dmpc_ros.problem.vehicle.wheels import read_wheels

Spec = Mapping[str, Any]

MAX_NAMES = {"states": 12, "inputs": 6, "disturbances": 6}
# The float nearest pi lies below pi, so a limit in degrees is rounded inward.
_RADIANS_PER_DEGREE = rational(math.pi) / 180


@dataclasses.dataclass
class Equations:
    """xdot = field(x, u, w), with the limits that the model itself sets. See `System`."""

    state_names: tuple[str, ...]
    variables: list[Exact]
    field: list[Exact]
    state_limits: list[fmpq]
    errors: dict[str, list[int]]
    ball: list[int] = dataclasses.field(default_factory=list)
    constraints: dict[str, Exact] = dataclasses.field(default_factory=dict)


class Model(ABC):
    is_spacecraft = has_attitude = False
    rate_states, attitude_states = slice(0, 0), slice(3, 3)
    input_keys: tuple[str, ...]  # a box, a polytope, and any other way to limit the input
    extras: Table  # optional keys, beyond the equations and the limits

    @abstractmethod
    def keys(self, raw: Spec) -> Table:
        """Return the keys of the equations and the states' limits."""

    @abstractmethod
    def sizes(self, raw: Spec) -> tuple[int, int]:
        """Return the numbers of states and inputs."""

    @abstractmethod
    def check(self, spec: Spec) -> None:
        """Check the rules that tie one of the model's keys to another."""

    @abstractmethod
    def equations(self, spec: Spec) -> Equations: ...

    @abstractmethod
    def lacks(self, key: str) -> str:
        """Say why a key of a richer model has no meaning here."""

    def in_effect(self, spec: Spec) -> Spec:
        """Return the keys as the equations take them."""
        return spec


class Rate(Model):
    """A rigid body's three rates."""

    is_spacecraft = True
    rate_states = slice(0, 3)
    state_names: tuple[str, ...] = spacecraft.RATES
    input_keys = ("torque_limit", "torque_polytope", "wheels")

    def __init__(self) -> None:
        axes = {f"{axis}{end}": axis for axis in spacecraft.AXES for end in ("", "_axis")}
        self.extras = {
            "wheels": (read_wheels, OPTIONAL),
            "planar": (partial(values.choice, options=axes | {"false": None}, listed="x, y, z"), OPTIONAL),
            "uncertainty": (read_uncertainty, OPTIONAL),
            "observer": (lambda value: values.boolean(value) or None, OPTIONAL),
        }

    def keys(self, raw: Spec) -> Table:
        return {
            "inertia": (_inertia, REQUIRED),
            "rate_limit_deg_s": (partial(values.limits, n=3), REQUIRED),
        }

    def sizes(self, raw: Spec) -> tuple[int, int]:
        return len(self.state_names), 3

    def check(self, spec: Spec) -> None:
        for key in ("wheels", "torque_polytope"):
            if "planar" in spec and key in spec:
                raise InputError(f"{key}: needs three axes, but planar leaves one; give torque_limit instead")

    def lacks(self, key: str) -> str:
        return "the rate model has no attitude; remove it, or use model: attitude"

    def in_effect(self, spec: Spec) -> Spec:
        """Give a planar vehicle the figures of its one axis on all three."""
        if "planar" not in spec:
            return spec
        axis, errors = spacecraft.AXES.index(spec["planar"]), dict(spec.get("uncertainty", {}))
        if "rate_deg_s" in errors:
            errors["rate_deg_s"] = [errors["rate_deg_s"][axis]] * 3
        return {
            **spec,
            **{key: [spec[key][axis]] * 3 for key in ("torque_limit", "rate_limit_deg_s")},
            "inertia": (np.eye(3) * spec["inertia"][axis][axis]).tolist(),
            "uncertainty": errors,
        }

    def equations(self, spec: Spec) -> Equations:
        context = ring(len(self.state_names) + 6)
        variables = list(context.gens())
        inertia = [context.constant(rational(entry)) for row in spec["inertia"] for entry in row]
        return Equations(
            self.state_names,
            variables,
            from_casadi(spacecraft.dynamics(self.has_attitude), variables + inertia),
            [rational(limit) * _RADIANS_PER_DEGREE for limit in spec["rate_limit_deg_s"]],
            {"rate": [0, 1, 2]},
        )


class Attitude(Rate):
    """The rates, then the MRPs of the attitude error."""

    has_attitude = True
    attitude_states = slice(3, 6)
    state_names = spacecraft.RATES + spacecraft.MRPS

    def __init__(self) -> None:
        super().__init__()
        self.extras |= {"target_rate_limit_deg_s": (values.bound, OPTIONAL), "cones": (read_cones, OPTIONAL)}

    def keys(self, raw: Spec) -> Table:
        return super().keys(raw) | {"mrp_limit": (values.positive, 1)}

    def equations(self, spec: Spec) -> Equations:
        equations, radius = super().equations(spec), rational(spec["mrp_limit"])
        equations.errors["attitude"] = equations.ball = [3, 4, 5]
        equations.state_limits += [radius] * 3
        equations.constraints["mrp_limit"] = sum(s * s for s in equations.variables[3:6]) - radius**2
        return equations


class Custom(Model):
    """Any polynomial system that is affine in its inputs and disturbances."""

    input_keys = ("input_limit", "input_polytope")

    def __init__(self) -> None:
        self.extras = {}
        self._names: Table = {key: (partial(_names, most=most), REQUIRED) for key, most in MAX_NAMES.items()}

    def keys(self, raw: Spec) -> Table:
        return self._names | {
            "dynamics": (values.texts, REQUIRED),
            "state_limits": (partial(values.limits, n=self.sizes(raw)[0]), REQUIRED),
        }

    def sizes(self, raw: Spec) -> tuple[int, int]:
        names = values.table({key: raw[key] for key in MAX_NAMES if key in raw}, self._names)
        return len(names["states"]), len(names["inputs"])

    def check(self, spec: Spec) -> None:
        names = [name for key in MAX_NAMES for name in spec[key]]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"the name {name} is used twice among states, inputs and disturbances")
        if len(spec["dynamics"]) != len(spec["states"]):
            raise InputError(f"dynamics: needs one derivative for each of {len(spec['states'])} states")

    def lacks(self, key: str) -> str:
        return "belongs to a spacecraft, not to a custom system; remove it"

    def equations(self, spec: Spec) -> Equations:
        states = tuple(spec["states"])
        names = [name for key in MAX_NAMES for name in spec[key]]
        variables, derivatives = list(ring(len(names)).gens()), []
        for state, text in zip(states, spec["dynamics"], strict=True):
            with about(f"dynamics: the derivative of {state}"):
                f = from_text(text, dict(zip(names, variables, strict=True)))
                if any(sum(exponents[len(states) :]) > 1 for exponents in f.monoms()):
                    raise InputError("must be affine in the inputs and disturbances")
                if f(*[0] * len(names)) != 0:
                    raise InputError("must be zero at the origin; shift the equilibrium there")
            derivatives.append(f)
        limits = [rational(limit) for limit in spec["state_limits"]]
        return Equations(states, variables, derivatives, limits, {name: [i] for i, name in enumerate(states)})


def _inertia(value: Any) -> values.Matrix:
    entries = notation.entries(value)
    if len(entries) == 6:
        raise InputError(
            "has 6 values, whose order differs from tool to tool; name them, as in {ixx: 31, iyy: 77, "
            "izz: 78, ixy: 0.1, ixz: 0, iyz: 0}, or give the 3x3 matrix. If they are three values with "
            "decimal commas, write 0.5"
        )
    return values.definite_matrix(entries, 3)


def _names(value: Any, most: int) -> list[str]:
    names = values.texts(value)
    if not 1 <= len(names) <= most:
        raise InputError(f"must list 1 to {most} names, not {len(names)}")
    for name in names:
        if not (name.isascii() and name.isidentifier()) or keyword.iskeyword(name):
            raise InputError(f"has {values.show(name)}; a name is letters, digits and _")
    return names


MODELS: dict[str, Model] = {"attitude": Attitude(), "rate": Rate(), "custom": Custom()}
