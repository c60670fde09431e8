"""With h, kappa and V fixed: prove the safety conditions, and find the tightest bounds on V and the error."""

import numpy as np
from scipy.linalg import expm, solve_discrete_lyapunov

from dmpc_ros.certificate.content import Content, Proof
from dmpc_ros.polynomial import Array, dot
from dmpc_ros.synthesis.grown import conditions
from dmpc_ros.synthesis.grown.feedback import Iterate
from dmpc_ros.synthesis.grown.model import Model
from dmpc_ros.synthesis.grown.plan import Plan
from dmpc_ros.synthesis.grown.proofs import optimise
from dmpc_ros.synthesis.grown.value import Value

_MARGIN = 1e-6


def _prove_safety(model: Model, plan: Plan, safe: Iterate) -> dict[str, Proof]:
    h, kappa = safe.h, safe.kappa
    claims = {
        "barrier": conditions.barrier(
            model, h, conditions.barrier_rate(model, h, kappa, 1 + plan.theta), safe.nu
        )
    }
    for name, boundary in model.boundaries.items():
        claims[f"state_{name}"] = conditions.state_limit(model, h, boundary)
    for face in range(len(model.faces)):
        claims[f"input_{face + 1}"] = conditions.input_limit(model, h, kappa, face, plan.theta)
    return optimise(model, model.program(), claims, 0.0, min(safe.margin / 2, 10 * _MARGIN))[1]


def _sampled_lyapunov(model: Model, value: Value) -> Array:
    """Return a P such that z' P z falls along the linearised loop for every hold: V's own, if it does."""
    n, A, B = model.n, model.A, model.B
    own = np.array([value.V.derivative(i).gradient(model.origin)[:n] for i in range(n)]) / 2
    closed = A - B @ np.linalg.solve(value.weight * model.R, B.T @ own)
    mean = expm(np.block([[A * model.hold, closed], [np.zeros((n, 2 * n))]]))[:n, n:]
    falls = [
        G.T @ own + own @ G + model.hold * G.T @ own @ G
        for G in (closed, closed + model.hold * A @ closed / 2, mean)
    ]
    if np.linalg.eigvalsh(falls).max() < 0:
        return own
    return np.asarray(solve_discrete_lyapunov((np.eye(n) + model.hold * mean).T, np.eye(n)))


def complete(model: Model, plan: Plan, safe: Iterate, value: Value, proofs: dict[str, Proof]) -> Content:
    """Return all that a certificate holds, given the proofs found so far."""
    problem, h, V = model.problem, safe.h, value.V
    size = float(np.abs(V.coefficients).max())
    proofs = proofs | value.proofs | _prove_safety(model, plan, safe)

    program = model.program()
    lower, upper = program.scalar() * size, [program.scalar() * size for _ in range(V.degree // 2)]
    gains = {name: program.scalar() * size for name in problem.system.errors}
    claims = {
        "value_lower": conditions.at_least(model, h, V, conditions.comparison([lower], model.z)),
        "value_upper": conditions.at_least(model, h, conditions.comparison(upper, model.z), V),
    }
    for name, states in problem.system.errors.items():
        error = [model.z[i] * (problem.state_limits[i] / problem.state_limits[states].max()) for i in states]
        claims[f"error_{name}"] = conditions.at_least(model, h, V, gains[name] * dot(error, error))
    for coefficient in upper:
        program.require_at_least(coefficient, _MARGIN * size)
    cost = (sum(upper) - lower - sum(gains.values())) * (1 / size)
    bounds, found = optimise(model, program, claims, cost, _MARGIN * size)
    proofs |= found

    program = model.program()
    time, level = program.scalar(), program.scalar() * size
    program.require_at_least(level, _MARGIN * size)
    objective = conditions.objective(model, V, safe.kappa, plan.theta, value.weight)
    claims = {"decay": conditions.decay(model, h, V, objective, time, level)}
    decay, found = optimise(model, program, claims, level * (1 / size) + time * 1e-5, 10 * _MARGIN * size)

    return Content(
        time_scale=model.time_scale,
        cost_scale=model.cost_scale,
        h=model.in_states(h),
        V=model.in_states(V),
        kappa=tuple(map(model.in_states, safe.kappa)),
        comparison={
            "alpha_1": (bounds.number(lower),),
            "alpha_2": tuple(map(bounds.number, upper)),
            "alpha": (value.alpha,),
            "sigma": (value.sigma,),
        },
        barrier_gain=model.gain / model.time_scale,
        hold_margin=safe.nu / model.time_scale,
        max_hold=model.max_hold if model.between_samples else 0.0,
        input_fraction=model.rho,
        input_weight_factor=value.weight,
        cancellation=plan.theta,
        decay_time=decay.number(time),
        final_value=decay.number(level),
        error_gains={name: bounds.number(gain) for name, gain in gains.items()},
        sampled_lyapunov=_sampled_lyapunov(model, value),
        proofs=proofs | found,
    )
