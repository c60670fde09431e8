"""The monitor alone, on motions that are written down."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from dmpc_ros import load_problem, rotation
from dmpc_ros.control.supervision import diagnosis
from dmpc_ros.control.supervision.inputs import Channel
from dmpc_ros.control.supervision.monitor import Monitor

REST = np.zeros(3)
TIME = np.arange(3000) / 10


def yaw(rate, time=TIME):
    """The attitudes and rates of a body that turns about z at `rate`, in deg/s."""
    rate = np.radians(np.broadcast_to(rate, time.shape))
    angle = 0.3 + np.r_[0, np.cumsum(np.diff(time) * (rate[1:] + rate[:-1]) / 2)]
    return rotation.quaternion_from_euler(np.outer(angle, [0, 0, 1])), np.outer(rate, [0, 0, 1])


def watch(monitor, attitudes, rates, torque=REST):
    """Give the warnings, and the cause of a fault."""
    warnings = set()
    for attitude, rate in zip(attitudes, rates):
        monitor.observe(attitude, rate, torque)
        warnings.add(monitor.warning)
    return warnings - {""}, monitor.finding and monitor.finding.cause.name


@pytest.fixture
def monitor(attitude_problem):
    return Monitor(attitude_problem)


@pytest.mark.parametrize("rate", [0, 0.19])
def test_exact_data_that_repeat_are_not_frozen(monitor, rate):
    assert watch(monitor, *yaw(rate)) == (set(), None)


@pytest.mark.parametrize(("stated", "delay"), [({"latency": 0.2, "rate_deg_s": 2}, 0.2), ({}, 0.2), ({}, 0)])
def test_a_long_rest_does_not_count_against_a_torque_that_has_yet_to_show(root, stated, delay):
    problem = load_problem(root / "config/vehicles/air_bearing.yaml").replace(uncertainty=stated)
    monitor, time = Monitor(problem), TIME[:308]
    attitudes, rates = yaw(np.degrees(0.19 / 0.315) * np.maximum(time - 30 - delay, 0), time)
    assert watch(monitor, attitudes[:301], rates) == (set(), None)
    assert watch(monitor, attitudes[301:], rates[301:], torque=[0, 0, 0.19]) == (set(), None)


def test_a_quaternion_may_change_its_sign(monitor):
    attitudes, rates = yaw(0.1)
    attitudes[::3] *= -1
    assert watch(monitor, attitudes, rates) == (set(), None)


@pytest.mark.parametrize(("apart", "cause"), [(600, None), (60, "fault")])
def test_jumps_of_the_attitude_add_up_only_if_they_come_close_together(monitor, apart, cause):
    attitudes, rates = yaw(0.1)
    jumps = rotation.quaternion_from_euler(np.outer(np.arange(len(TIME)) // apart, [0, 0, 0.1]))
    warnings, found = watch(monitor, rotation.multiply(jumps, attitudes), rates)
    assert "estimator may have jumped" in warnings.pop()
    assert (found and "fault") == cause


@pytest.mark.parametrize("rate", [0.1, 0.3])  # within the limit, and beyond it
def test_one_wild_sample_of_the_gyro_is_a_warning(monitor, rate):
    attitudes, rates = yaw(rate)
    rates[:, 2] += 1e-9 * np.sin(TIME)
    rates[100, 2] += 0.05
    warnings, cause = watch(monitor, attitudes, rates)
    assert warnings and cause is None


@pytest.mark.parametrize("name", ["attitude", "vehicles/cubesat", "vehicles/air_bearing"])
@pytest.mark.parametrize("wild", [30, 1e12])
def test_a_wild_sample_does_not_blind_it(root, name, wild):
    problem = load_problem(root / f"config/{name}.yaml")
    monitor, (attitudes, rates) = Monitor(problem), yaw(0, TIME[:300])
    rates[5] = wild
    watch(monitor, attitudes, rates, torque=None)
    assert monitor.finding is None
    assert watch(monitor, attitudes[:60], 0 * rates, torque=problem.input_limits)[1]


def test_a_bias_is_judged_by_the_stated_rate_error(attitude_problem):
    attitudes, rates = yaw(0.05 + 0.002 * np.sin(TIME / 10), TIME)
    rates[:, 0] += np.radians(0.02)
    for stated, cause in ((0.02, None), (0.004, "bias")):
        problem = attitude_problem.replace(uncertainty={"rate_deg_s": stated, "attitude_deg": 0.05})
        assert watch(Monitor(problem), attitudes, rates)[1] == cause


def test_a_lasting_disturbance_is_a_fault_of_the_model_and_not_of_the_sensors(monitor, attitude_problem):
    bound = np.degrees(attitude_problem.disturbance_bound / attitude_problem.inertia[2, 2])
    assert watch(monitor, *yaw(bound * TIME[:1500], TIME[:1500])) == (set(), None)
    monitor.clear()
    assert watch(monitor, *yaw(4 * bound * TIME))[1] == "disturbance"
    assert not monitor.finding.cause.sensors


def test_while_others_may_drive_the_body_only_the_attitude_is_judged(monitor):
    attitudes, rates = yaw(0.2 * np.sin(TIME / 20))
    assert watch(monitor, attitudes, rates, torque=None) == (set(), None)
    monitor.clear()
    assert watch(monitor, attitudes, -rates, torque=None)[1] == "sign"


def test_the_torque_counts_while_samples_are_missing(monitor, attitude_problem):
    torque = np.array([0, 0, 0.012])
    attitudes, rates = yaw(np.degrees(0.012 / 78) * TIME[:200], TIME[:200])
    for row, sample in enumerate(zip(attitudes, rates)):
        monitor.skip(torque) if row % 40 else monitor.observe(*sample, torque)
        assert not (monitor.warning or monitor.finding)


def test_rate_damping_needs_no_attitude(rate_problem):
    rates = np.tile(np.radians([0.1, 0, 0]), (300, 1))
    assert watch(Monitor(rate_problem), np.zeros((300, 4)), rates, [-0.01, 0, 0])[1] == "frozen"


def test_a_planar_vehicle_may_wobble(attitude_problem):
    attitudes, rates = yaw(0.1)
    tilt = rotation.quaternion_from_euler(np.outer(np.radians(1) * np.sin(3 * TIME), [1, 0, 0]))
    rates[:, 0] = np.radians(3) * np.cos(3 * TIME)
    wobbling = rotation.multiply(attitudes, tilt), rates
    assert watch(Monitor(attitude_problem.replace(planar="z")), *wobbling) == (set(), None)
    assert watch(Monitor(attitude_problem), *wobbling)[1]


def test_senders_that_take_turns_are_named(attitude_problem):
    channel = Channel("rate", 0.25)
    for row in range(10):
        channel.put(REST, 1, 1, source=row % 2)
    monitor = Monitor(attitude_problem, channels=[channel])
    assert watch(monitor, *yaw(0), torque=[0, 0, 0.012])[1] == "second publisher"


def test_no_numbers_raise_or_spoil_the_memory(monitor):
    number = st.floats() | st.floats(-0.01, 0.01)
    vector = st.tuples(*[number] * 3)
    attitude = st.sampled_from([(0, 0, 0, 1), (0.6, 0, 0, 0.8)]) | st.tuples(*[number] * 4)

    @settings(max_examples=100, derandomize=True, phases=[Phase.generate], deadline=None, database=None)
    @given(
        st.lists(st.tuples(attitude, vector, st.none() | vector, st.just(()), number, number), max_size=12)
    )
    def check(samples):
        monitor.clear()
        for sample in samples:
            monitor.observe(*sample)
        watch(monitor, *yaw(0, TIME[:600]), torque=[0, 0, 0.012])
        assert monitor.finding.cause.name in diagnosis.CAUSES

    check()
