"""Wheels, cones, stated errors and planar vehicles, through the nodes."""

import math
import re

import numpy as np
import pytest
from geometry_msgs.msg import Vector3Stamped
from rcl_interfaces.srv import GetParameters
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from dmpc_ros import Aim
from dmpc_ros.errors import InputError
from dmpc_ros.nodes.joints import Joints
from dmpc_ros.nodes.messages import fill, xyz
from dmpc_ros.simulation.run import simulate

SUN = {"name": "sun", "axis": [1, 0, 0], "direction": [0.4, -0.9, -0.1], "keep_out_deg": 35}
NAMES = ["rw_a", "rw_b", "rw_c", "rw_d"]
SPIN_INERTIA = 5e-5


@pytest.fixture(scope="module")
def wheeled(vehicle):
    return vehicle("demo", cones=[SUN | {"drift_deg_s": 0.001}])


@pytest.fixture(scope="module")
def planar(vehicle):
    return vehicle("air_bearing", planar="z", target_rate_limit_deg_s=1)


def saved(certificate, probe):
    certificate.save(probe.folder / "certificate.yaml")
    return probe.folder / "certificate.yaml"


def fly(probe, read_bag, certificate, **arguments):
    launch = probe.launch(certificate=saved(certificate, probe), speed=0, bag="bag", **arguments)
    assert launch.finish() == 0, launch.output
    bag = read_bag(probe.folder / "bag")
    assert {status.mode for status in bag["status"][:-1]} == {"certified"}
    return bag, np.array([xyz(message.wrench.torque) for message in bag["torque"]])


def test_wheels_and_a_drifting_cone_under_stated_errors_match_the_simulator(probe, read_bag, wheeled):
    common = {"duration": 15, "seed": 5, "errors": "random", "momentum_share": 0.3}
    aim = {"aim_axis": "1,0,0", "aim_direction": "-0.8,-0.6,0"}
    bag, torque = fly(probe, read_bag, wheeled, initial_mrp="0,0,0", **aim, **common)

    expected = simulate(wheeled, np.zeros(6), targets=[(0, Aim([1, 0, 0], [-0.8, -0.6, 0]))], **common)
    efforts = np.array([message.data for message in bag["wheel_commands"]])
    np.testing.assert_allclose(torque[:-1], expected.torque, rtol=0, atol=1e-9)
    np.testing.assert_allclose(efforts[:-1], expected.wheel_torque, rtol=0, atol=1e-9)
    assert np.abs(efforts).max() > 1e-4 and not efforts[-1].any()
    assert len(bag["joint_states"]) == len(expected.time)

    last = bag["status"][-2]
    assert last.cones == ["sun"] and last.clearance == pytest.approx(expected.clearance[-1], abs=0.01)
    assert xyz(last.directions[0]) == pytest.approx(expected.directions[-1, 0], abs=1e-12)
    assert xyz(bag["sun"][-1].vector) != xyz(bag["sun"][0].vector)
    assert last.momentum_used == pytest.approx(0.3, abs=0.05)
    assert 0 < np.linalg.norm(xyz(last.disturbance)) < 2 * wheeled.problem.disturbance_bound


def test_a_planar_vehicle_follows_a_turning_first_target_under_hostile_errors(probe, read_bag, planar):
    common = {"duration": 12, "errors": "hostile", "disturbance": "worst_case"}
    target = {"target": "0,0,0.6,0.8", "target_rate_deg_s": "0,0,0.5"}
    bag, torque = fly(probe, read_bag, planar, initial_mrp="0,0,0", **target, **common)

    targets = [(0, [0, 0, 0.6, 0.8], np.radians([0, 0, 0.5]))]
    expected = simulate(planar, np.zeros(6), targets=targets, **common)
    np.testing.assert_allclose(torque[:-1], expected.torque, rtol=0, atol=1e-9)
    assert not torque[:, :2].any() and bag["status"][-2].error < math.radians(3)


def test_a_planar_vehicle_ignores_a_small_tilt_but_not_a_large_one(probe, planar):
    probe.attitude(Rotation.from_euler("xz", [2, 40], degrees=True).as_quat())
    probe.rate((0, 0, 0))
    probe.start("controller", saved(planar, probe), state_timeout=5)
    status, torque = probe.status("certified", giving=any)
    assert torque[:2] == (0, 0) and math.degrees(status.error) == pytest.approx(40)
    probe.attitude(Rotation.from_euler("x", 50, degrees=True).as_quat())
    probe.zero_torque("fault", "tilted")


def test_a_slew_round_a_cone_gives_its_clearance_and_the_momentum(probe, wheeled, dmpc):
    def operate(*words):
        code, *texts = dmpc(*words, "--namespace", probe.namespace, "--wait", 60)
        return code, "".join(texts)

    file, inertia = saved(wheeled, probe), {"wheel_inertia": SPIN_INERTIA}
    start = Rotation.from_euler("z", -25, degrees=True)
    probe.start("controller", file, lockstep=True, initial_target="hold", monitor="fault", **inertia)
    flight = {"initial_mrp": start.as_mrp().tolist(), "momentum_share": 0.3, "disturbance": "none"}
    probe.start("plant", file, speed=0, duration=1e6, **flight, **inertia)
    clear = math.degrees(probe.status("certified")[0].clearance[0])

    code, output = operate("slew", "--aim", 1, 0, 0, *SUN["direction"])
    assert code == 1 and "refused" in output and "inside cone 'sun'" in output

    code, output = operate("slew", "--euler", 0, 0, -107)
    least = re.search(r"momentum 30%; least clearance (\S+) deg \(sun\)", output)
    assert code == 0 and least and 0 < float(least[1]) <= clear + 0.05, output

    code, output = operate("status")
    assert code == 0 and all(text in output for text in ("30% of stored", "to unload", "deg clear of sun"))


def test_named_wheels_their_momentum_and_a_last_zero(probe, wheeled):
    speeds, rate = np.array([10.0, -20.0, 30.0, 5.0]), np.array([1e-3, 0, 0])
    probe.attitude((0, 0, 0, 1))
    probe.rate(rate)
    probe.listen("wheel_commands", Float64MultiArray)
    probe.stream("joint_states", JointState(name=["elbow"], velocity=[1.0]))
    options = {"wheel_joints": NAMES, "wheel_inertia": SPIN_INERTIA, "initial_target": "hold"}
    controller = probe.start("controller", saved(wheeled, probe), use_stamps=False, **options)
    probe.zero_torque("fault", "wheel momentum is silent")
    probe.wait(lambda: "lacks rw_a" in controller.output)
    (timeout,) = probe.call("controller/get_parameters", GetParameters, names=["state_timeout"]).values
    assert timeout.double_value == pytest.approx(0.1 + 1.5 * 0.1)

    probe.stream("joint_states", JointState(name=["elbow", *NAMES[::-1]], velocity=[1.0, *speeds[::-1]]))
    status, torque = probe.status("certified", giving=any)
    wheels, commands = wheeled.problem.wheels, probe.received["wheel_commands"]
    assert list(status.wheel_momentum) == pytest.approx(SPIN_INERTIA * (speeds + wheels.axes @ rate))
    assert -wheels.axes.T @ status.wheel_torque == pytest.approx(torque)
    probe.wait(lambda: status.wheel_torque in [command.data for command in commands])

    def store(share):
        momentum = np.linalg.pinv(wheels.axes.T) @ [0, 0, share * wheels.stored_momentum]
        probe.stream("joint_states", JointState(name=NAMES, velocity=(momentum / SPIN_INERTIA).tolist()))

    store(0.9)
    status, _ = probe.status("certified", "unload the wheels")
    assert status.momentum_used == pytest.approx(0.9, abs=0.01)
    assert status.unloading_torque.z < 0 < status.saturation_time
    store(1.3)
    assert probe.status("recovery", where=lambda status: status.momentum_used > 1.2, giving=any)

    controller.terminate()
    probe.zero_torque("disabled", "shutting down")
    probe.wait(lambda: list(commands[-1].data) == [0, 0, 0, 0])


def test_a_cones_topic_moves_it_and_a_jump_and_a_wrong_frame_are_reported(probe, wheeled):
    probe.attitude((0, 0, 0, 1))
    probe.rate((0, 0, 0))
    probe.stream("joint_states", JointState(name=NAMES, velocity=[0.0] * 4))
    options = {"wheel_joints": NAMES, "wheel_inertia": SPIN_INERTIA, "initial_target": "hold"}
    probe.start("controller", saved(wheeled, probe), state_timeout=5, **options)
    probe.status("certified")

    sun = Vector3Stamped()
    fill(sun.vector, (0, 0, 2))
    probe.stream("cones/sun", sun, hz=10)
    status, _ = probe.status("certified", where=lambda status: status.directions[0].z == 1)
    assert math.degrees(status.clearance[0]) == pytest.approx(90 - 35, abs=0.1)

    fill(sun.vector, (1, 0, 0.1))
    status, _ = probe.status("recovery", "sun")
    assert status.clearance[0] < 0 and probe.diagnostic("jumped")

    sun.header.frame_id = "body"
    fill(sun.vector, (0, 1, 0))
    assert probe.status("recovery", "direction of sun refused")[0].directions[0].y == 0


def test_the_safety_filter_refuses_to_start_with_cones(probe, wheeled):
    controller = probe.start("controller", saved(wheeled, probe), safety_filter=True, wheel_inertia=1e-4)
    assert controller.finish() == 2 and "cannot keep cones" in controller.output


@pytest.mark.parametrize(
    ("names", "inertia", "message"),
    [
        (NAMES, None, "wheel_inertia is missing"),
        (NAMES, [1.0, 2.0], "one number or 4"),
        (NAMES[:3], [1.0], "4 different names"),
        (["a", "a", "b", "c"], [1.0], "4 different names"),
    ],
)
def test_wheel_parameters_that_do_not_fit_are_named(wheeled, names, inertia, message):
    with pytest.raises(InputError, match=message):
        Joints(wheeled.problem.wheels, {"wheel_joints": names, "wheel_inertia": inertia})
