"""Faults, deadlines, targets and the safety filter, without ROS."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmpc_ros import AttitudeController
from dmpc_ros.control.supervision.inputs import Channel, Frames, StateInputs, default_timeout
from dmpc_ros.control.supervision.supervisor import Supervisor

TURNED = (math.sin(0.2), 0.0, 0.0, math.cos(0.2))
REST = (0.0, 0.0, 0.0)


@pytest.fixture
def supervisor(attitude_certificate):
    supervisor = Supervisor(attitude_certificate, StateInputs(Frames(), timeout=0.25))
    supervisor.set_target((0, 0, 0, 1))
    return supervisor


def step(supervisor, now, attitude=TURNED, rate=REST):
    supervisor.inputs.attitude.put(attitude, now, now)
    supervisor.inputs.rate.put(rate, now, now)
    return supervisor.step(now)


def test_good_data_gives_the_controllers_own_torque(supervisor, attitude_certificate):
    decision = step(supervisor, 1.0)
    expected = AttitudeController(attitude_certificate).step(TURNED, REST)
    assert (decision.mode, decision.reason, decision.state_age) == ("certified", "", 0)
    assert decision.torque == expected.torque.tolist()
    assert decision.barrier == expected.barrier


@pytest.mark.parametrize(
    ("attitude", "rate", "cause"),
    [
        ((0, 0, 0, 0), REST, "attitude quaternion is zero"),
        ((0, 0, 0, 2), REST, "far from unit length"),
        ((0, math.nan, 0, 1), REST, "attitude is not finite"),
        (None, REST, "attitude is absent"),
        (TURNED, (math.nan, 0, 0), "rate is not finite"),
    ],
)
def test_a_fault_gives_zero_torque_until_the_data_is_good(supervisor, attitude, rate, cause):
    decision = step(supervisor, 1.0, attitude, rate)
    assert decision.mode == "fault" and cause in decision.reason and not any(decision.torque)
    decision = step(supervisor, 1.1)
    assert decision.mode == "certified" and any(decision.torque)


def test_a_small_error_of_length_is_normalised(supervisor):
    exact = step(supervisor, 1.0).torque
    assert step(supervisor, 1.1, 1.01 * np.array(TURNED)).torque == pytest.approx(exact, abs=1e-7)


def test_a_clock_that_steps_back_discards_what_came_before(supervisor):
    step(supervisor, 100.0)
    assert supervisor.step(99.9).reason == "the clock stepped back"
    assert "silent" in supervisor.step(100.0).reason
    assert step(supervisor, 100.1).mode == "certified"


def test_only_a_hold_beyond_the_certificates_is_a_missed_deadline(supervisor, attitude_certificate):
    longest = attitude_certificate.max_hold
    step(supervisor, 1.0)
    assert not step(supervisor, 1.0 + 0.99 * longest).hold_exceeded
    late = step(supervisor, 1.0 + 2 * longest)
    assert late.hold_exceeded and "missed deadline" in late.reason
    assert late.hold == pytest.approx(1.01 * longest)


def test_a_disabled_supervisor_commands_nothing(supervisor):
    supervisor.enabled = False
    assert supervisor.step(0.9).reason == "the output is disabled; attitude is silent: no message yet"
    decision = step(supervisor, 1.0)
    assert decision.mode == "disabled" and not any(decision.torque)


def test_a_bad_target_is_refused_and_the_old_one_stays(supervisor):
    supervisor.set_target(TURNED)
    supervisor.set_target((0, 0, 0, 0))
    decision = step(supervisor, 1.0)
    assert decision.mode == "certified" and decision.reason.startswith("target refused")
    assert decision.target == pytest.approx(TURNED)
    supervisor.set_target((0, 0, 0, 1))
    assert step(supervisor, 1.1).reason == ""


@pytest.mark.parametrize(
    ("torque", "sent_at", "cause"), [(REST, 0.5, "silent"), ((math.nan,) * 3, 1.1, "finite")]
)
def test_the_filter_passes_a_safe_torque_and_drops_a_bad_one(attitude_certificate, torque, sent_at, cause):
    nominal = Channel("nominal_torque", timeout=0.25)
    supervisor = Supervisor(attitude_certificate, StateInputs(Frames(), timeout=0.25), nominal)
    nominal.put((1e-4, 2e-4, 0.0), 1.0, 1.0)
    filtered = step(supervisor, 1.0)
    assert filtered.filtering and filtered.torque == pytest.approx([1e-4, 2e-4, 0.0], abs=1e-7)

    nominal.clear()
    nominal.put(torque, sent_at, sent_at)
    own = step(supervisor, 1.1)
    assert own.mode == "certified" and not own.filtering and cause in own.reason
    assert own.torque[0] < 0


def test_no_numbers_on_any_input_raise_or_exceed_the_torque_limit(attitude_certificate):
    nominal = Channel("nominal_torque", timeout=0.25)
    supervisor = Supervisor(attitude_certificate, StateInputs(Frames(TURNED, "world"), 0.25), nominal)
    vectors = st.tuples(*[st.floats() | st.floats(-0.01, 0.01)] * 3)
    quaternions = st.just(TURNED) | st.tuples(*[st.floats()] * 4)

    @settings(max_examples=200, derandomize=True, deadline=None, database=None)
    @given(quaternions, vectors, quaternions, vectors)
    def check(attitude, rate, target, torque):
        supervisor.set_target(target)
        nominal.put(torque, 1.0, 1.0)
        decision = step(supervisor, 1.0, attitude, rate)
        assert np.all(np.abs(decision.torque) <= 0.012)
        assert decision.mode != "fault" or (decision.reason and not any(decision.torque))

    check()


def test_the_hold_is_timed_between_publications(supervisor, attitude_certificate):
    supervisor.published(step(supervisor, 1.0), 1.001)
    stalled = step(supervisor, 1.1)
    assert not stalled.hold_exceeded
    stalled = supervisor.published(stalled, 1.188)
    assert stalled.hold == pytest.approx(0.187) and stalled.hold > attitude_certificate.max_hold
    assert stalled.hold_exceeded and "missed deadline" in stalled.reason
    assert supervisor.published(step(supervisor, 1.2), 1.201).reason == ""


def test_a_state_older_than_the_proof_covers_is_flagged_and_then_refused(vehicle):
    certificate = vehicle("cubesat", control_rate_hz=20, uncertainty={"latency": 0.05})
    timeout = default_timeout(0.05, 0.05)
    supervisor = Supervisor(certificate, StateInputs(Frames(), timeout), monitor="off")
    supervisor.set_target(TURNED)
    found = {}
    for now, age in enumerate((0.05, 0.1, 0.24), 1):
        supervisor.inputs.attitude.put(TURNED, now - age, now)
        supervisor.inputs.rate.put(REST, now - age, now)
        found[age] = supervisor.step(now)
    assert not found[0.05].age_exceeded
    assert found[0.1].age_exceeded and "older than the certificate covers" in found[0.1].reason
    assert found[0.24].mode == "fault" and "is old" in found[0.24].reason


def test_with_no_target_it_says_so_or_holds_where_it_started(attitude_certificate):
    def first(**options):
        return step(Supervisor(attitude_certificate, StateInputs(Frames(), timeout=0.25), **options), 1.0)

    steering, holding = first(), first(initial_target="hold")
    assert steering.reason.startswith("no target yet") and steering.torque[0] < -1e-3
    assert (holding.reason, holding.target) == ("", pytest.approx(TURNED))
    assert holding.torque == pytest.approx(REST, abs=1e-9)


@pytest.mark.parametrize(("frame", "cause"), [("base_link", "is the body's"), ("odom", "is not the state's")])
def test_a_target_outside_the_world_frame_is_refused(supervisor, frame, cause):
    supervisor.inputs.world_frame, supervisor.inputs.body_frame = "map", "base_link"
    assert cause in supervisor.set_target(TURNED, frame=frame)
    assert step(supervisor, 1.0).target == [0, 0, 0, 1]
    assert supervisor.set_target(TURNED, frame="/map") == ""


def test_times_may_be_numpy_floats(supervisor):
    late = [step(supervisor, now) for now in np.array([1.0, 2.0])][-1]
    assert late.hold_exceeded is True and late.age_exceeded is False
