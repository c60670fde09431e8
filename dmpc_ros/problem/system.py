"""The system that a problem's numbers define, in exact arithmetic and SI units."""

from flint import fmpq

from dmpc_ros.errors import InputError
from dmpc_ros.problem import polytope
from dmpc_ros.problem.models import Model, Spec
from dmpc_ros.problem.rational import Exact, from_text, rational
from dmpc_ros.problem.values import about
from dmpc_ros.problem.vehicle import wheels

__all__ = ["System", "about"]


class System:
    """xdot = f0(x) + g(x) u + p(x) w, with |x_i| <= state_limits[i], constraints <= 0 and faces u <= 1.

    Polynomials are in the variables (x, u, w). `boundaries`, all <= 0, is the whole state set with
    nothing said twice. `errors` names the groups of states whose final size a certificate bounds.
    The states in `ball`, each over its limit, lie in the unit ball. With wheels, `allocation` shares u
    among them, and the faces are their torque limits. A box has its faces in the order +u_1, -u_1, +u_2, ...
    """

    def __init__(self, model: Model, spec: Spec) -> None:
        equations = model.equations(spec)
        self.state_names, self.variables = equations.state_names, equations.variables
        self.field, self.state_limits = equations.field, equations.state_limits
        self.errors, self.ball = equations.errors, equations.ball
        self.n, self.m = model.sizes(spec)
        self.n_w = len(self.variables) - self.n - self.m
        self.constraints = equations.constraints | {
            f"constraint_{number}": self._constraint(text)
            for number, text in enumerate(spec.get("state_constraints", []), 1)
        }
        self.boundaries = {
            f"{name}_bound": self.variables[i] ** 2 - self.state_limits[i] ** 2
            for i, name in enumerate(self.state_names)
            if i not in self.ball
        } | self.constraints
        self._define_inputs(spec, *model.input_keys[:2])
        inputs = range(self.n, self.n + self.m)
        disturbances = range(self.n + self.m, len(self.variables))
        self.f0 = [f.subs(dict.fromkeys([*inputs, *disturbances], 0)) for f in self.field]
        self.g = [[f.derivative(j) for j in inputs] for f in self.field]
        self.p = [[f.derivative(j) for j in disturbances] for f in self.field]

    def _constraint(self, text: str) -> Exact:
        with about(f"state_constraints: {text[:80]!r}"):
            states = dict(zip(self.state_names, self.variables, strict=False))
            constraint = from_text(text, states, inequality=True)
            if constraint(*[0] * len(self.variables)) >= 0:
                raise InputError("must hold strictly at the origin, where the controller ends")
            if constraint.is_constant():
                raise InputError("constrains no state")
        return constraint

    def _define_inputs(self, spec: Spec, box_key: str, polytope_key: str) -> None:
        self.allocation = wheels.allocation(spec["wheels"]) if "wheels" in spec else None
        box = [rational(limit) for limit in spec.get(box_key, [])]
        rows = []
        if self.allocation:
            limits = map(rational, spec["wheels"]["torque_limit"])
            rows = [[share / t for share in row] for row, t in zip(self.allocation, limits, strict=True)]
            if all(row.count(fmpq(0)) == 2 for row in rows):  # every wheel is on a body axis
                box = [1 / max(abs(row[i]) for row in rows) for i in range(3)]
        if box:
            rows = [[1 / limit if j == i else fmpq(0) for j in range(self.m)] for i, limit in enumerate(box)]
        self.input_is_box = bool(box)
        mirrored = dict.fromkeys(tuple(sign * entry for entry in row) for row in rows for sign in (1, -1))
        self.faces = [list(face) for face in mirrored] or [
            list(map(rational, row)) for row in spec[polytope_key]
        ]
        with about(f"{polytope_key}:"):
            self.vertices = polytope.vertices(self.faces)
        self.input_limits = [max(abs(vertex[i]) for vertex in self.vertices) for i in range(self.m)]
