"""With the witness and V fixed: find the tightest bounds on V and on the final error."""

from typing import Any

import numpy as np
from scipy.linalg import expm, solve_discrete_lyapunov

from dmpc_ros.certificate.content import Content
from dmpc_ros.polynomial import Array, dot
from dmpc_ros.synthesis import conditions
from dmpc_ros.synthesis.conditions import Witness
from dmpc_ros.synthesis.model import Model
from dmpc_ros.synthesis.proofs import optimise
from dmpc_ros.synthesis.value import Value

_MARGIN = 1e-6


def _sampled_lyapunov(model: Model, value: Value, stiffness: float) -> Array:
    """Return a P such that z' P z falls along the linearised loop for every hold: V's own, if it does."""
    n, A, B = model.n, model.A, model.B
    own = np.array([value.V.derivative(i).gradient(model.origin)[:n] for i in range(n)]) / 2
    closed = A - B @ np.linalg.solve(value.weight / stiffness * model.R, B.T @ own)
    mean = expm(np.block([[A * model.hold, closed], [np.zeros((n, 2 * n))]]))[:n, n:]
    falls = [
        G.T @ own + own @ G + model.hold * G.T @ own @ G
        for G in (closed, closed + model.hold * A @ closed / 2, mean)
    ]
    if np.linalg.eigvalsh(falls).max() < 0:
        return own
    return np.asarray(solve_discrete_lyapunov((np.eye(n) + model.hold * mean).T, np.eye(n)))


def complete(model: Model, witness: Witness, value: Value, stiffness: float = 1.0, **safety: Any) -> Content:
    """Return all that a certificate holds, given the fields of `Content` that describe its barriers."""
    problem, V, proofs = model.problem, value.V, dict(value.proofs)
    size = float(np.abs(V.coefficients).max())

    program = model.program()
    lower, upper = program.scalar() * size, [program.scalar() * size for _ in range(V.degree // 2)]
    gains = {name: program.scalar() * size for name in problem.system.errors}
    claims = {
        "value_lower": conditions.at_least(model, witness, V, conditions.comparison([lower], model.z)),
        "value_upper": conditions.at_least(model, witness, conditions.comparison(upper, model.z), V),
    }
    for name, states in problem.system.errors.items():
        error = [model.z[i] * (problem.state_limits[i] / problem.state_limits[states].max()) for i in states]
        claims[f"error_{name}"] = conditions.at_least(model, witness, V, gains[name] * dot(error, error))
    for coefficient in upper:
        program.require_at_least(coefficient, _MARGIN * size)
    cost = (sum(upper) - lower - sum(gains.values())) * (1 / size)
    bounds, found = optimise(model, program, claims, cost, _MARGIN * size)
    proofs |= found

    program = model.program()
    time, level = program.scalar(), program.scalar() * size
    program.require_at_least(level, _MARGIN * size)
    objective = conditions.objective(model, V, witness, value.weight * (0.5 if "faces" in safety else 1))
    claims = {"decay": conditions.decay(model, witness, V, objective, time, level)}
    decay, found = optimise(model, program, claims, level * (1 / size) + time * 1e-5, 10 * _MARGIN * size)

    return Content(
        time_scale=model.time_scale,
        cost_scale=model.cost_scale,
        V=model.in_states(V),
        kappa=tuple(map(model.in_states, witness.kappa)),
        comparison={
            "alpha_1": (bounds.number(lower),),
            "alpha_2": tuple(map(bounds.number, upper)),
            "alpha": (value.alpha,),
            "sigma": (value.sigma,),
        },
        input_weight_factor=value.weight,
        cancellation=witness.theta,
        decay_time=decay.number(time),
        final_value=decay.number(level),
        error_gains={name: bounds.number(gain) for name, gain in gains.items()},
        sampled_lyapunov=_sampled_lyapunov(model, value, stiffness),
        proofs=proofs | found,
        **safety,
    )
