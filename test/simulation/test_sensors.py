import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dmpc_ros.errors import InputError
from dmpc_ros.simulation.sensors import SensorErrors, Sensors

ATTITUDE = Rotation.from_rotvec([0.4, -1.0, 2.0])
RATE = np.array([0.01, 0.02, -0.03])


def measurements(errors, seed=0, count=3000):
    sensors, attitude = Sensors(errors, seed), ATTITUDE.as_quat()
    return [sensors.measure(0.1 * step, attitude, RATE) for step in range(count)]


def test_perfect_sensors_change_nothing():
    [(attitude, rate)] = measurements(SensorErrors(), count=1)
    assert np.array_equal(attitude, ATTITUDE.as_quat())
    assert np.array_equal(rate, RATE)


def test_noise_and_bias_have_the_sizes_asked_for():
    errors = SensorErrors(rate_noise=1e-4, attitude_noise=2e-3, gyro_bias=[1e-3, 0, -2e-3])
    attitudes, rates = map(np.array, zip(*measurements(errors), strict=True))
    turns = (ATTITUDE.inv() * Rotation.from_quat(attitudes)).as_rotvec()
    # Over 3,000 samples a mean is good to 1.8% of a deviation and a deviation to 1.3%: allow four times that.
    assert rates.mean(axis=0) - RATE == pytest.approx(errors.gyro_bias, abs=8e-6)
    assert rates.std(axis=0) == pytest.approx(1e-4, rel=0.06)
    assert turns.std(axis=0) == pytest.approx(2e-3, rel=0.06)


@pytest.mark.parametrize("latency", [0.03, 0.1, 0.25])
def test_latency_gives_the_state_of_that_long_ago(latency):
    def truth(time):
        return (ATTITUDE * Rotation.from_rotvec(RATE * time)).as_quat(), RATE * (1 + time)

    sensors = Sensors(SensorErrors(latency=latency))
    for time in np.arange(10) * 0.1:
        measured, expected = sensors.measure(time, *truth(time)), truth(max(0, time - latency))
        assert np.concatenate(measured) == pytest.approx(np.concatenate(expected), abs=1e-9)


def test_drops_are_as_frequent_as_asked_and_follow_the_seed():
    errors = SensorErrors(drop_probability=0.3)
    first, again, other = ([m is None for m in measurements(errors, seed)] for seed in (1, 1, 2))
    assert np.mean(first) == pytest.approx(0.3, abs=0.035)
    assert first == again != other


@pytest.mark.parametrize(
    "errors",
    [
        {"rate_noise": -1},
        {"attitude_noise": math.nan},
        {"latency": math.inf},
        {"gyro_bias": [1]},
        {"drop_probability": 2},
    ],
)
def test_a_bad_size_is_named(errors):
    with pytest.raises(InputError, match=next(iter(errors))):
        SensorErrors(**errors)
