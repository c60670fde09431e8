import math

import casadi
import numpy as np
import pytest

import dmpc_ros
from dmpc_ros import rotation
from dmpc_ros.errors import InputError
from dmpc_ros.problem.custom import custom_problem
from dmpc_ros.simulation.campaign import campaign
from dmpc_ros.simulation.disturbances import KINDS
from dmpc_ros.simulation.metrics import summarize
from dmpc_ros.simulation.run import simulate
from dmpc_ros.simulation.scenario import Scenario
from dmpc_ros.simulation.sensors import SensorErrors
from dmpc_ros.study import iss

SLEW = [0, 0, 0, 0.3, -0.4, 0.2]


@pytest.mark.parametrize(
    ("case", "duration", "solver", "final_error"),
    [
        ("rate_certificate", 250, "osqp", math.radians(0.002)),
        ("attitude_certificate", 3600, "compiled", math.radians(0.1)),
    ],
)
def test_twenty_runs_of_the_papers_length_keep_every_limit_and_converge(
    request, case, duration, solver, final_error
):
    scenario = Scenario(duration=duration, solver=solver)
    results = list(campaign(request.getfixturevalue(case), scenario, range(20)))
    assert len(results) == 20
    for result in results:
        assert result.summary.limits_held
        assert result.summary.uncertified_steps == 0
        assert result.summary.peak_barrier <= 0
        assert result.summary.final_error < final_error


@pytest.mark.parametrize("kind", KINDS)
def test_the_state_stays_in_the_set_between_samples_under_each_disturbance(attitude_certificate, kind):
    run = simulate(attitude_certificate, SLEW, duration=100, disturbance=kind, substeps=4)
    assert run.time[1] == pytest.approx(0.025)
    assert run.barrier.max() <= 0
    assert summarize(attitude_certificate.problem, run).limits_held


def test_watching_between_samples_does_not_change_the_run(attitude_certificate):
    coarse, fine = (
        simulate(attitude_certificate, SLEW, duration=20, substeps=n, solver="exact") for n in (1, 5)
    )
    assert fine.state[::5] == pytest.approx(coarse.state, abs=1e-11)
    assert fine.torque[3::5] == pytest.approx(coarse.torque[:-1], abs=1e-8)


def test_the_error_goes_to_zero_once_the_disturbance_vanishes(rate_certificate):
    for run in iss.vanishing(rate_certificate, Scenario(), seed=0).values():
        error = np.linalg.norm(run.state, axis=1)
        assert error[-1] < 1e-6 * error[len(error) // 2]


def test_the_final_error_grows_with_the_disturbance_and_stays_within_its_bound(rate_certificate):
    points = list(iss.sweep(rate_certificate, Scenario(), range(1)))
    assert all(0 < point.error <= point.bound for point in points)
    for kind in iss.SWEPT_KINDS:
        assert np.all(np.diff([point.error for point in points if point.disturbance == kind]) > 0)


def test_the_state_is_measured_from_the_current_target(attitude_certificate):
    target = rotation.quaternion_from_euler([0.2, 0, 0])
    run = simulate(
        attitude_certificate, np.zeros(6), duration=900, disturbance="none", targets=[(10, target)]
    )
    assert not run.state[:100].any()
    assert run.state[100, 3:] == pytest.approx([-math.tan(0.05), 0, 0])
    assert run.attitude[-1] == pytest.approx(target, abs=0.01)


def test_a_law_that_breaks_the_limits_is_caught_although_the_plant_saturates(rate_certificate):
    run = simulate(rate_certificate, np.zeros(3), duration=30, disturbance="none", law=lambda x: [1.0, 0, 0])
    summary = summarize(rate_certificate.problem, run)
    assert run.state[-1, 0] == pytest.approx(30 * 0.012 / 31)
    assert summary.torque_violations == 301
    assert summary.state_violations == 301 - math.ceil(math.radians(0.5) * 31 / 0.012 / 0.1)
    assert not summary.limits_held


@pytest.mark.filterwarnings("error")
def test_a_run_that_overflows_counts_as_broken_without_warnings(attitude_certificate):
    run = simulate(attitude_certificate, [1e18, 0, 1e18, 0, 0, 0], duration=1)
    assert not np.isfinite(run.state[-1]).any()
    assert summarize(attitude_certificate.problem, run).state_violations == 11


def test_a_gyro_bias_is_flown_out_as_a_true_rate(rate_certificate):
    bias = np.array([1e-4, -2e-4, 5e-5])
    run = simulate(rate_certificate, disturbance="none", sensors=SensorErrors(gyro_bias=bias))
    assert run.state[-1] == pytest.approx(-bias, rel=1e-2)


def test_the_torque_is_held_over_a_lost_measurement_and_is_zero_before_the_first(rate_certificate):
    run = simulate(
        rate_certificate,
        np.full(3, 1e-5),
        duration=100,
        sensors=SensorErrors(drop_probability=0.5, timeout=9),
    )
    assert np.mean(~np.diff(run.torque, axis=0).any(axis=1)) == pytest.approx(0.5, abs=0.06)
    blind = simulate(rate_certificate, duration=1, sensors=SensorErrors(drop_probability=1))
    assert not blind.torque.any()
    assert set(blind.mode) == {"fault"}


def test_data_older_than_the_timeout_gives_zero_torque_until_new_data_comes(rate_certificate):
    lossy = simulate(rate_certificate, duration=200, sensors=SensorErrors(drop_probability=0.5))
    faults = lossy.mode == "fault"
    assert faults.mean() == pytest.approx(0.5**3, abs=0.03)  # the third loss in a row makes it 0.3 s old
    assert not lossy.torque[faults].any()
    assert lossy.torque[~faults].any(axis=1).all()
    late = simulate(rate_certificate, duration=1, sensors=SensorErrors(latency=0.3))
    assert list(late.mode) == ["certified"] * 3 + ["fault"] * 8


def test_latency_shows_the_controller_an_old_state(rate_certificate):
    seen = []
    sensors = SensorErrors(latency=0.3, timeout=0.3)
    run = simulate(rate_certificate, duration=2, sensors=sensors, law=lambda x: seen.append(x) or -x)
    assert np.array(seen[3:]) == pytest.approx(run.state[:-3], abs=1e-15)


@pytest.fixture(scope="module")
def custom_certificate():
    x, u, w = casadi.SX.sym("x", 2), casadi.SX.sym("u"), casadi.SX.sym("w")
    problem = custom_problem(
        x,
        u,
        w,
        casadi.vertcat(-x[0] + x[1] + w, x[0] * x[1] / 2 + (1 + x[0] ** 2 / 4) * u),
        state_limits=[1, 1],
        input_limit=1,
        disturbance_bound=0.05,
        state_weights=[1, 1],
        input_weights=[1],
        control_rate_hz=50,
        synthesis={"barrier_degree": 2, "value_degree": 2},
    )
    return dmpc_ros.synthesize(problem)


def test_a_custom_system_keeps_its_limits_and_ends_within_its_bounds(custom_certificate):
    run = simulate(custom_certificate, disturbance="worst_case", substeps=2, duration=20)
    assert (run.state.shape[1], run.torque.shape[1], run.attitude) == (2, 1, None)
    assert run.barrier.max() <= 0
    assert summarize(custom_certificate.problem, run).limits_held
    errors = iss.final_errors(custom_certificate.problem, run)
    assert all(errors[name] <= bound for name, bound in custom_certificate.error_bounds().items())


def test_a_custom_system_refuses_a_spacecrafts_options(custom_certificate):
    with pytest.raises(InputError, match="need a spacecraft"):
        simulate(custom_certificate, inertia_error=0.1)
