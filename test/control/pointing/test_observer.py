"""The disturbance observer."""

import math

import numpy as np
import pytest

from dmpc_ros import rotation
from dmpc_ros.simulation.run import simulate

PUSH = 1e-5 * np.array([0.6, 0, -0.8])  # at the CubeSat's bound


@pytest.fixture(scope="module")
def observing(vehicle):
    return vehicle("cubesat", observer=True)


def offset(flight):
    return math.degrees(rotation.angle_from_mrp(flight.body.state[3:]))


def test_it_finds_a_constant_disturbance_and_removes_the_offset(loop, observing, box_certificate):
    plain, flight = loop(box_certificate), loop(observing)
    assert plain.fly(60, PUSH)[-1].disturbance is None and offset(plain) > 0.1
    assert flight.fly(200, PUSH)[-1].disturbance == pytest.approx(PUSH, abs=1e-8)
    assert offset(flight) < 0.001


def test_the_papers_case_holds_with_no_offset(weighted):
    run = simulate(weighted, np.zeros(6), duration=900, disturbance="constant", solver="exact")
    assert np.linalg.norm(run.disturbance[-1]) == pytest.approx(weighted.problem.disturbance_bound)
    assert math.degrees(rotation.angle_from_mrp(run.state[-1, 3:])) < 0.001


def test_a_slew_does_not_disturb_the_estimate(loop, observing):
    flight = loop(observing)
    flight.fly(200, PUSH / 2)
    estimates = [command.disturbance for command in flight.fly(120, PUSH / 2, target=[0.6, 0, 0.8, 0])]
    assert np.abs(estimates - PUSH / 2).max() < flight.problem.disturbance_bound
    assert estimates[-1] == pytest.approx(PUSH / 2, abs=1e-6)


def test_the_estimate_stays_within_the_bound_and_lets_go_at_once(loop, observing):
    flight = loop(observing)
    sizes = np.linalg.norm([command.disturbance for command in flight.fly(200, 3 * PUSH)], axis=1)
    assert 0.999e-5 < sizes.max() <= 1e-5
    assert np.linalg.norm(flight.fly(100)[-1].disturbance) < 5e-7


@pytest.mark.parametrize("outage", ["fault", "recovery", "disabled"])
def test_it_learns_nothing_while_it_does_not_fly(loop, observing, outage):
    flight = loop(observing)
    before = flight.fly(200, PUSH / 2)[-1].disturbance
    if outage == "recovery":
        flight.body.reset([0.5, -0.3, 0.2, 0, 0, 0])
    for _ in range(30):
        if outage == "disabled":
            flight.controller.pause()
            flight.body.command(np.zeros(3))
            flight.body.advance(-PUSH)
        else:
            command = flight.step(-PUSH, **({"rate": [math.nan] * 3} if outage == "fault" else {}))
            assert command.mode == outage
    commands = flight.fly(60, PUSH / 2)
    resumed = [command.disturbance for command in commands if command.mode == "certified"]
    assert resumed[0] == pytest.approx(before, abs=1e-9) and resumed[1] == pytest.approx(before, abs=1e-9)
