"""The simulated errors reach the bounds that a problem states, and never pass them."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dmpc_ros.certificate import Certificate
from dmpc_ros.errors import InputError
from dmpc_ros.simulation.metrics import summarize
from dmpc_ros.simulation.plant.uncertain import make_body
from dmpc_ros.simulation.run import Simulator, simulate
from dmpc_ros.simulation.scenario import Scenario

ZERO = np.zeros(3)
START = [1e-3, -1e-3, 5e-4, 0.1, 0.2, -0.1]
KINDS = ["random", "hostile"]


def stating(certificate, **uncertainty):
    """The same controller on a problem with errors that its proof does not cover."""
    return Certificate(certificate.problem.replace(uncertainty=uncertainty), certificate.content)


@pytest.mark.parametrize("errors", KINDS)
def test_sensor_errors_reach_their_bounds_and_stay_within_them(attitude_certificate, errors):
    certificate = stating(attitude_certificate, rate_deg_s=[0.001, 0.002, 0.003], attitude_deg=0.5)
    simulator = Simulator(certificate, Scenario(START, 20, errors=errors))
    runs = [simulator.run(seed) for seed in range(10)]
    rate = np.vstack([run.measured[:, :3] - run.state[:, :3] for run in runs])
    angle = np.hstack(
        [
            (Rotation.from_quat(run.attitude).inv() * Rotation.from_quat(run.measured[:, 3:])).magnitude()
            for run in runs
        ]
    )
    shares = np.abs(np.column_stack([rate, angle])).max(axis=0) / np.radians([0.001, 0.002, 0.003, 0.5])
    assert np.all((shares > (0.999 if errors == "hostile" else 0.8)) & (shares <= 1))


@pytest.mark.parametrize("errors", KINDS)
def test_the_true_inertia_is_within_its_bound_as_a_quadratic_form(attitude_certificate, errors):
    problem = attitude_certificate.problem.replace(
        inertia=[[31, 2, -3], [2, 77, 4], [-3, 4, 70]], uncertainty={"inertia": 0.1}
    )
    body, ratios = make_body(Certificate(problem, attitude_certificate.content), errors), []
    for seed in range(40):
        body.draw(seed)
        ratios.append(np.linalg.eigvals(np.linalg.solve(problem.inertia, body.inertia)).real)
    assert 0.9 <= np.min(ratios) < 0.91
    assert 1.09 < np.max(ratios) <= 1.1


@pytest.mark.parametrize("errors", KINDS)
def test_the_delivered_torque_is_within_its_share_of_the_command(attitude_certificate, errors):
    problem = attitude_certificate.problem.replace(inertia=[50, 50, 50], uncertainty={"torque": 0.05})
    body, shares = make_body(Certificate(problem, attitude_certificate.content), errors), []
    for seed, torque in enumerate(np.random.default_rng(0).uniform(-0.01, 0.01, (40, 3))):
        body.draw(seed)
        body.reset(START)
        body.command(torque)
        body.advance(ZERO)
        shares.append(
            np.linalg.norm(50 * (body.rate - START[:3]) / body.step - torque) / np.linalg.norm(torque)
        )
    assert 0.035 < max(shares) <= 0.05


@pytest.mark.parametrize("errors", KINDS)
@pytest.mark.parametrize(("latency", "substeps"), [(0.04, 1), (0.2, 1), (0.33, 1), (0.25, 3)])
def test_a_torque_acts_within_the_latency_of_its_sample_and_each_sample_is_a_true_state(
    attitude_certificate, errors, latency, substeps
):
    problem = attitude_certificate.problem.replace(inertia=[50, 50, 50], uncertainty={"latency": latency})
    body = make_body(Certificate(problem, attitude_certificate.content), errors, substeps=substeps)
    push, totals, parts = np.array([0, 1e-3, 0]), [], []
    for seed in range(8):
        body.draw(seed)
        body.reset(np.zeros(6))
        ages, delays, taken = [], [], []
        for step in range(60):
            # The disturbance makes the y rate a clock. Each command is one more unit about x.
            ages.append(body.time - body.measure()[1][1] * 50 / push[1])
            assert body.age == pytest.approx(ages[-1], abs=1e-9)
            taken.append(body.time - body.age)
            before = body.rate[0]
            body.command([1e-4 * (step + 1), 0, 0])
            for _ in range(substeps):
                body.advance(push)
            delays.append(0.1 * (step + 1 - (body.rate[0] - before) * 50 / 0.1 / 1e-4))
        assert np.diff(taken).min() >= -1e-9
        assert min(ages) >= -1e-9 and min(delays) >= -1e-9
        totals.append(max(ages) + max(delays))
        parts.append([max(ages), max(delays), np.ptp(ages[5:]) + np.ptp(delays[5:])])
    assert 0.9 * latency < max(totals) <= latency + 1e-8
    assert np.all(np.max(parts, axis=0) > 0.3 * latency)  # before the controller, after it, and varying


def test_hostile_errors_break_a_limit_that_the_proof_does_not_guard(attitude_certificate):
    certificate = stating(attitude_certificate, rate_deg_s=0.004, latency=0.2, inertia=0.1, torque=0.05)
    start = [0, 0, 0, 0, math.tan(math.radians(150) / 4), 0]
    peaks = {
        errors: summarize(certificate.problem, simulate(certificate, start, duration=200, errors=errors))
        for errors in ("none", "hostile")
    }
    assert peaks["none"].limits_held
    assert peaks["hostile"].peak_state_usage > 1.01
    assert not peaks["hostile"].limits_held


@pytest.mark.parametrize("errors", KINDS)
def test_a_run_with_errors_depends_on_its_seed_alone(attitude_certificate, errors):
    certificate = stating(attitude_certificate, rate_deg_s=0.001, latency=0.15, inertia=0.1, torque=0.05)
    simulator = Simulator(certificate, Scenario(duration=110, errors=errors, solver="exact"))
    first, other, again = (simulator.run(seed) for seed in (1, 2, 1))
    assert np.array_equal(first.state, again.state)
    assert not np.array_equal(first.inertia, other.inertia)


def test_a_problem_that_states_no_errors_has_only_the_disturbance_to_turn(attitude_certificate):
    hostile = simulate(attitude_certificate, START, duration=5, errors="Hostile")
    assert np.array_equal(
        hostile.state, simulate(attitude_certificate, START, duration=5, disturbance="worst_case").state
    )
    with pytest.raises(InputError, match=r"none, random, hostile.*'mean'"):
        Scenario(errors="mean")
