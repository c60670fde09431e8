"""The laws for when the QP does not apply. They bound the torque and promise nothing else."""

from typing import Any

import casadi
import numpy as np

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.step.qp import QP, clip, product
from dmpc_ros.control.step.terms import gyroscopic

DAMPING = 0.2  # the largest share of the rate error that is removed in a period
LAG = 0.4  # the largest gain times delay; the loop is stable up to four times as much
RETURN_RATE = 0.25  # share of the smallest rate limit at which an attitude outside the set turns back
LARGEST_STATE = 1e6  # in state limits; a state is clipped to this so that no law overflows


def recovery_torque(certificate: Certificate, x: casadi.SX, momentum: Any = 0) -> casadi.SX:
    """Return the torque for a finite state outside the certified set.

    A spacecraft pushes against J w. Without wheels the gyroscopic torque is perpendicular to J w, so its
    size falls at any rate of tumble while the actuators outweigh the disturbance. With wheels it is only
    perpendicular to w, so the torque keeps its direction as it saturates, and the body's energy falls. An
    attitude error adds a slow turn toward the origin. Any other system gets kappa, which points inward at
    the set's edge.
    """
    problem, qp = certificate.problem, QP.of(certificate)
    if problem.inertia is None:
        return witness_torque(certificate, x)
    state = clip(x, LARGEST_STATE * problem.state_limits[: x.numel()])
    gain = min(DAMPING / problem.period, LAG / (problem.uncertainty.latency + problem.period))
    error = state[:3]
    if x.numel() > 3:
        # The turn slows only within the attitude's limit, or a disturbance could hold it outside for ever.
        speed, mrp = RETURN_RATE * problem.state_limits[:3].min(), state[3:]
        error += speed * mrp / casadi.fmax(casadi.norm_2(mrp), max(problem.state_limits[3], speed / gain))
    torque = product(-gain * problem.inertia, error)
    coupled = np.count_nonzero(problem.inertia) > 3
    return qp.shrink(torque) if problem.wheels and coupled else qp.saturate(torque)


def witness_torque(certificate: Certificate, x: casadi.SX, momentum: Any = 0) -> casadi.SX:
    """Return the certificate's feedback kappa as a torque, saturated."""
    problem = certificate.problem
    state = clip(
        casadi.vertcat(x, np.zeros(problem.n_states - x.numel())), LARGEST_STATE * problem.state_limits
    )
    torque = casadi.vertcat(*(casadi.SX(entry.expression(state)) for entry in certificate.kappa))
    if certificate.faces is not None:
        torque += gyroscopic(problem, state[:3], momentum)
    return QP.of(certificate).saturate(torque)
