"""The Lyapunov function, for the error's dynamics once the gyroscopic torque is cancelled."""

import math
from typing import Any

import numpy as np

from dmpc_ros.polynomial import Array, dot
from dmpc_ros.problem import Problem
from dmpc_ros.sos import Program
from dmpc_ros.synthesis import conditions
from dmpc_ros.synthesis.conditions import Condition, Witness
from dmpc_ros.synthesis.faces.budget import SPARE
from dmpc_ros.synthesis.faces.rows import MRP_REACH, Rows
from dmpc_ros.synthesis.faces.tube import highest_gain
from dmpc_ros.synthesis.model import Model
from dmpc_ros.synthesis.optimal import OptimalControl, regulator
from dmpc_ros.synthesis.value import ACTIVE, Examples, Value, shape_value

_OFFSET = math.radians(0.3)  # that a constant disturbance may leave, where no observer takes it out
_FLIGHTS, _STEPS = 24, 40


def _diagonal_above(matrix: Array) -> Array:
    roots = np.sqrt(matrix.diagonal())
    return np.abs(matrix / np.outer(roots, roots)).sum(axis=1) * matrix.diagonal()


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
    if problem.has_weights:
        keys["state_weights"] = _diagonal_above(problem.state_weights)
        keys["input_weights"] = _diagonal_above(J @ problem.input_weights @ J) / moments**2
    else:  # those that the witness itself nearly minimises
        keys["state_weights"] = np.append(rows.damping, rows.pull / MRP_REACH)[: problem.n_states] ** 2
        keys["state_weights"] /= np.tile(rows.acceleration, 2)[: problem.n_states] ** 2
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
    """A stiff law that starts to brake as late as the witness can follow."""
    z = np.random.default_rng(0).uniform(-0.5, 0.5, (60, model.n))
    x = z * model.problem.state_limits
    sliding = x[:, :3] + (x[:, 3:] * 2 * rows.damping if model.n > 3 else 0)
    gain = np.maximum(highest_gain(rows), rows.damping)
    return Examples(model.points(z), -gain * sliding / rows.acceleration, np.zeros((len(z), 1, 3)))


def shape(rows: Rows, model: Model, degree: int) -> Value:
    problem, proof = rows.budget.problem, witness(rows, model)

    def demands(program: Program, V: Any, weight: Any) -> dict[str, Condition]:
        if not problem.has_attitude:
            return {}
        if problem.has_weights and not problem.observer:
            _stiffen(rows, model, program, V, weight)
        return {"shadow": conditions.shadow(model, proof, V)}

    examples = (_optimal_examples if problem.has_weights else _linear_examples)(rows, model)
    return shape_value(model, degree, proof, examples, demands)


def _stiffen(rows: Rows, model: Model, program: Program, V: Any, weight: Any) -> None:
    """A V that is fitted to large slews is soft at the origin. Ask that it hold against the disturbance."""
    wanted = np.minimum(rows.budget.disturbed[:3] / _OFFSET, highest_gain(rows) * rows.damping / 2)  # 1/s^2
    for axis, slope in enumerate(model.along_inputs(V)):
        pull = slope.derivative(3 + axis)
        least = 2 * model.R[axis, axis] * wanted[axis] * 4 * MRP_REACH / rows.acceleration[axis]
        program.require_at_least(pull.part(~pull.exponents.any(axis=1)) - weight * least)
