"""Which way to push a plant to do it most harm, as CasADi expressions in its coordinates."""

import math

import casadi
import numpy as np
from casadi import SX

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.engine import Values
from dmpc_ros.control.pointing.quaternions import to_body, unit
from dmpc_ros.simulation.plant import Plant, RigidBody

NEAR_CONE = math.radians(5)  # beyond the tube; nearer than this, a cone is a better prize than a limit


def tube_angle(certificate: Certificate) -> float:
    """Return how far the true attitude may be from the reference, in rad; 0 if nothing is proved."""
    tracking = certificate.tracking
    return tracking.tube.angle if tracking and tracking.tube else 0.0


def nearest_cone(body: RigidBody, coordinates: SX, given: Values) -> tuple[SX, SX]:
    """Return the least clearance, and the body axis about which a turn shrinks it."""
    least, turn, q = SX(math.inf), SX.zeros(3), coordinates[3:7]
    directions = casadi.vertsplit(given["directions"], 3)
    for cone, direction in zip(body.problem.cones, directions, strict=True):
        seen = to_body(q, direction)
        axis, sign = casadi.DM(np.array(cone.axis)), 1 if cone.keep_out else -1
        across = casadi.cross(axis, seen)
        clearance = sign * (casadi.atan2(casadi.norm_2(across), casadi.dot(axis, seen)) - cone.angle)
        least, turn = casadi.fmin(least, clearance), casadi.if_else(clearance < least, sign * across, turn)
    return least, unit(turn)


def harm(certificate: Certificate, plant: Plant, coordinates: SX, given: Values) -> SX:
    """Return the gradient in the state of the largest barrier or, near a cone, of the rate toward it."""
    problem = certificate.problem
    x = SX.sym("x", problem.n_states)
    gradient = casadi.Function("gradient", [x], [casadi.gradient(certificate.h.expression(x), x)])
    slope = casadi.densify(gradient(plant.state_at(coordinates, given)))
    if problem.cones and isinstance(plant, RigidBody):
        clearance, turn = nearest_cone(plant, coordinates, given)
        slope[:3] = casadi.if_else(clearance < tube_angle(certificate) + NEAR_CONE, turn, slope[:3])
    return slope


def harmful_input(certificate: Certificate, plant: Plant, coordinates: SX, given: Values) -> SX:
    """Return how fast each component of the disturbance does that harm."""
    problem = certificate.problem
    effect = problem.affine_terms(plant.state_at(coordinates, given))[2]
    return casadi.densify(effect.T @ harm(certificate, plant, coordinates, given)) * problem.free_mask


def worst_disturbance(certificate: Certificate, plant: Plant, coordinates: SX, given: Values) -> SX:
    """Return the point of the disturbance's unit ball that does the most harm.

    Wheels are proved only up to `stored_momentum`, so close to that it adds no more.
    """
    problem = certificate.problem
    slope, norm = harmful_input(certificate, plant, coordinates, given), problem.disturbance_norm
    if norm == 2:
        point = unit(slope)
    else:
        point = casadi.sign(slope)
        if norm == 1:
            point *= casadi.fabs(slope) == casadi.norm_inf(slope)
    if problem.wheels and isinstance(plant, RigidBody):
        momentum = plant.momentum_at(coordinates, given)
        room = problem.wheels.stored_momentum - 4 * plant.step * problem.disturbance_bound
        outward = casadi.fmax(casadi.dot(point, unit(momentum)) + 0.05, 0)
        point -= (casadi.norm_2(momentum) > 0.99 * room) * outward * unit(momentum)
    length = {1: casadi.norm_1, 2: casadi.norm_2, math.inf: casadi.norm_inf}[norm](point)
    return point / casadi.fmax(length, 1)
