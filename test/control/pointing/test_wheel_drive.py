"""Reaction wheels: allocation, saturation, and what the status says of their momentum."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dmpc_ros import AttitudeController, InputError
from dmpc_ros.simulation.metrics import summarize, wheel_violations
from dmpc_ros.simulation.run import simulate

IDENTITY, REST = [0, 0, 0, 1], np.zeros(3)
ALONG = np.array([0.6, 0, -0.8])
PUSH = 1e-5 * ALONG


def storing(certificate, share):
    wheels = certificate.problem.wheels
    return wheels.allocation @ (share * wheels.stored_momentum * ALONG)


@pytest.mark.parametrize("name", ["wheeled", "coupled_certificate"])
def test_the_wheels_give_the_torque_and_keep_their_limits_in_every_mode(request, name):
    certificate = request.getfixturevalue(name)
    problem, controller = certificate.problem, AttitudeController(certificate, "exact")
    wheels, rng, modes = problem.wheels, np.random.default_rng(0), set()
    for attitude in Rotation.random(600, rng).as_quat():
        controller.reset()
        rate = rng.choice([0.5, 5]) * rng.uniform(-1, 1, 3) * problem.state_limits[:3]
        momenta = (
            np.clip(rng.choice([0.05, 1, 3]) * rng.uniform(-1, 1, 4), -1.01, 1.01) * wheels.momentum_limits
        )
        command = controller.step(attitude, rate, wheel_momentum=momenta)
        modes.add(command.mode)
        assert -command.wheel_torque @ wheels.axes == pytest.approx(command.torque, abs=1e-12)
        assert not wheel_violations(problem, command.wheel_torque, momenta)
    assert modes == {"certified", "recovery"}


def test_momentum_that_the_body_does_not_feel_is_shed(loop, wheeled):
    flight = loop(wheeled, 0.004 * np.array([1, -1, 1, -1]))
    flight.fly(60)
    assert np.abs(flight.body.wheel_momentum).max() < 1e-5 and np.abs(flight.body.state).max() < 1e-9


def test_filling_wheels_warn_then_leave_certified_at_the_time_foretold_and_never_overspeed(loop, wheeled):
    flight, wheels = loop(wheeled), wheeled.problem.wheels
    commands, peak = [], 0.0
    while len(commands) < 12_000:
        commands.append(flight.step(PUSH))
        peak = max(peak, np.abs(flight.body.wheel_momentum).max())
    used = np.array([command.momentum_used for command in commands])
    warned = np.array(["unload the wheels" in command.reason for command in commands])
    certified = np.array([command.mode == "certified" for command in commands])
    assert used[warned.argmax()] == pytest.approx(0.8, abs=0.002) and certified[warned.argmax()]
    assert certified[used <= 1].all() and not certified[used > 1.05].any()
    assert "stored_momentum" in commands[certified.argmin()].reason

    full, period = (used >= 1).argmax(), flight.problem.period
    assert full * period == pytest.approx(wheels.stored_momentum / 1e-5, rel=0.01)
    assert commands[full * 2 // 3].saturation_time == pytest.approx(full * period / 3, rel=0.03)
    assert commands[full].saturation_time == 0
    assert 0.99 * 0.01 < peak <= 0.01


def test_late_samples_and_torque_errors_drive_no_full_wheel_past_its_limit(campaign, vehicle):
    wheels, errors = campaign["WHEELS"]["cubesat"], {"latency": 0.2, "torque": 0.02}
    certificate = vehicle("cubesat", torque_limit=None, wheels=wheels, uncertainty=errors)
    conditions = {"errors": "hostile", "disturbance": "constant", "duration": 1200}
    for run in campaign["fly"](certificate, "exact", range(2), **conditions):
        assert 0.95 < summarize(certificate.problem, run).peak_wheel_usage <= 1
        assert not wheel_violations(certificate.problem, run.wheel_torque, run.wheel_momentum).any()


def test_the_time_left_is_endless_without_a_disturbance_and_longer_against_the_momentum(loop, wheeled):
    assert loop(wheeled, storing(wheeled, 0.5)).step().saturation_time == math.inf
    last = loop(wheeled, storing(wheeled, 0.9)).fly(150, -PUSH)[-1]
    through = (1.9 * wheeled.problem.wheels.stored_momentum) / 1e-5 - 150
    assert last.saturation_time == pytest.approx(through, rel=0.02)


def test_the_unloading_torque_empties_the_wheels_and_certified_returns_once(loop, wheeled):
    flight = loop(wheeled, storing(wheeled, 1.15))
    commands = [flight.step()]
    for _ in range(4000):
        commands.append(flight.step(commands[-1].unloading_torque))
    modes = [command.mode for command in commands]
    assert modes == sorted(modes, reverse=True) and (modes[0], modes[-1]) == ("recovery", "certified")
    assert commands[-1].momentum_used < 0.5 and flight.controller.arrived
    sizes = [np.linalg.norm(c.unloading_torque) for c in commands if c.momentum_used <= 1]
    assert max(sizes) <= flight.problem.disturbance_bound


def test_a_fault_gives_each_wheel_zero_and_no_figures(wheeled):
    controller = AttitudeController(wheeled, "exact")
    for rate, momenta in (([math.nan, 0, 0], [0.004, -0.004, 0.004, -0.004]), (REST, [0, math.inf, 0, 0])):
        command = controller.step(IDENTITY, rate, wheel_momentum=momenta)
        assert (
            command.mode == "fault" and not command.wheel_torque.any() and math.isnan(command.momentum_used)
        )


def test_the_wheels_momentum_must_fit_the_certificate(wheeled, box_certificate):
    for momenta in (None, [0, 0, 0]):
        with pytest.raises(InputError, match="one for each wheel"):
            AttitudeController(wheeled, "exact").step(IDENTITY, REST, wheel_momentum=momenta)
    with pytest.raises(InputError, match="has no wheels"):
        AttitudeController(box_certificate, "exact").step(IDENTITY, REST, wheel_momentum=[0, 0, 0])


def test_a_failed_wheel_is_a_problem_with_one_fewer(vehicle, wheeled):
    wheels = {"torque_limit": 0.001, "momentum_limit": 0.01, "stored_momentum": 0.0015}
    wheels["axes"] = wheeled.problem.wheels.axes[1:].tolist()
    certificate = vehicle("cubesat", torque_limit=None, wheels=wheels)
    run = simulate(certificate, errors="hostile", momentum_share=0.5, until_arrival=True, solver="exact")
    summary = summarize(certificate.problem, run)
    assert summary.arrival_time and summary.limits_held and not summary.uncertified_steps
