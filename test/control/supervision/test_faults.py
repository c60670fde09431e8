"""Faults of sensors and actuators in closed loop, with the monitor in the supervisor."""

from dataclasses import replace

import numpy as np
import pytest

from dmpc_ros import AttitudeController, rotation
from dmpc_ros.control.supervision.monitor import Monitor
from dmpc_ros.control.supervision.tolerances import Tolerances
from dmpc_ros.simulation.run import simulate


def assert_caught(outcome, mishap):
    last = outcome.decisions[-1]
    assert (last.mode, last.latched, any(last.torque)) == ("fault", True, False)
    assert outcome.cause in mishap.causes
    assert outcome.supervisor.monitor.finding.cause.text in last.reason
    assert outcome.peak < 1


def test_each_reported_fault_is_named_before_the_rate_limit(mishaps, attitude_certificate, reported):
    assert_caught(mishaps.fly(attitude_certificate, reported), reported)


def test_so_it_is_on_a_quick_vehicle_with_noisy_late_sensors(mishaps, box_certificate, reported):
    assert_caught(mishaps.fly(box_certificate, reported, seed=1), reported)


def test_so_are_the_other_faults_of_the_kind(mishaps, box_certificate, others):
    assert_caught(mishaps.fly(box_certificate, others), others)


def test_without_the_monitor_a_frozen_sensor_breaks_the_limit(mishaps, box_certificate):
    outcome = mishaps.fly(box_certificate, mishaps.REPORTED["freezes in the slew"], monitor="off", spans=1)
    assert outcome.peak > 2
    assert not any(decision.warning or decision.latched for decision in outcome.decisions)


def test_in_warn_mode_the_cause_is_named_and_control_goes_on(mishaps, box_certificate):
    outcome = mishaps.fly(box_certificate, mishaps.REPORTED["twist always zero"], monitor="warn", spans=1)
    last = outcome.decisions[-1]
    assert (last.mode, last.latched, any(last.torque)) == ("certified", False, True)
    assert "the rate is always zero" in last.warning and last.warning in last.reason


def test_an_upset_is_a_warning_that_passes(mishaps, vehicle, harmless):
    outcome = mishaps.fly(vehicle("air_bearing"), harmless, spans=3)
    assert any(decision.warning and decision.warning in decision.reason for decision in outcome.decisions)
    assert "fault" not in {decision.mode for decision in outcome.decisions}
    last = outcome.decisions[-1]
    assert (last.mode, last.reason) == ("certified", "")
    assert np.degrees(last.error) < 1


def test_a_fault_outlasts_healthy_data_until_enable(mishaps, box_certificate):
    outcome = mishaps.fly(box_certificate, mishaps.REPORTED["rate times (1, -1, -1)"])
    supervisor, now = outcome.supervisor, mishaps.START + outcome.rows[-1][0]

    def at_rest():
        nonlocal now
        now += box_certificate.problem.period
        supervisor.inputs.attitude.put(mishaps.IDENTITY, now, now)
        supervisor.inputs.rate.put(mishaps.REST, now, now)
        return supervisor.step(now)

    for _ in range(500):
        decision = at_rest()
        assert (decision.mode, any(decision.torque)) == ("fault", False)
    assert "wrong sign on z" in decision.reason or "wrong sign on y and z" in decision.reason
    assert decision.reason.endswith("enable clears this fault")

    supervisor.set_target(mishaps.euler(yaw=10))
    assert at_rest().latched
    supervisor.enabled = True
    decision = at_rest()
    assert (decision.mode, decision.reason, any(decision.torque)) == ("certified", "", True)
    assert [at_rest() for _ in range(10)][-1].latched  # the body does not answer, so it comes back


@pytest.mark.parametrize(("errors", "disturbance"), [("hostile", "worst_case"), ("random", "constant")])
@pytest.mark.parametrize("name", ["box", "coupled"])
def test_errors_at_their_bounds_give_not_even_a_warning(mishaps, request, name, errors, disturbance):
    certificate = request.getfixturevalue(f"{name}_certificate")
    span = 5 * Tolerances.of(certificate.problem).brief
    turn = [(span, rotation.quaternion_from_euler([0, 0, 2.0]))]
    conditions = {"errors": errors, "disturbance": disturbance, "solver": "exact", "start": "mixed"}
    run = simulate(certificate, duration=3 * span, targets=turn, **conditions)
    assert mishaps.replay(Monitor(certificate.problem), run) == (False, False)


def test_a_coarse_sensor_that_repeats_itself_in_a_hold_is_no_fault(mishaps, box_certificate):
    def coarse(attitude, rate):
        step = box_certificate.problem.uncertainty.rate
        return attitude.round(3), (rate / step).round() * step

    mishap = replace(mishaps.Mishap(sensor=mishaps.sensor(coarse)), target=mishaps.euler(yaw=5))
    outcome = mishaps.fly(box_certificate, mishap, errors="none", spans=20)
    assert "fault" not in {decision.mode for decision in outcome.decisions}


def test_a_bare_step_takes_unrelated_states(attitude_certificate):
    controller, rng = AttitudeController(attitude_certificate), np.random.default_rng(0)
    for state in attitude_certificate.sample_states(30, rng):
        assert controller.step(rotation.quaternion_from_mrp(state[3:]), state[:3]).mode == "certified"
