"""The laws for when the QP does not apply. They bound the torque and promise nothing else."""

import casadi

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.in_place import dense_function
from dmpc_ros.control.step.qp import QP, clip

DAMPING = 0.2  # share of the momentum error removed in a period: stable under six periods of latency
RETURN_RATE = 0.25  # share of the smallest rate limit at which an attitude outside the set turns back
LARGEST_STATE = 1e6  # in state limits; a state is clipped to this so that no law overflows


def recovery_law(certificate: Certificate) -> casadi.Function:
    """Build state -> torque for a finite state outside the certified set.

    A spacecraft pushes against its angular momentum J w. The gyroscopic torque is perpendicular to J w, so
    its size falls at any rate of tumble while the actuators outweigh the disturbance. An attitude error
    adds a slow turn toward the origin. Any other system gets kappa, which points inward at the set's edge.
    """
    problem = certificate.problem
    if problem.inertia is None:
        return feedback_law(certificate, "recovery")
    x = casadi.SX.sym("x", problem.n_states)
    state = clip(x, LARGEST_STATE * problem.state_limits)
    error = state[:3]
    if problem.has_attitude:
        mrp = state[3:]
        error += RETURN_RATE * problem.state_limits[:3].min() * mrp / casadi.fmax(casadi.norm_2(mrp), 1)
    torque = -casadi.sparsify(casadi.DM(DAMPING / problem.period * problem.inertia)) @ error
    return dense_function("recovery", [x], [QP.of(certificate).saturate(torque)])


def feedback_law(certificate: Certificate, name: str = "feedback") -> casadi.Function:
    """Build state -> kappa(state), saturated. In a proved set it is feasible for the QP."""
    problem = certificate.problem
    x = casadi.SX.sym("x", problem.n_states)
    kappa = casadi.vertcat(*(entry.expression(x) for entry in certificate.kappa))
    torque = casadi.substitute(kappa, x, clip(x, LARGEST_STATE * problem.state_limits))
    return dense_function(name, [x], [QP.of(certificate).saturate(torque)])
