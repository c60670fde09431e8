"""`dmpc launch`: the whole loop, in separate processes on real DDS."""

import os
import re
import signal
from pathlib import Path

import numpy as np
import pytest

import dmpc_ros
from dmpc_ros.nodes.base import seconds
from dmpc_ros.nodes.messages import xyz, xyzw
from dmpc_ros.simulation.run import simulate
from dmpc_ros.simulation.sensors import SensorErrors

NOHUP = (
    "sh",
    "-c",
    'trap "" INT; exec nohup "$@"',
    "sh",
)  # the signals that `nohup ... &` gives a script's job
QUICK_PROBLEM = """
model: rate
inertia: [3, 7, 8]
torque_limit: 0.01
rate_limit_deg_s: 2
disturbance_bound: {bound}
state_weights: [1, 1, 1]
input_weights: [1, 1, 1]
control_rate_hz: 10
"""


def torques(messages):
    return np.array([xyz(message.wrench.torque) for message in messages])


def children(process):
    listings = Path(f"/proc/{process.pid}/task").glob("*/children")
    return [int(pid) for listing in listings for pid in listing.read_text().split()]


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_lockstep_matches_the_simulator_and_the_bag_misses_nothing(
    probe, attitude_certificate, read_bag, dmpc
):
    launch = probe.launch(speed=0, duration=20, seed=7, bag="bag")
    assert launch.finish() == 0, launch.output
    assert "reusing" in launch.output and f"dmpc analyze {probe.folder / 'bag'}" in launch.output

    bag, expected = read_bag(probe.folder / "bag"), simulate(attitude_certificate, duration=20, seed=7)
    assert [seconds(message.header.stamp) for message in bag["rate"]] == pytest.approx(expected.time)
    for recorded, simulated in [
        ([xyz(message.vector) for message in bag["rate"]], expected.state[:, :3]),
        ([xyzw(message.quaternion) for message in bag["attitude"]], expected.attitude),
        (torques(bag["disturbance"]), expected.disturbance),
        (torques(bag["torque"]), np.vstack([expected.torque, np.zeros(3)])),
    ]:
        np.testing.assert_allclose(recorded, simulated, rtol=0, atol=1e-9)
    assert [status.mode for status in bag["status"]] == ["certified"] * 201 + ["disabled"]
    assert [message.data for message in bag["certificate"]] == [attitude_certificate.to_text()]
    assert (probe.folder / "bag/bag_0.mcap").exists()
    assert dmpc("analyze", probe.folder / "bag")[0] == 0


def test_an_imperfect_plant_matches_the_simulator_and_repeats_in_another_namespace(
    probe, certificate, attitude_certificate, read_bag
):
    options = {"certificate": certificate, "speed": 0, "duration": 20, "seed": 3, "disturbance": "Worst-Case"}
    options |= {"initial_mrp": "[0.2, -0.1, 0.3]", "inertia_error": "0.05,0,-0.05", "latency": 0.12}
    options |= {"rate_noise_deg_s": "1e-3", "attitude_noise_deg": 0.01, "gyro_bias_deg_s": "0 0.002 0"}
    options |= {"drop_probability": 0.2}
    launches = [probe.launch(bag=name, namespace=probe.namespace + name, **options) for name in "ab"]
    assert [launch.finish() for launch in launches] == [0, 0], launches[0].output + launches[1].output

    first, second = (read_bag(probe.folder / name) for name in "ab")
    expected = simulate(
        attitude_certificate,
        [0, 0, 0, 0.2, -0.1, 0.3],
        duration=20,
        seed=3,
        disturbance="worst_case",
        inertia_error=[0.05, 0, -0.05],
        sensors=SensorErrors(np.radians(1e-3), np.radians(0.01), np.radians([0, 0.002, 0]), 0.12, 0.2),
    )
    assert 130 < len(first["rate"]) < 190 and "fault" in expected.mode
    assert [status.mode for status in first["status"]][:-1] == expected.mode.tolist()
    assert np.array_equal(torques(first["torque"]), torques(second["torque"]))
    np.testing.assert_allclose(torques(first["torque"])[:-1], expected.torque, rtol=0, atol=1e-9)


def test_two_spacecraft_fly_side_by_side_in_real_time(probe, rate_file, read_bag):
    rolls = {"left": 0.3, "right": -0.3}
    launches = [
        probe.launch(
            certificate=rate_file, duration=3, bag=name, namespace=name, initial_rate_deg_s=[roll, 0, 0]
        )
        for name, roll in rolls.items()
    ]
    assert [launch.finish() for launch in launches] == [0, 0], launches[0].output + launches[1].output
    for name, roll in rolls.items():
        bag = read_bag(probe.folder / name)
        assert seconds(bag["rate"][-1].header.stamp) == 3
        assert (roll * torques(bag["torque"])[:, 0] <= 0).all()
        assert 0 < np.degrees(bag["rate"][-1].vector.x) / roll < 0.98


def test_a_new_problem_is_synthesised_once_and_then_reused(probe):
    (probe.folder / "my craft.yaml").write_text(QUICK_PROBLEM.format(bound=1e-3))
    launch = probe.launch(problem="my craft.yaml", speed=0, duration=1, bag="bag")
    assert launch.finish() == 0 and "reusing" not in launch.output, launch.output
    (certificate,) = probe.folder.glob("runs/certificates/*.yaml")
    assert dmpc_ros.load_certificate(certificate).problem.inertia[0, 0] == 3

    again = probe.start("synthesis", problem="my craft.yaml", output=str(certificate))
    assert again.finish() == 0 and f"reusing {certificate}" in again.output


def test_nothing_starts_after_a_failed_synthesis(probe):
    (probe.folder / "impossible.yaml").write_text(QUICK_PROBLEM.format(bound=0.02))
    launch = probe.launch(problem="impossible.yaml", bag="bag")
    assert launch.finish() != 0
    assert "disturbance" in launch.output and "Traceback" not in launch.output
    assert not (probe.folder / "bag").exists() and not list(probe.folder.glob("runs/certificates/*"))


def test_a_false_certificate_ends_the_launch_before_any_torque(probe, rate_file):
    text, count = re.subn(r"(disturbance_bound: ).*", r"\g<1>0.006", rate_file.read_text(), count=1)
    assert count == 1
    (probe.folder / "false.yaml").write_text(text)
    launch = probe.launch(certificate="false.yaml", bag="bag")
    assert launch.finish() == 2
    assert "controller ended" in launch.output and "Traceback" not in launch.output
    probe.idle(0.2)
    assert not probe.received["torque"]
    assert not (probe.folder / "bag").exists() and "dmpc analyze" not in launch.output


@pytest.mark.parametrize(
    ("number", "wrapper"), [(signal.SIGINT, NOHUP), (signal.SIGTERM, ()), (signal.SIGKILL, ())]
)
def test_a_signal_leaves_a_zero_torque_a_closed_bag_and_no_process(
    probe, rate_file, read_bag, number, wrapper
):
    launch = probe.launch(*wrapper, certificate=rate_file, bag="bag", initial_rate_deg_s="0.3,0,0")
    assert any(probe.status("certified")[1])
    nodes = children(launch)
    assert len(nodes) == 3
    if wrapper:
        for pid in (launch.pid, *nodes):
            os.kill(pid, signal.SIGHUP)
        probe.drain()
        probe.wait(lambda: len(probe.received["status"]) >= 5)
        assert "disabled" not in [status.mode for status in probe.received["status"]]

    os.killpg(launch.pid, number)  # as a terminal does

    probe.zero_torque("disabled", "shutting down")
    if number == signal.SIGKILL:
        probe.wait(lambda: not any(map(running, nodes)))
    else:
        assert launch.finish() == 128 + number
    assert not any(map(running, nodes)) and "Traceback" not in launch.output
    recorded = torques(read_bag(probe.folder / "bag")["torque"])
    assert recorded[:-1].any() and not recorded[-1].any()


def test_ctrl_c_during_synthesis_writes_nothing(probe):
    launch = probe.launch(reuse="false", bag="bag")
    probe.wait(lambda: "synthesis]" in launch.output)
    nodes = children(launch)
    launch.send_signal(signal.SIGINT)
    assert launch.finish() == 130
    assert "Traceback" not in launch.output and not any(map(running, nodes))
    assert not (probe.folder / "bag").exists() and not list(probe.folder.glob("runs/certificates/*"))
