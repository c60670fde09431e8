"""The margin nu is what keeps a held torque inside the set."""

from dataclasses import replace

import numpy as np

from dmpc_ros import Certificate, Controller
from dmpc_ros.simulation.run import simulate

START = [0, 0, 0, 0.5, -0.4, 0.42]


def highest_barrier(certificate):
    controller = Controller(certificate, solver="exact")
    run = simulate(
        certificate,
        START,
        law=lambda x: controller.step(x).torque,
        disturbance="worst_case",
        duration=300,
        substeps=4,
    )
    return run.barrier.max()


def test_the_papers_qp_leaves_the_set_and_ours_stays(polynomial_attitude_certificate):
    content = replace(polynomial_attitude_certificate.content, hold_margin=0.0, max_hold=0.0)
    assert highest_barrier(Certificate(polynomial_attitude_certificate.problem, content)) > 0
    assert -0.02 < highest_barrier(polynomial_attitude_certificate) < 0


def test_the_longest_hold_stays_in_the_set(polynomial_attitude_certificate):
    slow = polynomial_attitude_certificate.problem.replace(
        control_rate_hz=1 / polynomial_attitude_certificate.max_hold
    )
    assert highest_barrier(Certificate(slow, polynomial_attitude_certificate.content)) < 0


def test_a_constant_disturbance_ends_within_the_proved_bound(polynomial_rate_certificate):
    run = simulate(polynomial_rate_certificate, disturbance="constant", solver="exact")
    assert 0 < np.linalg.norm(run.state[-1]) < polynomial_rate_certificate.error_bounds()["rate"]
