"""AttitudeController: targets, the reference governor, recovery, and bad sensor data."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dmpc_ros import AttitudeController, Certificate, Controller, InputError, rotation
from dmpc_ros.simulation.metrics import summarize, torque_violations
from dmpc_ros.simulation.plant import RigidBody
from dmpc_ros.simulation.run import simulate
from dmpc_ros.simulation.sensors import SensorErrors

REST, IDENTITY = np.zeros(3), np.array([0.0, 0, 0, 1])


def turn(degrees, axis=(1, 0, 0)):
    return Rotation.from_rotvec(np.radians(degrees) * np.array(axis) / np.linalg.norm(axis)).as_quat()


@pytest.fixture(params=["attitude", "small"])
def certificate(request):
    return request.getfixturevalue(f"{request.param}_certificate")


@pytest.mark.parametrize("kind", range(4))
def test_slews_of_the_campaign_arrive_without_leaving_certified_mode(campaign, certificate, kind):
    for flight in campaign["fly_all"](certificate, "osqp", campaign["SLEWS"][kind], [kind, kind + 4]):
        assert math.isfinite(flight.seconds)
        assert flight.violations == flight.uncertified == 0


def test_a_tumble_is_stopped_and_handed_over_once(campaign, certificate):
    (flight,) = campaign["fly_all"](certificate, "exact", campaign["TUMBLE"], [1])
    assert math.isfinite(flight.seconds) and flight.violations == 0
    assert flight.uncertified > 1000 and flight.mode_changes == 1


@pytest.mark.parametrize("name", ["rate", "pyramid", "attitude"])
def test_a_noisy_gyro_does_not_make_the_hand_over_chatter(request, name):
    certificate = request.getfixturevalue(f"{name}_certificate")
    limits = certificate.problem.state_limits[:3]
    sensors = SensorErrors(rate_noise=0.001 * limits.min())
    run = simulate(certificate, [*(3 * limits), 0, 0, 0], duration=300, sensors=sensors)
    assert run.mode[0] == "recovery" and run.mode[-1] == "certified"
    assert np.count_nonzero(run.mode[1:] != run.mode[:-1]) == 1
    assert not torque_violations(certificate.problem, run.torque).any()


def test_recovery_lasts_until_the_rate_is_well_inside_the_set(rate_certificate, edge_states):
    controller, edge = AttitudeController(rate_certificate), edge_states(rate_certificate, 1)[0]
    modes = [controller.step(IDENTITY, scale * edge).mode for scale in (1, 1.01, 1, 1.01, 1, 0.3, 1)]
    assert modes == ["certified"] + 4 * ["recovery"] + 2 * ["certified"]


def test_inside_the_set_the_governor_changes_nothing(certificate, edge_states):
    pointing, plain = AttitudeController(certificate, "exact"), Controller(certificate, "exact")
    for x, target in zip(edge_states(certificate, 100), Rotation.random(100, 3)):
        attitude = target * Rotation.from_mrp(x[3:])
        command = pointing.step(attitude.as_quat(), x[:3], target.as_quat())
        assert command.torque == pytest.approx(plain.step(x).torque, abs=1e-9)
        assert abs(pointing.reference @ target.as_quat()) == pytest.approx(1)


def test_the_filter_keeps_a_reckless_controller_certified_through_target_changes(certificate):
    controller, body = AttitudeController(certificate), RigidBody(certificate.problem)
    limits, peak = certificate.problem.state_limits[:3], 0.0
    for target in (turn(180, (1, 2, 3)), turn(-150, (0, 1, 0)), IDENTITY):
        for _ in range(1000):
            command = controller.step(body.attitude, body.rate, target, nominal=[1.0, -1.0, 0.0])
            assert command.mode == "certified"
            body.command(command.torque)
            body.advance([certificate.problem.disturbance_bound, 0, 0])
            peak = max(peak, np.max(np.abs(body.rate) / limits))
    assert 0.5 < peak <= 1


def test_the_set_holds_between_samples_while_the_reference_moves(small_certificate):
    targets = [(0, turn(180, (1, 2, 3))), (150, turn(-120, (0, 1, 0))), (250, turn(170, (1, 0, 1)))]
    run = simulate(
        small_certificate, np.zeros(6), duration=400, targets=targets, substeps=3, disturbance="constant"
    )
    assert run.barrier.max() <= 0 and set(run.mode) == {"certified"}
    assert np.linalg.norm(run.state[:, 3:], axis=1).min() > 0.3  # the target itself was never in reach


def test_a_small_set_still_turns_at_most_of_the_rate_limit(small_certificate):
    run = simulate(small_certificate, [0, 0, 0, 0, 1, 0], duration=2000, solver="exact")
    at_the_limit = math.pi / small_certificate.problem.state_limits[1]
    assert summarize(small_certificate.problem, run).settling_time < 2 * at_the_limit


@pytest.mark.parametrize("degrees", [30, 179, 181, 330])
def test_the_slew_takes_the_short_way(certificate, degrees):
    command = AttitudeController(certificate).step(IDENTITY, REST, turn(degrees))
    assert np.sign(command.torque[0]) == (1 if degrees < 180 else -1)


@pytest.mark.parametrize("attitude", [turn(40, (1, 2, 3)), turn(179, (3, 1, 2)), np.array([0, 1.0, 0, 0])])
def test_the_sign_of_a_quaternion_never_matters(certificate, attitude):
    rng, torques = np.random.default_rng(0), []
    for signs in (np.ones((6, 2)), -np.ones((6, 2)), *rng.choice([-1, 1], (4, 6, 2))):
        controller = AttitudeController(certificate, "exact")
        torques.append([controller.step(a * attitude, REST, b * IDENTITY).torque for a, b in signs])
    assert np.any(torques[0]) and all(np.array_equal(torques[0], other) for other in torques)


def test_noise_at_180_deg_does_not_dither_the_direction(certificate):
    controller = AttitudeController(certificate)
    torques = [controller.step(turn(180 + noise), REST).torque[0] for noise in (0.1, -0.1, 0.3, -0.5)]
    assert len(set(np.sign(torques))) == 1


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"attitude": [0, 0, 0, 0]}, "attitude quaternion is zero"),
        ({"attitude": [0, 0, 0, 1.2]}, "attitude quaternion is far from unit length"),
        ({"attitude": [1e308, 1e308, 0, 0]}, "attitude quaternion is far from unit length"),
        ({"attitude": [math.nan, 0, 0, 1]}, "attitude quaternion is not finite"),
        ({"target": [0, math.inf, 0, 1]}, "target quaternion is not finite"),
        ({"rate": [0, math.nan, 0]}, "rate is not finite"),
    ],
)
def test_bad_data_gives_zero_torque_and_control_returns_with_good_data(
    attitude_certificate, arguments, reason
):
    controller = AttitudeController(attitude_certificate, "exact")
    good = {"attitude": turn(50), "rate": REST, "target": IDENTITY}
    before, command = controller.step(**good), controller.step(**good | arguments)
    assert command.mode == "fault" and reason in command.reason and not command.torque.any()
    after = controller.step(**good)
    assert after.mode == "certified" and np.array_equal(after.torque, before.torque)


def test_a_slightly_long_quaternion_is_normalised_and_a_short_list_refused(attitude_certificate):
    controller = AttitudeController(attitude_certificate)
    assert controller.step(1.02 * turn(50), REST).value == pytest.approx(
        controller.step(turn(50), REST).value
    )
    with pytest.raises(InputError, match="4 numbers"):
        controller.step([0.1, 0.2, 0.3], REST)


def test_fixed_frame_constraints_refuse_a_new_target(polynomial_attitude_certificate):
    problem = polynomial_attitude_certificate.problem.replace(state_constraints=["mrp_1^2 <= 1"])
    controller = AttitudeController(Certificate(problem, polynomial_attitude_certificate.content))
    for refused in (
        lambda: controller.check_target(turn(5)),
        lambda: controller.step(turn(5), REST, turn(5)),
    ):
        with pytest.raises(InputError, match="fixed frame"):
            refused()
    assert controller.step(turn(20), REST, -IDENTITY).mode == "certified"
    assert controller.step(turn(180), REST).mode == "recovery"  # no governor: the frame cannot move
    assert np.array_equal(controller.reference, IDENTITY)


def test_the_reference_is_the_attitude_that_h_is_measured_from(small_certificate):
    controller, attitude, rate = AttitudeController(small_certificate), turn(100, (1, -2, 1)), [1e-4, 0, 2e-4]
    command = controller.step(attitude, rate, turn(60, (0, 1, 0)))
    state = [*rate, *rotation.error_mrp(attitude, controller.reference)]
    assert command.mode == "certified" and command.barrier == pytest.approx(small_certificate.barrier(state))


def test_a_rate_certificate_ignores_the_attitude_and_a_custom_one_is_refused(
    rate_certificate, custom_certificate
):
    rate = 0.2 * rate_certificate.problem.state_limits
    command = AttitudeController(rate_certificate).step([0, 0, 0, 0], rate)
    assert np.array_equal(command.torque, Controller(rate_certificate).step(rate).torque)
    with pytest.raises(InputError, match="spacecraft"):
        AttitudeController(custom_certificate)
