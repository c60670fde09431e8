"""Starts, targets, wheels and cones, flown by laws of our own so that only the simulator is on trial."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dmpc_ros
from dmpc_ros import rotation
from dmpc_ros.errors import InputError
from dmpc_ros.simulation.loop.starts import initial_state, may_begin
from dmpc_ros.simulation.metrics import cone_clearance, summarize
from dmpc_ros.simulation.run import Simulator, simulate
from dmpc_ros.simulation.scenario import Scenario

REST = np.zeros(6)
SUN = {"name": "sun", "axis": [1, 0, 0], "direction": [0, 1, 0], "keep_out_deg": 30, "drift_deg_s": 0.001}
PANEL = {"name": "panel", "axis": [0, 0, 1], "direction": [0, 0, 1], "keep_in_deg": 80}


def coast(state):
    return np.zeros(3)


@pytest.fixture(scope="module")
def coned(vehicle):
    return vehicle("two_cones", cones=[SUN, PANEL])


@pytest.mark.parametrize("name", ["attitude_certificate", "rate_certificate", "cubesat", "planar"])
def test_an_edge_start_may_begin_and_a_slightly_faster_one_may_not(request, vehicle, name):
    ours = {"cubesat": lambda: vehicle("cubesat"), "planar": lambda: vehicle("air_bearing", planar="z")}
    certificate = ours[name]() if name in ours else request.getfixturevalue(f"polynomial_{name}")
    states = np.array([initial_state(certificate, seed, start="edge") for seed in range(10)])
    assert may_begin(certificate, states).all()
    assert initial_state(certificate, 1, start="mixed") == pytest.approx(states[1])
    assert initial_state(certificate, 2, start="mixed") == pytest.approx(initial_state(certificate, 2))
    states[:, :3] *= 1.0001
    assert not may_begin(certificate, states).any()


def test_with_cones_a_drawn_start_is_clear_and_an_edge_start_only_just(coned):
    def least(start):
        states = np.array([initial_state(coned, seed, start=start) for seed in range(20)])
        assert not states[:, :3].any()
        return cone_clearance(coned.problem, rotation.quaternion_from_mrp(states[:, 3:])).min(axis=1)

    room = coned.tracking.tube.angle + math.radians(1)
    assert least("inside").min() >= room
    assert least("edge") == pytest.approx(room, abs=1e-4)


def test_a_target_turns_about_an_axis_that_is_fixed_in_the_world(attitude_certificate):
    first, rate = Rotation.from_rotvec([0.3, 0.2, -1]), np.array([0.01, 0, -0.02])
    run = simulate(
        attitude_certificate, REST, duration=6, law=coast, substeps=2, targets=[(1, first.as_quat(), rate)]
    )
    assert run.target[19] == pytest.approx([0, 0, 0, 1])
    assert run.target[-1] == pytest.approx((Rotation.from_rotvec(5 * rate) * first).as_quat())


def test_the_error_from_an_aim_ignores_the_roll(attitude_certificate):
    aim = dmpc_ros.Aim([1, 0, 0], [1, 1, 0])
    conditions = {"duration": 10, "law": coast, "disturbance": "none", "targets": [(0, aim, [0, 0, 0.01])]}
    run = simulate(attitude_certificate, [0.005, 0, 0, 0.3, 0, 0], **conditions)
    assert rotation.angle_from_mrp(run.state[:, 3:]) == pytest.approx(math.pi / 4 + 0.01 * run.time)


def test_a_run_ends_once_it_is_within_tolerance_of_its_last_target(vehicle):
    targets = [(0, [0, 0, 0, 1]), (3, rotation.quaternion_from_euler([0, 0, 1]))]
    conditions = {"targets": targets, "until_arrival": True, "tolerance": 0.01, "disturbance": "none"}
    run = simulate(vehicle("air_bearing"), REST, law=lambda x: -0.8 * x[:3] - 1.5 * x[3:], **conditions)
    error = rotation.angle_from_mrp(run.state[:, 3:])
    assert run.time[-1] > 3 and len(run.time) == len(run.torque) == len(run.mode) < 200
    assert error[-1] <= 0.01 < error[-9]


def test_entering_a_cone_breaks_the_limits_although_rate_and_torque_hold(coned):
    start = [0, 0, math.radians(1), 0, 0, math.tan(math.radians(50) / 4)]
    run = simulate(coned, start, duration=15.1, law=coast, disturbance="none")
    summary = summarize(coned.problem, run)
    assert np.degrees(run.clearance[:, 0]) == pytest.approx(10 - run.time)
    assert np.degrees(run.clearance[:, 1]) == pytest.approx(80)
    assert math.degrees(summary.least_clearance) == pytest.approx(10 - run.time[-1])
    assert (
        summary.cone_violations in (25, 26, 27) and not summary.state_violations and not summary.limits_held
    )


def test_directions_jump_and_turn_as_told(coned):
    changes = [(2, "sun", [0, 0, 2], [0.01, 0, 0])]
    run = simulate(coned, REST, duration=12, law=coast, directions=changes)
    assert run.directions[9, 0] == pytest.approx([0, 1, 0])
    assert run.directions[-1] == pytest.approx(np.array([[0, -math.sin(0.1), math.cos(0.1)], [0, 0, 1]]))
    with pytest.raises(InputError, match="no cone named 'moon'.*sun, panel"):
        simulate(coned, REST, duration=1, directions=[(0, "moon", [1, 0, 0])])


def test_hostile_errors_push_into_a_cone_nearby_while_it_drifts_closer(coned):
    start = [0, 0, 0, 0, 0, math.tan(math.radians(57) / 4)]
    run = simulate(coned, start, duration=10, law=coast, errors="hostile")
    assert run.disturbance[0] == pytest.approx([0, 0, coned.problem.disturbance_bound], abs=1e-12)
    assert math.degrees(math.asin(run.directions[-1, 0, 0])) == pytest.approx(0.01, rel=1e-4)


def test_the_worst_disturbance_fills_the_stored_momentum_and_no_more(vehicle):
    certificate = vehicle("two_cones")
    simulator = Simulator(
        certificate,
        Scenario(duration=200, errors="hostile", momentum_share=0.97),
        law=lambda x: -0.01 * x[:3],
    )
    peaks = [summarize(certificate.problem, simulator.run(seed)).peak_stored_usage for seed in range(4)]
    assert min(peaks) >= 0.97 - 1e-9 and 0.985 < max(peaks) < 1


def test_driving_a_wheel_past_its_limit_is_caught_although_the_plant_saturates(vehicle):
    certificate = vehicle("two_cones")
    start, full = initial_state(certificate), certificate.problem.wheels.momentum_limits[0]
    run = simulate(
        certificate, start, duration=2, wheel_momentum=[0.99 * full, 0, 0, 0], law=lambda x: [0, 0, 2e-4]
    )
    summary = summarize(certificate.problem, run)
    assert summary.peak_wheel_usage == pytest.approx(1)
    assert summary.wheel_violations == 8 and not summary.torque_violations and not summary.limits_held
