"""The verdict with stated errors, wheels, moving targets and cones."""

import csv

import numpy as np
import pytest
from analysis.test_bag_verdict import limit_named, with_problem

from dmpc_ros import rotation
from dmpc_ros.analysis import load_run
from dmpc_ros.bags import messages
from dmpc_ros.simulation.run import simulate

START = [0, 0, 0, 0.1, -0.05, 0.08]
PYRAMID = [[1, 1, 1], [1, -1, 1], [-1, -1, 1], [-1, 1, 1]]


def as_measured(recording):
    """Replace the true state by the samples that the controller got."""
    flight = recording.flight
    recording["/rate"]["vector"] = flight.measured[:, :3].copy()
    recording["/attitude"]["quaternion"] = flight.measured[:, 3:7].copy()
    recording["/status"]["state_age"] = flight.age.copy()
    return recording


def broken(result):
    return {limit["name"]: limit["violations"] for limit in result["limits"] if not limit["held"]}


def test_a_rate_may_pass_its_limit_by_the_stated_error_and_no_more(record, vehicle, judge, dmpc):
    certificate = vehicle("cubesat")
    limit, error = certificate.problem.state_limits[2], certificate.problem.uncertainty.rate[2]
    recording = record(certificate, simulate(certificate, START, duration=20))
    recording["/rate"]["vector"][20, 2] = -(limit + error)
    result = judge(recording.write())
    assert (result["verdict"], limit_named(result, "rate z")["allowance"]) == ("pass", error)
    assert "within the 0.05 deg/s that the stated errors allow" in dmpc("analyze", result["bag"])[1]
    recording["/rate"]["vector"][20, 2] = -np.nextafter(limit + error, 1)
    assert broken(judge(recording.write())) == {"rate z": [[4, 4]]}


@pytest.mark.parametrize("errors", ["random", "hostile"])
def test_errors_at_their_bounds_break_no_limit_and_no_assumption(record, vehicle, judge, errors):
    certificate = vehicle("cubesat")
    flight = simulate(certificate, [0, 0, 0, 0.3, -0.2, 0.25], duration=60, errors=errors)
    result = judge(as_measured(record(certificate, flight)).write())
    assert (result["verdict"], result["findings"]) == ("pass", [])
    assumed = result["assumptions"]
    assert assumed["certified_set"]["held"] and assumed["age"]["held"]
    assert assumed["disturbance"]["assumption"] != "exceeded"


def test_a_state_older_than_the_proof_covers_is_told(recording, judge, dmpc):
    recording["/status"]["state_age"][100:103] = 0.24
    result = judge(recording.write())
    assert (result["verdict"], result["assumptions"]["age"]["violations"]) == ("pass", [[10, 10.2]])
    assert "a state older than the proof covers" in dmpc("analyze", result["bag"])[1]


@pytest.mark.parametrize(("field", "value"), [("state_age", 0.24), ("age_exceeded", 1), ("hold_exceeded", 1)])
def test_a_step_outside_the_proof_does_not_count_as_certified(recording, judge, tmp_path, field, value):
    status = recording["/status"]
    status[field] = np.where((status["time"] > 9.95) & (status["time"] < 12.95), value, 0)
    status["mode"][100:110] = "recovery"
    result = judge(recording.write(), "--csv", tmp_path / "run.csv")
    assert result["modes"] == pytest.approx({"certified": 27, "recovery": 1, "unproved": 2})
    assert (tmp_path / "run.csv").read_text().count(",unproved,") == 20


@pytest.fixture(scope="module")
def wheel_flight(vehicle):
    wheels = {"axes": PYRAMID, "torque_limit": 0.2, "momentum_limit": 50}
    certificate = vehicle("smallsat", wheels=wheels, torque_limit=None)
    return certificate, simulate(certificate, START, duration=30, momentum_share=0.8)


@pytest.fixture
def wheels(record, wheel_flight):
    recording, flight = record(*wheel_flight), wheel_flight[1]
    recording["/status"] |= {
        "wheel_torque": flight.wheel_torque.copy(),
        "wheel_momentum": flight.wheel_momentum.copy(),
        "state_age": 0 * flight.time,
    }
    return recording


def test_the_wheels_momentum_is_no_disturbance(wheels, judge, tmp_path, wheel_flight):
    result = judge(wheels.write(), "--csv", tmp_path / "run.csv")
    assert (result["verdict"], result["findings"]) == ("pass", [])
    assert result["assumptions"]["disturbance"]["assumption"] == "held"
    stored = result["assumptions"]["stored_momentum"]
    assert stored["peak"] / stored["limit"] == pytest.approx(0.8, abs=0.02)
    with open(tmp_path / "run.csv") as file:
        momentum = [float(row["wheel_3_momentum_Nms"]) for row in csv.DictReader(file)]
    assert momentum == wheels.flight.wheel_momentum[:, 2].tolist()


def test_each_wheel_is_held_to_its_own_limits(wheels, judge):
    wheels["/status"]["wheel_momentum"][50, 3] = -50.01
    wheels.add("/wheel_commands", messages.NUMBERS, {"data": wheels.flight.wheel_torque})
    wheels["/wheel_commands"]["data"][20, 1] = 0.2001
    result, time = judge(wheels.write()), wheels.flight.time
    assert broken(result) == {"wheel 2 torque": [[time[20]] * 2], "wheel 4 momentum": [[time[50]] * 2]}


def test_without_the_wheels_momentum_a_bag_is_inconclusive(wheels, judge):
    wheels.remove("/status")
    result = judge(wheels.write())
    assert result["verdict"] == "inconclusive" and "no momentum of the wheels" in result["doubts"][0]


@pytest.mark.parametrize("source", ["status", "target_motion"])
def test_a_moving_target_is_one_target_and_the_error_is_from_where_it_is(record, vehicle, judge, source):
    certificate = vehicle("cubesat", target_rate_limit_deg_s=1)
    target, turning = rotation.quaternion_from_euler([0.2, 0.1, 0]), np.radians([0, 0.4, 0.6])
    flight = simulate(certificate, [0] * 6, duration=40, targets=[(0, target, turning)], disturbance="none")
    recording = record(certificate, flight)
    if source == "status":
        recording["/status"]["target_rate"] = np.tile(turning, (len(flight.time), 1))
    else:  # one message is enough
        recording.remove("/status")
        twist = rotation.rotate(rotation.conjugate(target), turning)
        columns = {"pose.pose.orientation": [target], "twist.twist.angular": [twist]}
        recording.add("/target_motion", messages.ODOMETRY, columns, time=[0.0])
    result = judge(recording.write())
    (slew,) = result["performance"]["slews"]
    assert result["verdict"] == "pass" and slew["settling_time"] < 20
    assert slew["final_error"] == pytest.approx(rotation.angle_from_mrp(flight.state[-1, 3:]), abs=1e-9)


def angles(flight, axis, direction):
    return np.degrees(np.arccos(rotation.rotate(flight.attitude, axis) @ direction))


@pytest.fixture
def coned(record, vehicle):
    """A flight that knew of no cones, judged by some that it clears by given angles."""
    certificate = vehicle("cubesat")
    flight = simulate(certificate, START, duration=20)

    def make(sun, panel, attitude_deg=0):
        nearest, furthest = angles(flight, [1, 0, 0], [0, 1, 0]).min(), angles(flight, *[[0, 0, 1]] * 2).max()
        cones = [
            {"name": "sun", "axis": [1, 0, 0], "direction": [0, 1, 0], "keep_out_deg": nearest - sun},
            {"name": "panel", "axis": [0, 0, 1], "direction": [0, 0, 1], "keep_in_deg": furthest + panel},
        ]
        errors = certificate.problem.to_dict()["uncertainty"] | {"attitude_deg": attitude_deg}
        return record(with_problem(certificate, cones=cones, uncertainty=errors), flight)

    return make


@pytest.mark.parametrize(
    ("sun", "panel", "error", "entered"),
    [
        (2, 3, 0, []),
        (-0.01, 3, 0, ["cone sun"]),
        (2, -0.01, 0, ["cone panel"]),
        (-0.04, -0.06, 0.05, ["cone panel"]),
    ],
)
def test_every_cone_is_judged_within_the_stated_attitude_error(coned, judge, sun, panel, error, entered):
    result = judge(coned(sun, panel, error).write())
    assert (result["verdict"], list(broken(result))) == ("fail" if entered else "pass", entered)
    clearances = [-np.degrees(limit_named(result, f"cone {name}")["peak"]) for name in ("sun", "panel")]
    assert clearances == pytest.approx([sun, panel])


@pytest.mark.parametrize("source", ["status", "topic"])
def test_a_cone_is_judged_where_it_was_at_the_time(coned, judge, dmpc, source):
    recording = coned(2, 3)
    assert "clear by 2 deg" in dmpc("analyze", recording.write())[1]
    time = recording.flight.time
    if source == "topic":
        recording.add("/cones/sun", messages.VECTOR, {"vector": [[2.0, 0, 0]]}, time=[15.0])
    else:
        directions = np.tile([[0.0, 1, 0], [0, 0, 1]], (len(time), 1, 1))
        directions[time >= 15, 0] = [1, 0, 0]
        recording["/status"] |= {"cones": np.tile(["sun", "panel"], (len(time), 1)), "directions": directions}
    bag = recording.write()
    assert broken(judge(bag)) == {"cone sun": [[15, 20]]}
    assert load_run(bag).directions[-1].tolist() == [[1, 0, 0], [0, 0, 1]]


def test_a_planar_vehicle_is_judged_about_its_axis_alone(record, vehicle, judge):
    certificate = vehicle("air_bearing", planar="z")
    flight = simulate(certificate, [0, 0, 0, 0, 0, 0.3], duration=15)
    recording = record(certificate, flight)
    recording["/attitude"]["quaternion"] = rotation.multiply(
        flight.attitude, rotation.quaternion_from_euler([0.03, 0, 0])
    )
    result = judge(recording.write())
    assert (result["verdict"], [limit["name"] for limit in result["limits"]]) == (
        "pass",
        ["rate z", "torque z"],
    )
    assert np.degrees(result["performance"]["final_error"]) < 0.5
