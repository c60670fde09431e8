"""Controller.step with one polynomial barrier: the paper's QP, the safety filter, and their failures."""

import math
import os
import select
import signal
import subprocess
import sys
import time

import casadi
import numpy as np
import pytest

from dmpc_ros import Certificate, Controller, InputError
from dmpc_ros.control import SOLVERS
from dmpc_ros.control.step import osqp_solver
from dmpc_ros.simulation.metrics import torque_violations
from dmpc_ros.simulation.run import simulate

each_solver = pytest.mark.parametrize("solver", SOLVERS)


def barrier_row(certificate, x):
    """Return the row and bound of the barrier condition, from NumPy and the paper's formula."""
    problem, slope = certificate.problem, certificate.barrier_gradient(x)
    f0, g, p = (term.full() for term in problem.affine_terms(x))
    dual = {1: math.inf, 2: 2, math.inf: 1}[problem.disturbance_norm]
    delta = problem.disturbance_bound * np.linalg.norm(slope @ p, dual)
    room = -certificate.barrier_gain * certificate.barrier(x) - certificate.hold_margin
    return slope @ g, room - delta - slope @ f0[:, 0]


def assert_solves(certificate, x, command, weights, linear):
    """Hold a command against qpOASES, which shares nothing with our solvers, on min u'Wu + linear . u."""
    limits, (row, bound) = certificate.problem.input_limits, barrier_row(certificate, x)
    reach, faces = np.abs(row) @ limits, certificate.problem.input_matrix
    rows = casadi.DM(np.vstack([row / reach, faces]) * limits)
    hessian = 2 * weights * np.outer(limits, limits)
    shapes = {"h": casadi.Sparsity.dense(*hessian.shape), "a": rows.sparsity()}
    oracle = casadi.conic("oracle", "qpoases", shapes, {"printLevel": "none"})
    bounds = [bound / reach] + [certificate.input_fraction] * len(faces)
    best = oracle(h=hessian / hessian.max(), g=linear * limits / hessian.max(), a=rows, uba=bounds)
    assert command.mode == "certified"
    assert command.torque / limits == pytest.approx(best["x"].full().ravel(), abs=1e-5)
    assert row @ command.torque <= bound + 1e-11 * reach
    assert not torque_violations(certificate.problem, command.torque)
    assert command.barrier_active == (float(best["lam_a"][0]) > 0)


def assert_optimal_at(certificate, solver, states):
    controller, active = Controller(certificate, solver), []
    for x in states:
        command = controller.step(x)
        linear = certificate.V.gradient(x) @ certificate.problem.affine_terms(x)[1].full()
        assert_solves(certificate, x, command, certificate.input_weights, linear)
        assert (command.barrier, command.value) == pytest.approx(
            (certificate.barrier(x), certificate.value(x))
        )
        active.append(command.barrier_active)
    return active


@each_solver
def test_the_step_solves_the_papers_qp(polynomial_certificate, edge_states, solver):
    assert not all(assert_optimal_at(polynomial_certificate, solver, edge_states(polynomial_certificate, 60)))


@pytest.mark.parametrize(
    "keys",
    [{"disturbance_bound": 0}] + [{"disturbance_bound": 5e-4, "disturbance_norm": p} for p in (1, 2, "inf")],
)
def test_the_robust_term_uses_the_dual_norm(polynomial_attitude_certificate, edge_states, keys):
    """Each of these disturbance sets lies within the certified one, so the QP stays feasible."""
    certificate = Certificate(
        polynomial_attitude_certificate.problem.replace(**keys), polynomial_attitude_certificate.content
    )
    assert any(assert_optimal_at(certificate, "exact", edge_states(certificate, 60)))


@each_solver
def test_the_filter_returns_the_nearest_safe_torque(polynomial_certificate, edge_states, solver):
    controller, rng = Controller(polynomial_certificate, solver), np.random.default_rng(0)
    limits, active = polynomial_certificate.problem.input_limits, []
    for x in edge_states(polynomial_certificate, 40):
        nominal = limits * rng.normal(size=len(limits))
        command = controller.step(x, nominal)
        assert_solves(polynomial_certificate, x, command, np.eye(len(limits)), -2 * nominal)
        active.append(command.barrier_active)
    assert any(active) and not all(active)


def test_the_filter_holds_a_reckless_controller_within_the_rate_limits(polynomial_rate_certificate):
    controller = Controller(polynomial_rate_certificate)
    run = simulate(
        polynomial_rate_certificate,
        np.zeros(3),
        law=lambda x: controller.step(x, nominal=[1.0, -1.0, 1.0]).torque,
        disturbance="worst_case",
        duration=100,
        substeps=2,
    )
    assert run.barrier.max() <= 0
    assert 0.5 < np.max(np.abs(run.state) / polynomial_rate_certificate.problem.state_limits) <= 1


@each_solver
def test_an_unusable_nominal_leaves_the_controller_its_own_law(polynomial_rate_certificate, solver):
    controller, x = (
        Controller(polynomial_rate_certificate, solver),
        0.3 * polynomial_rate_certificate.problem.state_limits,
    )
    command = controller.step(x, nominal=[0, math.nan, 0])
    assert command.mode == "certified" and "nominal" in command.reason
    assert command.torque == pytest.approx(controller.step(x).torque)
    huge = controller.step(x, nominal=[-1.7e308, 0, 0])
    assert huge.mode == "certified" and huge.torque[0] == pytest.approx(
        -0.012 * polynomial_rate_certificate.input_fraction
    )


@each_solver
def test_bad_states_give_a_bounded_torque_and_an_honest_mode(polynomial_certificate, solver):
    problem, controller = polynomial_certificate.problem, Controller(polynomial_certificate, solver)
    good = 0.1 * problem.state_limits
    expected = controller.step(good).torque
    for index in range(problem.n_states):
        for size in (1.001, -20, 1e8, 1e160, -1e308, math.inf, -math.inf, math.nan):
            x = good.copy()
            x[index] = size * problem.state_limits[index]
            command = controller.step(x)
            assert not torque_violations(problem, command.torque)
            if math.isfinite(size):
                assert command.mode == "recovery" and "outside" in command.reason
            else:
                assert command.mode == "fault" and "finite" in command.reason and not command.torque.any()
            assert controller.step(good).torque == pytest.approx(
                expected, abs=1e-6 * problem.input_limits.max()
            )


def test_recovery_brings_an_attitude_outside_the_set_back(small_certificate):
    controller = Controller(small_certificate, "exact")
    run = simulate(
        small_certificate, [0, 0, 0, 0.2, -0.3, 0.1], law=lambda x: controller.step(x).torque, duration=2500
    )
    inside = run.barrier <= 0
    assert not inside[0] and inside[-1] and np.count_nonzero(np.diff(inside)) == 1


@pytest.mark.parametrize("fault", [{"max_iter": 1}, {"eps_abs": 0.1}], ids=["stops early", "inaccurate"])
def test_a_wrong_answer_of_osqp_is_replaced_and_reported(
    pyramid_certificate, edge_states, monkeypatch, fault
):
    monkeypatch.setattr(osqp_solver, "SETTINGS", osqp_solver.SETTINGS | fault)
    faulty, exact = Controller(pyramid_certificate), Controller(pyramid_certificate, "exact")
    for x in edge_states(pyramid_certificate, 10):
        command = faulty.step(x)
        assert command.mode == "certified" and "OSQP" in command.reason
        assert np.array_equal(command.torque, exact.step(x).torque)


@each_solver
def test_an_infeasible_qp_is_not_called_certified(polynomial_rate_certificate, edge_states, solver):
    unproved = Certificate(
        polynomial_rate_certificate.problem.replace(disturbance_bound=0.1),
        polynomial_rate_certificate.content,
    )
    controller = Controller(unproved, solver)
    command = controller.step(edge_states(unproved, 1)[0])
    assert command.mode == "recovery" and "no solution" in command.reason
    assert not torque_violations(unproved.problem, command.torque)
    assert controller.step(np.zeros(3)).mode == "certified"


@pytest.mark.parametrize(
    "settings", [{}, {"max_iter": 2_000_000_000, "eps_abs": 1e-300}], ids=["quick", "stuck"]
)
def test_no_ctrl_c_is_lost_to_osqp(root, settings):
    """OSQP takes SIGINT over while it runs. Each signal here arrives at a random point in a loop of steps."""
    ready, tell = os.pipe()
    script = f"""
import itertools, os, numpy, dmpc_ros
from dmpc_ros.control.step import osqp_solver
osqp_solver.SETTINGS |= {settings}
certificate = dmpc_ros.load_certificate("config/certificates/rate_damping.yaml")
controller = dmpc_ros.Controller(certificate)
states = certificate.sample_states(100, numpy.random.default_rng(0))
while True:
    try:
        os.write({tell}, b".")
        for x in itertools.cycle(states):
            controller.step(x)
    except KeyboardInterrupt:
        pass
"""
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, cwd=root, stdout=subprocess.DEVNULL, pass_fds=[tell]) as child:
        os.close(tell)
        try:
            for _ in range(100):
                assert select.select([ready], [], [], 60)[0], "the signal was lost"
                assert os.read(ready, 1) == b"."
                time.sleep(0.002)
                child.send_signal(signal.SIGINT)
        finally:
            child.kill()
            os.close(ready)


def test_an_exception_in_osqp_is_survived_and_reported(polynomial_rate_certificate, monkeypatch):
    scaled = osqp_solver.Osqp._scaled

    def with_crossed_bounds(self, centre, *data):  # OSQP refuses a lower bound above the upper one
        form = scaled(self, centre, *data)
        return form._replace(lbx=casadi.if_else(centre[0] > 0, 2, form.lbx))

    monkeypatch.setattr(osqp_solver.Osqp, "_scaled", with_crossed_bounds)
    controller, x = (
        Controller(polynomial_rate_certificate),
        0.3 * polynomial_rate_certificate.problem.state_limits,
    )
    assert not controller.step(x).reason
    command = controller.step(-x)
    assert command.mode == "certified" and "OSQP" in command.reason
    assert np.array_equal(command.torque, Controller(polynomial_rate_certificate, "exact").step(-x).torque)
    assert not controller.step(x).reason


def test_a_reset_replays_bit_for_bit_and_old_commands_keep_their_torque(polynomial_certificate, edge_states):
    controller, states = Controller(polynomial_certificate), edge_states(polynomial_certificate, 30)
    nominals = None, polynomial_certificate.problem.input_limits
    first = [controller.step(x, nominal).torque for x in states for nominal in nominals]
    controller.reset()
    again = [controller.step(x, nominal).torque for x in states for nominal in nominals]
    assert np.array_equal(first, again) and not np.array_equal(first[0], first[2])


def test_any_flat_sequence_is_a_state_and_nothing_else_is(polynomial_rate_certificate):
    controller, x = Controller(polynomial_rate_certificate, " Exact"), np.array([2.0**-10, 0, -(2.0**-11)])
    strided = np.column_stack([x, x])[:, 0]
    for same in (list(x), tuple(x), strided, x.astype(np.float32), x.astype(">f8")):
        assert np.array_equal(controller.step(same).torque, controller.step(x).torque)
    for wrong in (0.0, [0.0], [0.0] * 6, np.zeros((3, 3)), None, ["a", "b", "c"], "123"):
        with pytest.raises(InputError, match="the state must be a flat sequence of 3 numbers"):
            controller.step(wrong)
    with pytest.raises(InputError, match="osqp, exact or compiled, not 'ipopt'"):
        Controller(polynomial_rate_certificate, "ipopt")


def test_stepping_needs_no_sdp_solver_plotting_ros_or_compiler(root):
    script = """
import sys, dmpc_ros
certificate = dmpc_ros.load_certificate("config/certificates/attitude.yaml")
for solver in ("osqp", "exact"):
    print(dmpc_ros.AttitudeController(certificate, solver).step([0, 0, 0.6, 0.8], [0, 0, 0]).mode)
print(sorted({"cvxpy", "matplotlib", "rclpy"} & set(sys.modules)))
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=root, env={"PATH": ""}, capture_output=True)
    assert result.stdout.split() == [b"certified", b"certified", b"[]"], result.stderr


def test_a_disturbance_cannot_hold_an_attitude_outside_a_narrow_set(polynomial_attitude_certificate):
    """Only the limit matters to the recovery law, so the certificate need not be proved for it."""
    problem = polynomial_attitude_certificate.problem.replace(mrp_limit=0.05, disturbance_bound=3.2e-3)
    certificate = Certificate(problem, polynomial_attitude_certificate.content)
    torque = Controller(certificate, "exact").recover([0, 0, 0, 0.01, 0, 0], "outside").torque
    assert -torque[0] > problem.disturbance_bound
