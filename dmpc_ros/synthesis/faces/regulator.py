"""The Lyapunov function, for the error's dynamics once the gyroscopic torque is cancelled."""

import math
from typing import Any

import numpy as np

from dmpc_ros.polynomial import Array, dot
from dmpc_ros.problem import Problem
from dmpc_ros.synthesis import conditions
from dmpc_ros.synthesis.conditions import Condition, Witness
from dmpc_ros.synthesis.faces.budget import SPARE
from dmpc_ros.synthesis.faces.rows import MRP_REACH, Rows
from dmpc_ros.synthesis.faces.tube import highest_gain
from dmpc_ros.synthesis.model import Model
from dmpc_ros.synthesis.optimal import OptimalControl, regulator
from dmpc_ros.synthesis.value import ACTIVE, Examples, Value, shape_value

_OFFSET = math.radians(0.22)  # that a constant disturbance may leave in a hold
_FALL = 0.1, 2.2  # for the rates and the MRPs; more gives a smaller bound on the error, and slower slews
_FLIGHTS, _STEPS = 24, 40


def _diagonal_above(matrix: Array) -> Array:
    roots = np.sqrt(matrix.diagonal())
    return np.abs(matrix / np.outer(roots, roots)).sum(axis=1) * matrix.diagonal()


def _linear_law(rows: Rows) -> tuple[Array, Array]:
    """Return the gains on rate and MRP of a stiff law that brakes as late as the witness can follow."""
    gain = np.maximum(highest_gain(rows), rows.damping)
    return gain, 2 * gain * rows.damping


def regulator_model(rows: Rows) -> Model:
    """Return a body with a diagonal inertia whose accelerations cost no less than the real one's.

    It has every symmetry of sign, whatever the products of inertia, which keeps the SDP small.
    """
    problem, J = rows.budget.problem, rows.budget.J
    moments, rates = J.diagonal(), (rows.seen + rows.target_rate) * (1 + SPARE)
    keys: dict[str, Any] = {
        "model": problem.model,
        "inertia": moments,
        "rate_limit_deg_s": np.degrees(rates),
        "torque_limit": moments * rows.acceleration,
        "disturbance_bound": rows.budget.felt() * (1 + problem.observer) * (1 + SPARE),
        "control_rate_hz": problem.control_rate_hz,
        "synthesis": {"solver": problem.synthesis["solver"], "max_hold": rows.budget.age},
    }
    if problem.has_attitude:
        keys["mrp_limit"] = MRP_REACH
    weights, pull = rows.acceleration**-2.0, _linear_law(rows)[1] / 4
    if problem.has_weights:
        weights = _diagonal_above(J @ problem.input_weights @ J)
        pull = np.sqrt(problem.state_weights.diagonal()[-3:] / weights)
    # The user's state weights shape V through the examples. These set how fast it must fall, and V cannot
    # fall faster than the witness and the law that it gives allow between them.
    falls = np.append(_FALL[0] * rows.damping**2, _FALL[1] * pull * rows.pull / MRP_REACH)
    keys["state_weights"] = (np.tile(weights, 2) * falls)[: problem.n_states]
    keys["input_weights"] = weights / moments**2
    return Model(Problem.from_parameters(keys), cancelled=True)


def witness(rows: Rows, model: Model) -> Witness:
    rates, mrps = model.z[:3], model.z[3:]
    damping = rows.damping * model.problem.state_limits[:3] / rows.acceleration
    kappa = [z * -gain for z, gain in zip(rates, damping)]
    inside = [z * z - 1 for z in rates]
    if mrps:
        kappa = [law - s * pull for law, s, pull in zip(kappa, mrps, rows.pull / rows.acceleration)]
        inside.append(dot(mrps, mrps) - 1)
    return Witness(inside, kappa, rows.theta)


def _starts(problem: Problem, count: int) -> Array:
    """Return states of all sizes within the limits. Most slews start at rest."""
    rng = np.random.default_rng(0)
    rates, mrps = rng.uniform(-1, 1, (count, 3)), rng.normal(size=(count, 3))
    mrps *= (rng.permutation(np.linspace(0.1, 0.95, count)) / np.linalg.norm(mrps, axis=1))[:, None]
    rates[count // 4 :] *= not problem.has_attitude
    starts = np.hstack([0.9 * rates * problem.state_limits[:3], mrps])[:, : problem.n_states]
    while not (inside := problem.contains(starts)).all():
        starts[~inside, :3] *= 0.8
    return starts


def _optimal_examples(rows: Rows, model: Model) -> Examples:
    problem, J = rows.budget.problem, rows.budget.J
    crossing = (
        np.max(rows.limits.rates / rows.acceleration)
        + np.mean(2.5 / rows.limits.rates) * problem.has_attitude
    )
    control = OptimalControl(problem, crossing - 3 / regulator(problem)[1].real.max(), _STEPS, tolerance=1e-5)
    states, torques = control.samples(_starts(problem, _FLIGHTS))
    rates, limits = states[:, :3], rows.limits
    accelerations = (torques - np.cross(rates, rates @ J)) @ np.linalg.inv(J)
    slopes = limits.planes + 2 * np.einsum("jik,nk->nji", limits.quadrics, rates)
    at_rate = np.einsum("nji,ni->nj", slopes, rates) / limits.degrees > 1 - ACTIVE
    at_torque = torques @ problem.input_matrix.T > 1 - ACTIVE
    normals = np.hstack([slopes * at_rate[..., None], problem.input_matrix @ J * at_torque[..., None]])
    normals *= rows.acceleration
    normals /= np.linalg.norm(normals, axis=2, keepdims=True) + 1e-300
    return Examples(
        model.points(states / model.problem.state_limits), accelerations / rows.acceleration, normals
    )


def _linear_examples(rows: Rows, model: Model) -> Examples:
    z = np.random.default_rng(0).uniform(-0.5, 0.5, (60, model.n))
    gains = np.hstack([np.diag(gain) for gain in _linear_law(rows)])[:, : model.n]
    inputs = -(z * model.problem.state_limits) @ gains.T / rows.acceleration
    return Examples(model.points(z), inputs, np.zeros((len(z), 1, 3)))


def shape(rows: Rows, model: Model, degree: int) -> Value:
    problem, proof = rows.budget.problem, witness(rows, model)
    examples = (_optimal_examples if problem.has_weights else _linear_examples)(rows, model)

    def shadow(V: Any) -> dict[str, Condition]:
        return {"shadow": conditions.shadow(model, proof, V)} if problem.has_attitude else {}

    return shape_value(model, degree, proof, examples, shadow)


def stiffness(rows: Rows, model: Model, value: Value) -> float:
    """Return the factor on V's gain that holds the disturbance to _OFFSET, as far as the loop allows."""
    problem = rows.budget.problem
    if not (problem.has_weights and problem.has_attitude):
        return 1.0
    slopes = np.array([slope.gradient(model.origin)[:6] for slope in model.along_inputs(value.V)])
    unit = rows.acceleration / (2 * value.weight * model.R.diagonal())
    gains = slopes / model.problem.state_limits * unit[:, None]
    damping, pull = gains[:, :3].diagonal(), gains[:, 3:].diagonal() / 4
    wanted = np.max(rows.budget.disturbed[:3] / pull) / _OFFSET
    return float(max(1, min(wanted, highest_gain(rows) / damping.max())))
