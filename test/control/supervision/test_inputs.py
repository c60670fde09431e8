"""Frames and the checks on each input, without ROS."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dmpc_ros.control.supervision.inputs import Channel, Frames, InputFault, StateInputs
from dmpc_ros.errors import InputError

NOW = 1000.0


@pytest.mark.parametrize("rate_frame", ["body", "world"])
def test_frames_recover_the_body_state_from_a_rotated_sensor(rate_frame):
    rng = np.random.default_rng(1)
    body, mounting = Rotation.from_quat(rng.normal(size=(50, 4))), Rotation.from_quat(rng.normal(size=4))
    rate = rng.normal(size=(50, 3))
    measured = body.apply(rate) if rate_frame == "world" else mounting.inv().apply(rate)
    frames = Frames(mounting.as_quat(), rate_frame)

    attitude = frames.attitude(1.02 * (body * mounting).as_quat())

    assert np.allclose((Rotation.from_quat(attitude).inv() * body).magnitude(), 0, atol=1e-12)
    assert np.allclose(frames.rate(measured, attitude), rate, rtol=0, atol=1e-12)


@pytest.mark.parametrize("mounting", [(0, 0, 0, 0), (0, 0, 1, 1), (0, 0, math.nan, 1)])
def test_a_mounting_that_is_no_rotation_is_refused(mounting):
    with pytest.raises(InputError, match="mounting"):
        Frames(mounting)


@pytest.mark.parametrize(
    ("value", "stamp", "arrival", "cause"),
    [
        ((0, 0, 0), NOW - 1, NOW - 1, "rate is silent"),
        ((0, 0, 0), 0, NOW - 1, "rate is silent"),
        ((0, 0, 0), NOW - 1, NOW, "rate is old"),
        ((0, 0, 0), NOW + 1, NOW, "rate is stamped in the future"),
        ((0, math.nan, 0), NOW, NOW, "rate is not finite"),
        ((0, 0, -math.inf), NOW, NOW, "rate is not finite"),
        (None, NOW, NOW, "rate is absent"),
    ],
)
def test_a_bad_sample_is_named_and_the_next_good_one_replaces_it(value, stamp, arrival, cause):
    channel = Channel("rate", timeout=0.25)
    channel.put(value, stamp, arrival)
    with pytest.raises(InputFault, match=cause):
        channel.get(NOW)

    channel.put((1, 2, 3), NOW + 0.1, NOW + 0.1)
    assert channel.get(NOW + 0.1) == (1, 2, 3)


def test_a_zero_stamp_counts_as_the_time_of_arrival():
    channel = Channel("rate", timeout=0.25)
    channel.put((1, 2, 3), 0, NOW)
    assert channel.age(NOW + 0.125) == 0.125


def test_a_sample_exactly_as_old_as_the_timeout_is_used():
    channel = Channel("rate", timeout=0.25)
    channel.put((1, 2, 3), 0.85, 0.85)
    assert channel.age(1.1) > 0.25 and channel.get(1.1) == (1, 2, 3)


def test_a_sample_that_is_out_of_order_is_dropped():
    channel = Channel("rate", timeout=0.25)
    channel.put((1, 1, 1), NOW, NOW)
    channel.put((2, 2, 2), NOW - 0.05, NOW + 0.01)
    assert channel.get(NOW + 0.02) == (1, 1, 1)


def test_stamps_of_another_clock_can_be_ignored():
    channel = Channel("rate", timeout=0.25, use_stamps=False)
    channel.put((1, 2, 3), 12.0, NOW)
    assert channel.get(NOW) == (1, 2, 3)


def test_the_state_is_as_old_as_its_older_part():
    inputs = StateInputs(Frames(), timeout=0.25)
    inputs.rate.put((0, 0, 0), NOW, NOW)
    assert math.isnan(inputs.age(NOW))
    inputs.attitude.put((0, 0, 0, 1), NOW - 0.125, NOW)
    assert inputs.age(NOW) == 0.125


def test_rate_damping_needs_an_attitude_only_to_turn_a_world_rate():
    body, world = (StateInputs(Frames(rate_frame=f), 0.25, needs_attitude=False) for f in ("body", "world"))
    for inputs in (body, world):
        inputs.rate.put((1, 2, 3), NOW, NOW)
    assert body.get(NOW)[1].tolist() == [1, 2, 3]
    with pytest.raises(InputFault, match="attitude is silent"):
        world.get(NOW)
    world.attitude.put((0, 0, 0, 0), NOW, NOW)
    with pytest.raises(InputFault, match="attitude quaternion is zero"):
        world.get(NOW)
