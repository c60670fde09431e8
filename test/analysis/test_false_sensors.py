"""A bag whose sensors lie is never a pass. The faults are those of the monitor's benchmark."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest

from dmpc_ros.bags import messages


@pytest.fixture(scope="module")
def mishaps(root):
    return SimpleNamespace(**runpy.run_path(str(root / "benchmarks/mishaps.py")))


@pytest.fixture
def flown(recording, mishaps, attitude_certificate):
    """Give the true peak rate over its limit, and the bag of what the sensor sent."""

    def fly(case, spans=1):
        mishap = (mishaps.REPORTED | mishaps.OTHERS | mishaps.HARMLESS)[case]
        outcome = mishaps.fly(attitude_certificate, mishap, monitor="off", spans=spans)
        time, attitude, rate = zip(*outcome.rows)
        torque = [decision.torque for decision in outcome.decisions]
        recording.remove("/status", "/disturbance")
        recording.add("/attitude", messages.QUATERNION, {"quaternion": attitude}, time)
        recording.add("/rate", messages.VECTOR, {"vector": rate}, time)
        recording.add("/torque", messages.WRENCH, {"wrench.torque": torque}, time)
        return outcome.peak, recording.write()

    return fly


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("freezes in the slew", "frozen"),
        ("twist always zero", "zero rate"),
        ("default message while holding", "dropout"),
    ],
)
def test_a_sensor_that_hides_a_broken_limit_is_inconclusive(flown, judge, case, cause):
    peak, bag = flown(case, spans=2)
    result = judge(bag)
    assert peak > 1
    assert result["verdict"] == "inconclusive"
    assert (result["findings"][-1]["cause"], result["findings"][-1]["sensors"]) == (cause, True)
    assert result["findings"][-1]["text"] in result["doubts"][0]


def test_a_second_publisher_is_named(flown, judge):
    result = judge(flown("second publisher, parked")[1])
    assert result["verdict"] != "pass" and "second publisher" in result["doubts"][0]


def test_an_attitude_that_is_always_the_identity_gives_no_final_error(flown, judge, dmpc):
    _, bag = flown("attitude always the identity", spans=3)
    result = judge(bag)
    assert (result["verdict"], result["performance"]["final_error"]) == ("inconclusive", None)
    assert "the attitude is frozen" in dmpc("analyze", bag)[1]


def test_so_does_one_beside_rates_too_small_for_the_monitor(recording, judge):
    recording["/attitude"]["quaternion"][:] = [0, 0, 0, 1]
    recording["/rate"]["vector"] = np.random.default_rng(0).normal(0, 1e-6, (301, 3))
    recording["/torque"]["wrench.torque"][:] = 0
    result = judge(recording.write())
    assert (result["verdict"], result["performance"]["final_error"]) == ("inconclusive", None)
    assert "the same attitude throughout" in result["doubts"][0]


@pytest.mark.parametrize(("case", "cause"), [("knock while holding", ""), ("dead actuator", "dead actuator")])
def test_true_sensors_vouch_for_a_run_whatever_else_went_wrong(flown, judge, dmpc, case, cause):
    peak, bag = flown(case, spans=2)
    result = judge(bag)
    assert peak < 1 and result["verdict"] == "pass"
    assert (result["findings"][-1]["cause"], result["findings"][-1]["sensors"]) == (cause, False)
    assert result["findings"][-1]["text"] in dmpc("analyze", bag)[1]


def test_a_fault_in_flight_that_the_bag_does_not_explain_is_a_doubt(recording, judge):
    recording["/status"]["latched"] = recording["/status"]["time"] >= 20
    assert judge(recording.write())["doubts"] == [
        "At 20.0 s the controller's monitor found that its data and its model disagree."
    ]
