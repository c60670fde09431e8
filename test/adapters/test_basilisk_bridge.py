"""Basilisk's own spacecraft, behind topics that are named and typed as its bridge's are."""

import numpy as np
import pytest
from geometry_msgs.msg import Vector3, Wrench, WrenchStamped
from rosgraph_msgs.msg import Clock
from std_srvs.srv import SetBool

from dmpc_ros import rotation
from dmpc_ros.nodes.adapters import description
from dmpc_ros.nodes.base import seconds, stamp_at
from dmpc_ros.nodes.description import NodeSpec
from dmpc_ros.simulation.basilisk import BasiliskPlant

WHEELS = {"axes": [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]], "torque_limit": 0.72, "momentum_limit": 1.5}
SPIN_INERTIA = 1.5 / (200 * np.pi)  # as BasiliskPlant sets it


@pytest.mark.parametrize("wheels", [None, WHEELS], ids=["torque", "wheels"])
def test_a_spacecraft_slews_and_its_command_is_zeroed_when_the_controller_dies(
    probe, messages, start, hear, say, vehicle, wheels
):
    bsk = messages("bsk_msgs")
    certificate = (
        vehicle("air_bearing", torque_limit=None, wheels=wheels) if wheels else vehicle("air_bearing")
    )
    certificate.save(probe.folder / "certificate.yaml")
    arguments = {"certificate": str(probe.folder / "certificate.yaml"), "initial_target": "identity"}
    arguments |= {
        "clock_timeout": "1000",
        "torque_timeout": "1000",
        "start_enabled": "false",
        "wheel_inertia": str(SPIN_INERTIA) if wheels else "",
    }
    _, controller = map(start, description.basilisk(arguments))
    states, speeds = (
        say("bsk/out/sc_states", bsk.SCStatesMsgPayload),
        say("bsk/out/rw_speeds", bsk.RWSpeedMsgPayload),
    )
    if wheels:
        commands = hear("bsk/in/rw_motor_torque", bsk.ArrayMotorTorqueMsgPayload)
    else:
        commands = hear("bsk/in/cmd_torque", bsk.CmdTorqueBodyMsgPayload)
    plant, statuses = BasiliskPlant(certificate.problem, [0, 0, 0, 0.1, -0.2, 0.15]), probe.received["status"]

    def latest():
        return commands[-1].motortorque[:4] if wheels else commands[-1].torquerequestbody

    def publish():
        stamp, state = stamp_at(1 + plant.time), plant.body.scStateOutMsg.read()
        if wheels:
            now = plant.wheels.rwSpeedOutMsg.read().wheelSpeeds
            speeds.publish(bsk.RWSpeedMsgPayload(stamp=stamp, wheelspeeds=now))
        states.publish(
            bsk.SCStatesMsgPayload(stamp=stamp, sigma_bn=state.sigma_BN, omega_bn_b=state.omega_BN_B)
        )
        return stamp

    def drift():
        """Until DDS has connected every topic, a command may be lost, so none is waited for."""
        publish()
        plant.advance(np.zeros(4 if wheels else 3))
        probe.idle(0.1)
        return statuses and commands

    def step():
        probe.wait(lambda: publish() == statuses[-1].header.stamp == commands[-1].stamp)
        plant.advance(latest())
        return statuses[-1].mode, np.abs(plant.rate).max()

    probe.wait(drift)
    probe.call("enable", SetBool, data=True)
    probe.wait(lambda: step()[0] == "certified")
    flown = [step() for _ in range(90)]
    assert {mode for mode, _ in flown} == {"certified"}
    assert max(rate for _, rate in flown) <= certificate.problem.state_limits[0]
    assert np.degrees(rotation.angle_from_mrp(rotation.mrp_from_quaternion(plant.attitude))) < 1
    assert seconds(statuses[-1].header.stamp) == pytest.approx(0.9 + plant.time)

    assert latest().any()
    controller.kill()
    probe.stream("bsk/out/sc_states", bsk.SCStatesMsgPayload(stamp=stamp_at(5000)))
    probe.wait(lambda: not latest().any())


def test_silence_is_timed_in_simulated_time(probe, messages, start, hear):
    bsk = messages("bsk_msgs")
    start(NodeSpec("basilisk_adapter", "", {"torque_timeout": 1000.0}))
    commands = hear("bsk/in/cmd_torque", bsk.CmdTorqueBodyMsgPayload)
    clock = hear("bsk/clock", Clock)

    def reach(time):
        probe.stream("bsk/out/sc_states", bsk.SCStatesMsgPayload(stamp=stamp_at(time)))
        probe.wait(lambda: clock and seconds(clock[-1].clock) == time)

    reach(1)
    probe.stream("torque", WrenchStamped(wrench=Wrench(torque=Vector3(z=0.5))))
    probe.wait(lambda: commands and commands[-1].torquerequestbody.any())
    probe.stream("torque", None)
    reach(900)
    assert list(commands[-1].torquerequestbody) == [0, 0, 0.5]
    reach(5000)
    probe.wait(lambda: not commands[-1].torquerequestbody.any())


@pytest.mark.parametrize(("name", "package"), [("basilisk", "bsk_msgs"), ("px4", "px4_msgs")])
def test_a_missing_message_package_is_named(probe, name, package):
    adapter = probe.start_after(f"import sys; sys.modules['{package}'] = None", f"adapters.{name}")
    assert adapter.finish() == 2
    assert f"{package} is missing" in adapter.output and "Traceback" not in adapter.output
