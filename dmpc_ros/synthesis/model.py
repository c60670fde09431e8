"""The problem in scaled variables, where every limit is 1, and the monomials that its symmetry allows."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import solve_continuous_are

from dmpc_ros.errors import InputError, SynthesisError
from dmpc_ros.polynomial import Array, Exponents, Polynomial, dot, monomials
from dmpc_ros.problem import Problem
from dmpc_ros.problem.rational import rounded
from dmpc_ros.sos import Program, Solution, choose_solver
from dmpc_ros.sos.symmetry import sign_symmetries

JITTER = 0.2  # of the period: by default a hold may be this much too long
_GAIN = 30.0  # the barrier gain in scaled time, where the control rate allows it


def longest_hold(problem: Problem) -> float:
    return float(problem.synthesis.get("max_hold", problem.period * (1 + JITTER)))


class Model:
    """dz/dt = f0(z) + g(z) v + p(z) d, in time units of `time_scale`.

    Every polynomial is in (z, d, v, e): the state, a disturbance, the input and a second disturbance.
    With a zero disturbance bound there is no d and no e. `cancelled` drops a spacecraft's gyroscopic torque.
    """

    def __init__(self, problem: Problem, cancelled: bool = False) -> None:
        self.problem = problem
        self.solver = choose_solver(problem.synthesis["solver"])
        n, m = self.n, self.m = problem.n_states, problem.n_inputs
        k = problem.n_disturbances if problem.disturbance_bound else 0
        self.size = n + m + 2 * k
        names = Polynomial.variables(self.size)
        self.z, self.d, self.v, self.e = (
            names[:n],
            names[n : n + k],
            names[n + k : -k or None],
            names[n + k + m :],
        )
        self.origin = np.zeros(self.size)

        system, limits, inputs = problem.system, problem.state_limits, problem.input_limits

        def scaled(exact: Any) -> Polynomial:
            return rounded(exact, n).scaled(limits).extended(self.size)

        g = [[scaled(e) * u for e, u in zip(row, inputs, strict=True)] for row in system.g]
        reach = np.abs(self._at_origin(g)).max(axis=1) / limits  # 1/s: how fast the input moves each state
        self.time_scale = float(np.exp(-np.log(reach[reach > 0]).mean())) if reach.any() else 1.0
        speed = self.time_scale / limits
        self.f0 = [scaled(f) * s for f, s in zip(system.f0, speed, strict=True)]
        if cancelled:
            self.f0[problem.rate_states] = [f * 0.0 for f in self.f0[problem.rate_states]]
        self.g = [[e * s for e in row] for row, s in zip(g, speed, strict=True)]
        bound = problem.disturbance_bound
        self.p = [[scaled(e) * (s * bound) for e in row[:k]] for row, s in zip(system.p, speed, strict=True)]
        self.A = np.array([f.gradient(self.origin)[:n] for f in self.f0])
        self.B = self._at_origin(self.g)
        self.matched = bool(k) and system.g == system.p

        boundaries = {name: scaled(boundary) for name, boundary in system.boundaries.items()}
        self.boundaries = {name: b * (-1 / b(self.origin)) for name, b in boundaries.items()}
        self.faces = problem.input_matrix * inputs
        self.vertices = problem.input_vertices / inputs
        dual: float = 1 if math.isinf(problem.disturbance_norm) else 2
        # The share of each face that cancelling the largest matched disturbance takes, over `ball`.
        self.reserves = bound * np.linalg.norm(problem.input_matrix, dual, axis=1)
        dual = math.inf if problem.disturbance_norm == 1 else dual
        self.authority_share = float(bound * np.linalg.norm(problem.input_matrix, dual, axis=1).max())

        Q = problem.state_weights * np.outer(limits, limits)
        R = problem.input_weights * np.outer(inputs, inputs)
        self.cost_scale = float(Q.diagonal().max() + R.diagonal().max())
        self.Q, self.R = Q / self.cost_scale, R / self.cost_scale

        settings = problem.synthesis
        self.max_hold = longest_hold(problem)
        self.between_samples: bool = settings["between_samples"]
        self.hold = self.max_hold / self.time_scale
        self.gain = self._barrier_gain(settings.get("barrier_gain"))
        self.rho = 1.0  # the share of the input set that the QP may use
        self.hold_degree = 2  # the proof for a hold is sized for an h of at least this degree
        self.symmetries = self._find_symmetries()

    def holding(self, rho: float, hold_degree: int) -> "Model":
        model = copy.copy(self)
        model.rho, model.hold_degree = rho, hold_degree
        return model

    def _barrier_gain(self, given: float | None) -> float:
        """Return a. A high gain lets the state ride close to a limit; the proof needs a T <= 1."""
        if given is None:
            return min(_GAIN, 0.5 / self.hold)
        if self.between_samples and given * self.max_hold >= 1:
            raise InputError(f"synthesis: barrier_gain: must be below 1 / max_hold = {1 / self.max_hold:.4g}")
        return given * self.time_scale

    def riccati(self, Q: Array, R: Array) -> Array:
        """Return the LQR's cost matrix for the linearised system."""
        try:
            return np.asarray(solve_continuous_are(self.A, self.B, Q, R))
        except (np.linalg.LinAlgError, ValueError):
            raise SynthesisError(
                "impossible: the dissipation condition fails, since no input stabilises the linearised system"
            ) from None

    @cached_property
    def cost_to_go(self) -> Array:
        """The LQR's cost matrix for the problem's weights."""
        return self.riccati(self.Q, self.R)

    @cached_property
    def is_eager(self) -> bool:
        """Whether the LQR saturates well within the range of a state that the input does not move."""
        gains = np.linalg.solve(self.R, self.B.T @ self.cost_to_go)[:, ~self.B.any(axis=1)]
        return bool(np.abs(gains).max(initial=0) > 1.5)

    def _at_origin(self, matrix: Sequence[Sequence[Polynomial]]) -> Array:
        return np.array([[entry(self.origin) for entry in row] for row in matrix])

    def field(self, v: Sequence[Any], d: Sequence[Any]) -> list[Any]:
        return [
            f + sum(a * b for a, b in zip([*g, *p], [*v, *d], strict=True) if len(a.coefficients))
            for f, g, p in zip(self.f0, self.g, self.p, strict=True)
        ]

    def rate(self, function: Any, v: Sequence[Any], d: Sequence[Any]) -> Any:
        """Return a function's time derivative."""
        return dot([function.derivative(i) for i in range(self.n)], self.field(v, d))

    def along_inputs(self, function: Any) -> list[Any]:
        """Return grad(function) g."""
        gradient = [function.derivative(i) for i in range(self.n)]
        return [dot(gradient, column) for column in zip(*self.g, strict=True)]

    def ball(self, d: Sequence[Polynomial]) -> list[Polynomial]:
        """Return a region that holds every disturbance. The 2-norm's ball holds the 1-norm's."""
        if math.isinf(self.problem.disturbance_norm) or not d:
            return [1 - entry * entry for entry in d]
        return [1 - dot(d, d)]

    def basis(self, degree: int, lowest: int = 0) -> Exponents:
        """Return the monomials in z of degree `lowest` to `degree`."""
        return np.pad(monomials(self.n, degree, lowest), ((0, 0), (0, self.size - self.n)))

    def symmetric_basis(self, degree: int, lowest: int, like: Polynomial | None = None) -> Exponents:
        """Return the monomials in z that each symmetry treats as it does `like`, or else leaves alone."""
        basis = self.basis(degree, lowest)
        product_exponents = basis if like is None else basis + like.exponents
        return basis[~(product_exponents @ self.symmetries.T % 2).any(axis=1)]

    def points(self, z: Any) -> Any:
        """Return states or their exponents, (k, n), with zeros for the other variables."""
        return np.pad(z, ((0, 0), (0, self.size - self.n)))

    def in_states(self, polynomial: Polynomial) -> Polynomial:
        """Return a polynomial in z alone, without the other variables."""
        return Polynomial(polynomial.exponents[:, : self.n], polynomial.coefficients)

    def program(self) -> Program:
        return Program(self.size, self.problem.system.ball)

    def solve(self, program: Program, cost: Any = 0.0, tolerance: float = 1e-8) -> Solution | None:
        return program.solve(cost, self.solver, tolerance)

    @cached_property
    def distinct_faces(self) -> list[int]:
        """Return one face of the input set from each group that the symmetries exchange."""
        seen: set[tuple[float, ...]] = set()
        distinct = []
        for index, face in enumerate(self.faces):
            if tuple(face) not in seen:
                distinct.append(index)
                seen |= {tuple(face * self._input_signs(flip)) for flip in _span(self.symmetries)}
        return distinct

    def _input_signs(self, flip: Exponents) -> Exponents:
        return 1 - 2 * flip[self.n + len(self.d) :][: self.m]

    def _find_symmetries(self) -> Exponents:
        """Return a basis of the changes of sign that leave dynamics, limits and cost alone."""
        invariant = [
            *(z * f for z, f in zip(self.z, self.field(self.v, self.d), strict=True)),
            *(d * e for d, e in zip(self.d, self.e, strict=True)),
            *self.boundaries.values(),
            quadratic_form(self.Q, self.z),
            quadratic_form(self.R, self.v),
        ]
        candidates = sign_symmetries(np.vstack([polynomial.exponents for polynomial in invariant]))
        faces = {tuple(face) for face in self.faces}
        kept = [
            flip
            for flip in _span(candidates)
            if {tuple(face) for face in self.faces * self._input_signs(flip)} == faces
        ]
        return sign_symmetries(sign_symmetries(np.array(kept)))  # twice the complement: a basis of `kept`


def _span(basis: Exponents) -> Exponents:
    return np.array(list(product((0, 1), repeat=len(basis))), dtype=np.int64) @ basis % 2


def quadratic_form(matrix: Array, vector: Sequence[Any]) -> Any:
    return dot(vector, [dot(row, vector) for row in matrix])
