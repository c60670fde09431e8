"""The system that a problem's numbers define, in exact arithmetic and SI units."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from flint import fmpq

from dmpc_ros.errors import InputError
from dmpc_ros.problem import polytope, spacecraft
from dmpc_ros.problem.rational import Exact, from_casadi, from_text, rational, ring

# The float nearest pi lies below pi, so a limit in degrees is rounded inward.
_RADIANS_PER_DEGREE = rational(math.pi) / 180


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put `subject` in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject} {error}") from None


class System:
    """xdot = f0(x) + g(x) u + p(x) w, with |x_i| <= state_limits[i], constraints <= 0 and faces u <= 1.

    Polynomials are in the variables (x, u, w). `boundaries`, all <= 0, is the whole state set with
    nothing said twice. `errors` names the groups of states whose final size a certificate bounds.
    The states in `ball`, each over its limit, lie in the unit ball.
    """

    def __init__(self, spec: Mapping[str, Any]) -> None:
        self.constraints: dict[str, Exact] = {}
        self.ball: list[int] = []
        if spec["model"] == "custom":
            self._define_custom(spec)
        else:
            self._define_spacecraft(spec)
        self.n = len(self.state_names)
        states = dict(zip(self.state_names, self.variables, strict=False))
        for number, text in enumerate(spec.get("state_constraints", []), 1):
            with about(f"state_constraints: {text[:80]!r}"):
                constraint = from_text(text, states, inequality=True)
                if constraint(*[0] * len(self.variables)) >= 0:
                    raise InputError("must hold strictly at the origin, where the controller ends")
                if constraint.is_constant():
                    raise InputError("constrains no state")
            self.constraints[f"constraint_{number}"] = constraint
        boxed = self.n if spec["model"] == "custom" else 3  # the ball bounds the MRPs
        limits = zip(self.state_names[:boxed], self.variables, self.state_limits, strict=False)
        self.boundaries = {f"{name}_bound": x * x - limit**2 for name, x, limit in limits} | self.constraints
        self._define_inputs(spec, "input" if spec["model"] == "custom" else "torque")
        inputs = range(self.n, self.n + self.m)
        disturbances = range(self.n + self.m, len(self.variables))
        self.f0 = [f.subs(dict.fromkeys([*inputs, *disturbances], 0)) for f in self.field]
        self.g = [[f.derivative(j) for j in inputs] for f in self.field]
        self.p = [[f.derivative(j) for j in disturbances] for f in self.field]

    def _define_spacecraft(self, spec: Mapping[str, Any]) -> None:
        with_attitude = spec["model"] == "attitude"
        self.state_names: tuple[str, ...] = spacecraft.RATES + (spacecraft.MRPS if with_attitude else ())
        self.m = self.n_w = 3
        context = ring(len(self.state_names) + 6)
        self.variables = list(context.gens())
        inertia = [context.constant(rational(entry)) for row in spec["inertia"] for entry in row]
        self.field = from_casadi(spacecraft.dynamics(with_attitude), self.variables + inertia)
        self.state_limits = [rational(limit) * _RADIANS_PER_DEGREE for limit in spec["rate_limit_deg_s"]]
        self.errors = {"rate": [0, 1, 2]}
        if with_attitude:
            self.errors["attitude"] = self.ball = [3, 4, 5]
            radius = rational(spec["mrp_limit"])
            self.state_limits += [radius] * 3
            self.constraints["mrp_limit"] = sum(s * s for s in self.variables[3:6]) - radius**2

    def _define_custom(self, spec: Mapping[str, Any]) -> None:
        self.state_names = tuple(spec["states"])
        self.m, self.n_w = len(spec["inputs"]), len(spec["disturbances"])
        names = [*spec["states"], *spec["inputs"], *spec["disturbances"]]
        self.variables = list(ring(len(names)).gens())
        self.state_limits = [rational(limit) for limit in spec["state_limits"]]
        self.errors = {name: [i] for i, name in enumerate(self.state_names)}
        self.field = []
        for state, text in zip(self.state_names, spec["dynamics"], strict=True):
            with about(f"dynamics: the derivative of {state}"):
                f = from_text(text, dict(zip(names, self.variables, strict=True)))
                if any(sum(exponents[len(self.state_names) :]) > 1 for exponents in f.monoms()):
                    raise InputError("must be affine in the inputs and disturbances")
                if f(*[0] * len(names)) != 0:
                    raise InputError("must be zero at the origin; shift the equilibrium there")
            self.field.append(f)

    def _define_inputs(self, spec: Mapping[str, Any], word: str) -> None:
        self.input_is_box = f"{word}_limit" in spec
        if self.input_is_box:
            self.faces = [
                [sign / rational(limit) if j == i else fmpq(0) for j in range(self.m)]
                for i, limit in enumerate(spec[f"{word}_limit"])
                for sign in (1, -1)
            ]
        else:
            self.faces = [[rational(entry) for entry in row] for row in spec[f"{word}_polytope"]]
        with about(f"{word}_polytope:"):
            self.vertices = polytope.vertices(self.faces)
        self.input_limits = [max(abs(vertex[i]) for vertex in self.vertices) for i in range(self.m)]
