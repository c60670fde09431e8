"""Rebuild every polynomial condition from the problem's own numbers, in rational arithmetic."""

import math
from collections.abc import Sequence
from typing import Any

from flint import fmpq

from dmpc_ros.certificate.content import Content
from dmpc_ros.certificate.gram import Claim, root_above
from dmpc_ros.polynomial import Polynomial
from dmpc_ros.problem import Problem
from dmpc_ros.problem.rational import Exact, rational, ring

_STRICT = fmpq(1, 10**9)  # h >= this outside a limit, so h <= 0 lies strictly inside it
_SHELL = fmpq(63, 64)  # the switch is proved for squared lengths from this share of the largest


def _dot(left: Sequence[Any], right: Sequence[Any]) -> Any:
    return sum(a * b for a, b in zip(left, right, strict=True))


class ExactModel:
    """The scaled system and the certificate's functions, as polynomials in (z, d, v, e).

    z is the state, v the held input, and d and e are disturbances, which are absent if the bound is 0.
    With faces, the system is their regulator without its gyroscopic torque, which the controller cancels.
    """

    def __init__(self, problem: Problem, content: Content) -> None:
        problem = content.regulated(problem)
        self.problem, self.content, self.system = problem, content, problem.system
        n, m = problem.n_states, problem.n_inputs
        k = problem.n_disturbances if problem.disturbance_bound else 0
        self.ring = ring(n + m + 2 * k)
        names = list(self.ring.gens())
        self.z, self.d, self.v, self.e = (
            names[:n],
            names[n : n + k],
            names[n + k : n + k + m],
            names[n + k + m :],
        )
        self.zero = self.ring.constant(0)
        self.x = [limit * z for limit, z in zip(self.system.state_limits, self.z, strict=True)]
        self.time, self.cost = rational(content.time_scale), rational(content.cost_scale)
        self.V, self._field = self._exact(content.V), list(self.system.field)
        if content.faces:
            self._field[:3] = [f - free for f, free in zip(self._field[:3], self.system.f0)]
            mrps = self.z[problem.attitude_states]
            self.domain = [1 - z**2 for z in self.z[:3]] + ([1 - _dot(mrps, mrps)] if mrps else [])
        else:
            self.domain = [-self._exact(content.barriers[0])]
        self.kappa = self.in_si([self._exact(law) for law in content.kappa])

    def _exact(self, polynomial: Polynomial) -> Exact:
        terms = zip(
            polynomial.extended(self.ring.nvars()).exponents.tolist(), polynomial.coefficients, strict=True
        )
        return self.ring.from_dict({tuple(powers): rational(c) for powers, c in terms})

    def _at(self, polynomial: Exact, u: Sequence[Exact] = (), w: Sequence[Exact] = ()) -> Exact:
        """Substitute into a polynomial of the system's, which is in (x, u, w)."""
        u, w = u or [self.zero] * self.system.m, w or [self.zero] * self.system.n_w
        return polynomial.compose(*self.x, *u, *w, ctx=self.ring)

    def in_si(self, v: Sequence[Exact]) -> list[Exact]:
        return [limit * entry for limit, entry in zip(self.system.input_limits, v, strict=True)]

    def field(self, u: Sequence[Exact], d: Sequence[Exact]) -> list[Exact]:
        """Return dz/dt, in scaled time, for an input in SI units and a scaled disturbance."""
        w = [rational(self.problem.disturbance_bound) * entry for entry in d]
        pairs = zip(self._field, self.system.state_limits, strict=True)
        return [self._at(f, u, w) * self.time / limit for f, limit in pairs]

    def rate(self, function: Exact, u: Sequence[Exact], d: Sequence[Exact]) -> Exact:
        return _dot([function.derivative(i) for i in range(len(self.z))], self.field(u, d))

    def _weighted(self, weights: Any, vector: Sequence[Exact]) -> Exact:
        return _dot(vector, [_dot([rational(entry) for entry in row], vector) for row in weights]) / self.cost

    def input_cost(self, u: Sequence[Exact]) -> Exact:
        return self._weighted(self.problem.input_weights, u) * rational(self.content.input_weight_factor)

    def _ball(self, d: Sequence[Exact]) -> list[Exact]:
        """Return a region that holds every disturbance. The 2-norm's ball holds the 1-norm's."""
        if math.isinf(self.problem.disturbance_norm) or not d:
            return [1 - entry**2 for entry in d]
        return [1 - _dot(d, d)]

    def _comparison(self, name: str, vector: Sequence[Exact]) -> Exact:
        square = _dot(vector, vector)
        return sum(rational(c) * square ** (i + 1) for i, c in enumerate(self.content.comparison[name]))

    def claims(self) -> dict[str, Claim]:
        return (
            self._stability() | self._shadow() if self.content.faces else self._safety() | self._stability()
        )

    def _shadow(self) -> dict[str, Claim]:
        """V falls where the MRPs, on their way out of its domain, switch to the shadow set."""
        if not self.problem.has_attitude:
            return {}
        mrps, reach = self.z[3:], self.system.state_limits[3]
        switched = self.V.compose(*self.z[:3], *(-s / reach**2 for s in mrps), *self.ring.gens()[6:])
        outward = _dot(self.x[:3], mrps) / max(self.system.state_limits[:3])
        region = [*self.domain, _dot(mrps, mrps) - _SHELL, outward]
        return {"shadow": Claim("V falls at the switch", self.V - switched, region)}

    def _safety(self) -> dict[str, Claim]:
        content, system, h = self.content, self.system, -self.domain[0]
        a, nu = rational(content.barrier_gain) * self.time, rational(content.hold_margin) * self.time
        rho, theta = rational(content.input_fraction), rational(content.cancellation)
        claims = {}
        for name, boundary in system.boundaries.items():
            outside = self._at(boundary) / -boundary(*[0] * len(system.variables))
            claims[f"state_{name}"] = Claim("the set is inside it", h - _STRICT, [outside], in_unit_box=False)
        for number, face in enumerate(system.faces, 1):
            largest = math.isinf(self.problem.disturbance_norm)
            size = sum(map(abs, face)) if largest else root_above(_dot(face, face))
            reserve = theta * rational(self.problem.disturbance_bound) * size
            claims[f"input_{number}"] = Claim("kappa keeps it", rho - reserve - _dot(face, self.kappa), [-h])
        hdot = self.rate(h, self.kappa, [(1 + theta) * entry for entry in self.d])
        claims["barrier"] = Claim("the QP is feasible", -a * h - nu - hdot, [-h, *self._ball(self.d)])
        if content.max_hold:
            u = self.in_si([rho * entry for entry in self.v])
            curvature = self.rate(self.rate(h, u, self.d), u, self.e)
            region = [-h, *self._ball(self.d), *self._ball(self.e), *(1 - entry**2 for entry in self.v)]
            if not system.input_is_box:
                corners = [
                    [c / s for c, s in zip(v, system.input_limits, strict=True)] for v in system.vertices
                ]
                region.append(1 - _dot(self.v, self.v) / max(_dot(c, c) for c in corners))
            bound = 2 * nu * self.time / rational(content.max_hold)
            claims["between_samples"] = Claim("a held input stays safe", bound - curvature, region)
        return claims

    def _stability(self) -> dict[str, Claim]:
        content, domain, V, z, d = self.content, self.domain, self.V, self.z, self.d
        u = self.kappa
        if content.cancellation and d:
            share = rational(content.cancellation) * rational(self.problem.disturbance_bound)
            u = [law - share * entry for law, entry in zip(u, d, strict=True)]
        objective = self.rate(V, u, d) + self.input_cost(u)
        tau = objective + self._weighted(self.problem.state_weights, self.x)
        tau += self._comparison("alpha", z) - self._comparison("sigma", d)
        # The QP's answer is a projection, so its Vdot exceeds the witness's by at most half of u'Ru.
        fall = objective - self.input_cost(u) / 2 if content.faces else objective
        decay = rational(content.final_value) * _dot(d, d) - V - rational(content.decay_time) * fall
        claims = {
            "value_lower": Claim("V >= alpha_1", V - self._comparison("alpha_1", z), domain),
            "value_upper": Claim("V <= alpha_2", self._comparison("alpha_2", z) - V, domain),
            "dissipation": Claim("input-to-state stable", -tau, [*domain, *self._ball(d)]),
            "decay": Claim("V falls to a final level", decay, [*domain, *self._ball(d)]),
        }
        for name, states in self.system.errors.items():
            error = [self.x[i] / max(self.system.state_limits[j] for j in states) for i in states]
            floor = rational(content.error_gains[name]) * _dot(error, error)
            claims[f"error_{name}"] = Claim("V bounds it", V - floor, domain)
        return claims
