"""The bare step as a law: from a state to an input, with no target and no memory of its mode."""

import math
from typing import Any

import casadi

from dmpc_ros.control.engine import Law, Values, when
from dmpc_ros.control.step import terms
from dmpc_ros.control.step.recovery import recovery_torque
from dmpc_ros.control.step.solver import Attempt, Solver

REASONS = {
    "none": "",
    "bad_nominal": "the nominal input is not finite; this is the controller's own",
    "osqp_replaced": "OSQP gave no answer that passed the check; this is the exact solver's",
    "outside": "the state is outside the certified set",
    "momentum": "the total momentum is beyond stored_momentum",
    "no_solution": "the QP has no solution; this is the polynomial law's input",
    "bad_state": "the state is not finite",
}
_CODE = {name: code for code, name in enumerate(REASONS)}


def step_law(solver: Solver, extras: bool = True) -> Law:
    """Return the step. Without `extras` it has no safety filter, and cannot be told to recover."""
    certificate, problem = solver.certificate, solver.certificate.problem
    inputs = {"state": problem.n_states} | ({"momentum": 3} if problem.wheels else {})
    if extras:
        inputs |= {"nominal": problem.n_inputs, "filter": 1, "recover": 1}

    def update(memory: Values, given: Values) -> tuple[Values, dict[str, Any]]:
        x, momentum = terms.within_reach(certificate, given["state"]), given.get("momentum", 0)
        usable = terms.finite(casadi.vertcat(given["state"], momentum))
        covered = casadi.logic_and(usable, terms.inside(certificate, x, momentum))
        covered = casadi.logic_and(covered, casadi.logic_not(given.get("recover", 0)))

        centre, filtering, reason = terms.centre(certificate, x, momentum), 0, 0
        if extras:
            filtering = casadi.logic_and(given["filter"], terms.finite(given["nominal"]))
            centre = casadi.if_else(filtering, given["nominal"], centre)
            reason = (given["filter"] != filtering) * _CODE["bad_nominal"]
        attempt = solver.attempt(memory, x, centre, momentum, filtering, covered)
        outputs = {
            "mode": 0,
            "reason": reason,
            "barrier": terms.barrier(certificate, x),
            "value": terms.value(certificate, x),
            "barrier_active": attempt.answer.active,
            "torque": attempt.answer.torque,
        }
        # One branch holds all that is rare, since in Python a branch costs as much as 60 operations.
        rare = casadi.logic_not(casadi.logic_and(covered, attempt.answer.solved))
        return attempt.memory, when(rare, unusual, (attempt, outputs, x, momentum, usable), outputs)

    def unusual(attempt: Attempt, outputs: Values, *state: Any) -> dict[str, Any]:
        found = solver.finish(attempt)
        reason = casadi.fmax(outputs["reason"], found.replaced * _CODE["osqp_replaced"])
        outputs = outputs | {
            "mode": casadi.logic_not(found.solved),
            "reason": casadi.if_else(found.solved, reason, _CODE["no_solution"]),
            "barrier_active": found.active,
            "torque": found.torque,
        }
        arguments = *state, outputs["barrier"], outputs["value"]
        return when(casadi.logic_not(attempt.wanted), uncovered, arguments, outputs)

    def uncovered(x: casadi.SX, momentum: Any, usable: casadi.SX, *levels: casadi.SX) -> dict[str, Any]:
        reason, faces = _CODE["outside"], certificate.faces
        if faces and problem.wheels:
            total = casadi.norm_2(terms.total_momentum(problem, x[:3], momentum))
            reason = casadi.if_else(total > faces.momentum_bound, _CODE["momentum"], reason)
        torque = recovery_torque(certificate, x if faces is None else x[:3], momentum)
        return {
            "mode": 2 - usable,
            "reason": casadi.if_else(usable, reason, _CODE["bad_state"]),
            "barrier": casadi.if_else(usable, levels[0], math.nan),
            "value": casadi.if_else(usable, levels[1], math.nan),
            "barrier_active": 0,
            "torque": casadi.if_else(usable, torque, 0),
        }

    return Law(solver.memory, inputs, update)
