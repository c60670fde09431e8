"""The whole controller with a body behind it: on Basilisk, and on our plant under hostile errors."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dmpc_ros import Aim, AttitudeController, InputError, rotation
from dmpc_ros.control.supervision.inputs import Channel, Frames, StateInputs
from dmpc_ros.control.supervision.supervisor import Supervisor
from dmpc_ros.simulation.basilisk import BasiliskPlant
from dmpc_ros.simulation.metrics import summarize
from dmpc_ros.simulation.run import simulate
from dmpc_ros.simulation.sensors import SensorErrors

X, Y, Z = np.eye(3)
REST = np.zeros(6)
CONES = [
    {"name": "sun", "axis": [1, 0, 0], "direction": [0, 1, 0], "keep_out_deg": 30, "drift_deg_s": 0.05},
    {"name": "panel", "axis": [0, 0, 1], "direction": [0, 0, 1], "keep_in_deg": 80},
]


def yaw(degrees):
    return Rotation.from_euler("z", degrees, degrees=True).as_quat()


def degrees_between(vectors, direction):
    return np.degrees(np.arccos(np.clip(vectors @ direction, -1, 1)))


@pytest.fixture(scope="module")
def certificate(vehicle):
    """Wheels, an observer, and late and noisy sensors."""
    return vehicle("demo", cones=CONES)


def test_on_basilisk_it_aims_round_the_sun_with_the_panel_kept(certificate):
    problem, controller = certificate.problem, AttitudeController(certificate)
    errors = SensorErrors(rate_noise=np.radians(0.0004), attitude_noise=np.radians(0.002), latency=0.1)
    plant = BasiliskPlant(problem, wheel_momentum=(1e-3, 0, -5e-4, 0), errors=errors, substeps=2)
    beyond, log = Rotation.from_quat(yaw(140)).apply(X), []  # the Sun is on the straight way there
    while not controller.arrived and plant.time < 150:
        controller.set_direction("sun", Y)
        command = controller.step(*plant.measure(), Aim(X, beyond), wheel_momentum=plant.wheel_momentum)
        assert command.mode == "certified" and not command.reason
        plant.advance(command.wheel_torque, 0.99 * problem.disturbance_bound * Z)
        log.append((plant.attitude, plant.rate, command.wheel_torque, command.clearance))
    attitudes, rates, torques, reported = map(np.array, zip(*log))
    telescope, panel = (Rotation.from_quat(attitudes).apply(axis) for axis in (X, Z))
    clearance = np.column_stack([degrees_between(telescope, Y) - 30, 80 - degrees_between(panel, Z)])
    assert controller.arrived and degrees_between(telescope[-1], beyond) < 0.5
    assert 0 < clearance.min() < 10 and np.degrees(reported) == pytest.approx(clearance, abs=0.4)
    assert np.all(abs(rates) <= problem.state_limits[:3])
    assert np.all(abs(torques) <= problem.wheels.torque_limits)


def test_no_sequence_of_targets_enters_a_cone_that_drifts_closer(certificate):
    rng = np.random.default_rng(0)
    lures = [yaw(140), yaw(90), Aim(X, Y), Aim(Z, -Z), *Rotation.random(6, rng=rng).as_quat(), yaw(160)]
    targets = list(zip(np.cumsum([0, 45, *rng.uniform(1, 20, len(lures) - 2)]), lures))
    conditions = {"errors": "hostile", "substeps": 2, "momentum_share": 0.5, "until_arrival": True}
    run = simulate(certificate, REST, duration=400, targets=targets, **conditions)
    assert set(run.mode) == {"certified"} and summarize(certificate.problem, run).limits_held
    assert run.arrived[-1] and 0 < run.clearance.min() < np.radians(15)


@pytest.mark.parametrize("rate_deg_s", [0, 1.9])
def test_from_inside_a_cone_it_recovers_and_stays_out(certificate, rate_deg_s):
    start = np.append(np.radians(rate_deg_s) * Z, rotation.mrp_from_quaternion(yaw(75)))
    run = simulate(certificate, start, duration=200, errors="hostile", momentum_share=0, until_arrival=True)
    out = np.argmax(run.mode == "certified")
    assert set(run.mode[:out]) == {"recovery"} and set(run.mode[out:]) == {"certified"}
    assert run.clearance[out:].min() > 0 and run.arrived[-1]
    way_out = np.degrees(2 * np.arccos(run.attitude[out] @ yaw(75)) - certificate.tracking.tube.angle)
    assert rate_deg_s or way_out == pytest.approx(15, abs=3)


def test_a_refusal_and_a_jump_are_reported_with_the_cones_name(certificate):
    controller, state = AttitudeController(certificate), (yaw(0), np.zeros(3))
    command = controller.step(*state, yaw(90), wheel_momentum=np.zeros(4))
    assert command.mode == "certified" and not command.torque.any() and not controller.arrived
    assert command.reason == controller.refusal == "the target is refused: it is inside cone 'sun'"
    controller.set_direction("sun", (1, 0.1, 0))
    command = controller.step(*state, yaw(90), wheel_momentum=np.zeros(4))
    assert command.mode == "recovery" and command.clearance[0] < 0
    assert "cone 'sun' jumped" in command.reason and "the proof does not cover" in command.reason


def test_the_safety_filter_refuses_cones(certificate):
    with pytest.raises(InputError, match="safety filter cannot keep cones"):
        Supervisor(certificate, StateInputs(Frames(), timeout=0.25), Channel("nominal torque", 0.25))
    with pytest.raises(InputError, match="safety filter does not keep cones"):
        AttitudeController(certificate).step(yaw(0), np.zeros(3), nominal=X, wheel_momentum=np.zeros(4))
