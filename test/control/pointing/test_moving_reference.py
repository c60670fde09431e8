"""Sprints, the proved accuracy, and the restart at the proved pace."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dmpc_ros
from dmpc_ros import rotation
from dmpc_ros.control.pointing import law, tracking
from dmpc_ros.simulation.metrics import summarize
from dmpc_ros.simulation.run import Simulator, simulate
from dmpc_ros.simulation.scenario import Scenario

IDENTITY = np.array([0.0, 0, 0, 1])


def angle(p, q):
    return rotation.angle_from_mrp(rotation.error_mrp(p, q))


@pytest.mark.parametrize(("name", "most"), [("cubesat", 1.05), ("air_bearing", 1.2)])
def test_slews_with_sensor_errors_take_about_the_eigenaxis_time(campaign, vehicle, name, most):
    ratio, runs = campaign["slew_ratio"](vehicle(name), "exact", 5, "random")
    assert 0.7 < ratio <= most
    assert all(run.limits_held and not run.uncertified_steps and run.arrival_time for run in runs)


def test_a_heavy_axis_that_helps_the_slowest_is_back_in_time(campaign, vehicle):
    certificate = vehicle("smallsat")
    (run,) = campaign["fly"](certificate, "exact", [27], duration=130, disturbance_scale=0)
    ideal = campaign["eigenaxis_time"](certificate.problem, run.state[0, 3:])
    assert summarize(certificate.problem, run).settling_time < 1.05 * ideal


def test_missions_under_hostile_errors_arrive_within_the_limits(campaign, wheeled):
    for run in campaign["fly_missions"](wheeled, "exact", 2, range(3)):
        assert run.arrival_time and run.limits_held and not run.uncertified_steps


def test_a_hostile_search_stays_within_the_proved_accuracy_and_comes_near_it(campaign, box_certificate):
    proved = box_certificate.tracking.tube.angle
    assert proved / 5 < campaign["worst_error"](box_certificate, "exact", 20) <= proved


def test_arrival_is_reported_only_within_the_proved_accuracy(vehicle):
    certificate = vehicle("free_flyer")  # its accuracy is far below the 1 deg that suffices without a tube
    run = simulate(certificate, [0, 0, 0, 0.1, -0.05, 0.02], duration=12, errors="hostile", solver="exact")
    assert run.arrived[-1] and not run.arrived[0]
    assert angle(run.attitude, run.reference)[run.arrived].max() <= certificate.tracking.tube.angle


def test_a_hold_stops_near_where_braking_ends_and_stays(loop, box_certificate):
    flight = loop(box_certificate)
    flight.fly(10, target=[0, 1, 0, 0])
    asked_at = flight.body.attitude.copy()
    flight.controller.hold()
    flight.fly(30)
    goal = flight.controller.target
    assert 0 < math.degrees(angle(goal, asked_at)) < 5 and flight.controller.arrived
    flight.fly(30, push=[5e-6, 0, 0])
    assert np.array_equal(flight.controller.target, goal)


@pytest.fixture
def impatient(monkeypatch, wheeled):
    """A controller whose sprints are overdue after a few seconds, so that it restarts at the proved pace."""
    monkeypatch.setattr(tracking, "OVERDUE", 0.02)
    monkeypatch.setattr("dmpc_ros.control.pointing.attitude._exact_law", law.pointing_law)
    return wheeled


def test_an_overdue_sprint_arrives_at_the_proved_pace_under_the_proved_law(loop, impatient):
    flight, problem, proved = loop(impatient), impatient.problem, impatient.tracking
    controller, body, tube = flight.controller, flight.body, proved.tube
    memory, target = controller.machine.memory, Rotation.from_rotvec([0.1, 0.2, -0.1]).as_quat()
    phases, reasons = [], set()
    while not controller.arrived and len(phases) < 10_000:
        attitude, rate, stored = body.attitude.copy(), body.rate.copy(), body.wheel_momentum.copy()
        was_paced, feedforward = memory["phase"][0] == tracking.PACED, memory["reference_acceleration"].copy()
        command = flight.step([6e-7, 0, -8e-7], target=target)
        phases.append(memory["phase"][0])
        reasons.add((command.mode, command.reason))
        if was_paced:
            error = rotation.multiply(rotation.conjugate(controller.reference), attitude)
            e = rate - controller.reference_rate
            s = e + proved.slope * 2 * np.sign(error[3]) * error[:3]
            torque = (
                problem.inertia @ (feedforward - proved.gain * s - proved.slope * e) - command.disturbance
            )
            torque += np.cross(rate, problem.inertia @ rate + stored @ problem.wheels.axes)
            assert command.torque == pytest.approx(torque, abs=1e-14)
            assert np.all(np.abs(feedforward) <= tube.acceleration * (1 + 1e-9))
            assert np.all(np.abs(controller.reference_rate) <= tube.rate * (1 + 1e-9))
    assert phases == sorted(phases) and set(phases) == {tracking.SPRINTING, tracking.STOPPING, tracking.PACED}
    assert reasons == {("certified", "")}
    assert controller.arrived and angle(body.attitude, target) <= tube.angle


def test_the_tube_holds_between_samples_at_the_proved_pace_under_hostile_errors(impatient):
    conditions = {"errors": "hostile", "solver": "exact", "duration": 150, "substeps": 2}
    simulator = Simulator(impatient, Scenario([0, 0, 0, 0.2, 0.1, -0.3], **conditions))
    for seed in range(2):
        run = simulator.run(seed)
        assert simulator.controller.machine.memory["phase"][0] == tracking.PACED
        paced = run.time > 30
        assert angle(run.attitude, run.reference)[paced].max() <= impatient.tracking.tube.angle
        assert summarize(impatient.problem, run).limits_held and set(run.mode) == {"certified"}


def test_a_disturbance_beyond_its_bound_is_reported_and_is_neither_certified_nor_an_arrival(
    loop, box_certificate
):
    flight = loop(box_certificate)
    last = flight.fly(800, push=[15 * flight.problem.disturbance_bound, 0, 0])[-1]
    assert "beyond the proved accuracy" in last.reason and not flight.controller.arrived
    assert last.mode == "recovery"
    last = flight.fly(60)[-1]
    assert last.mode == "certified" and not last.reason and flight.controller.arrived


def test_a_reference_never_retreats_because_the_body_drifted(attitude_problem):
    """The set reaches 11 deg, and the disturbance is a quarter of the torque."""
    keys = {"mrp_limit": 0.05, "disturbance_bound": 3.2e-3, "synthesis": {"barrier_degree": 2}}
    certificate = dmpc_ros.synthesize(attitude_problem.replace(**keys))
    start = [0, 0, 0, *math.tan(math.radians(30) / 4) * np.array([0.6, 0, 0.8])]
    simulator = Simulator(certificate, Scenario(start, disturbance="constant", solver="compiled"))
    for seed in range(8):
        run = simulator.run(seed)
        left = angle(run.reference, IDENTITY)
        assert np.diff(left).max() <= 1e-9 and left[-1] == 0
        assert set(run.mode) == {"certified"} and summarize(certificate.problem, run).limits_held
