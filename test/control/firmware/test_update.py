"""`dmpc_update` on this machine, under the address and undefined-behaviour sanitizers."""

import math

import numpy as np
import pytest
from control.firmware.board import MODES, Firmware, struct
from control.firmware.flights import Body, flight, tour, turn

from dmpc_ros import synthesize
from dmpc_ros.control.export.flight import REASONS
from dmpc_ros.control.supervision.inputs import Frames, StateInputs, default_timeout
from dmpc_ros.control.supervision.supervisor import Supervisor
from dmpc_ros.simulation.metrics import torque_violations

CODES = {name: code for code, name in enumerate(REASONS)}
NASTY = [0, -0.0, 5e-324, 1e-160, 1, -1, 1e9, -1e30, 1e155, 1.7e308, -1.7e308, math.inf, -math.inf, math.nan]


@pytest.mark.parametrize("certificate", ["attitude", "rate", "coupled", "cones", "small"], indirect=True)
def test_hostile_input_gives_a_bounded_torque_and_leaves_no_trace(certificate, exported, built):
    """The harness also fails if the memory ever holds NaN or infinity."""
    problem, rng = certificate.problem, np.random.default_rng(0)
    good, commands = flight(certificate, exported(certificate), seed=3, periods=100)
    given = np.tile(good, 200)
    for name in given.dtype.names:
        values = given[name]
        share = rng.choice([0, 0.003, 0.3 if values.ndim > 1 else 0.03], 200).repeat(len(good))
        hit = (share > rng.uniform(size=values.shape).T).T
        if values.dtype == float:
            plausible = rng.normal(size=10) * 10.0 ** rng.integers(-3, 2, 10)
            values[hit] = rng.choice([*NASTY, *plausible], hit.sum())
        else:
            values[hit] = rng.choice([1, 2, 8, 9, -1, 2**31 - 1, -(2**31)], hit.sum())
    given["clear_fault"][:: len(good)] = 1
    output = built(certificate, "sanitized").update(given)["output"]
    assert set(output["mode"]) == {0, 1, 2} and set(output["reason"]) <= set(CODES.values())
    assert np.isfinite(output["torque"]).all() and not torque_violations(problem, output["torque"]).any()
    assert not output["torque"][output["mode"] == 2].any() and output["reason"][output["mode"] > 0].all()
    if problem.wheels:
        assert np.all(np.abs(output["wheel_torque"]) <= problem.wheels.torque_limits)
    unusable = ~np.isfinite(given["rate"]).all(axis=1) | ~np.isfinite(given["age"]) | (given["paused"] != 0)
    assert np.all(output["mode"][unusable] == 2)

    again = built(certificate, "sanitized").update(
        np.append(given, good), np.arange(len(given) + len(good)) == len(given)
    )
    assert again["output"]["torque"][len(given) :] == pytest.approx(np.array([c.torque for c in commands]))


@pytest.mark.parametrize("monitor", ["fault", "warn"])
def test_faults_come_and_go_as_the_supervisors_do(attitude_certificate, exported, built, monitor):
    """An old sample, a pause, a missed deadline, and then a frozen sensor whose fault is cleared."""
    problem = attitude_certificate.problem
    inputs = StateInputs(Frames(), default_timeout(problem.period))
    supervisor = Supervisor(attitude_certificate, inputs, solver="exact", monitor=monitor)
    body, decisions, now = Body(problem, [0, 0, 0.6, 0.8]), [], 100.0
    given = np.zeros(400, struct(exported(attitude_certificate), "dmpc_input"))
    given["age"][20:22], given["age"][25], given["paused"][30:33] = 0.3, 0.05, 1
    given["elapsed"][40], given["clear_fault"][350], given["warn_only"] = 0.2, 1, monitor == "warn"
    for k, row in enumerate(given):
        if not 60 < k < 340:
            sample = body.attitude, body.rate
        row["attitude"], row["rate"] = sample
        now += row["elapsed"] or problem.period
        for channel, value in zip((inputs.attitude, inputs.rate), sample):
            channel.clear()
            channel.put(value, now - row["age"], now)
        if row["clear_fault"] or supervisor.enabled == bool(row["paused"]):
            supervisor.enabled = not row["paused"]
        decisions.append(supervisor.step(now))
        body.advance(np.array(decisions[-1].torque))

    output = built(attitude_certificate, "sanitized").update(given)["output"]
    assert MODES[output["mode"]].tolist() == [d.mode.replace("disabled", "fault") for d in decisions]
    assert output["torque"] == pytest.approx(np.array([d.torque for d in decisions]), abs=1e-9)
    for name in ("latched", "hold_exceeded", "age_exceeded"):
        assert output[name].tolist() == [getattr(d, name) for d in decisions]
    assert output["reason"][[20, 30]].tolist() == [CODES["stale"], CODES["paused"]]
    assert output["reason" if monitor == "fault" else "warning"][339] == CODES["frozen"]
    assert output["latched"][349] == (monitor == "fault") and not output["latched"][350]
    assert output["hold_exceeded"][40] and output["age_exceeded"][25]


@pytest.mark.parametrize("certificate", ["attitude", "box", "coupled", "cones", "small"], indirect=True)
def test_every_kind_of_order_is_answered_as_in_python(certificate, exported, built):
    given, commands = tour(certificate, exported(certificate), seed=0)
    output, problem = built(certificate, "sanitized").update(given)["output"], certificate.problem
    assert MODES[output["mode"]].tolist() == [command.mode for command in commands]
    assert set(output["mode"]) == {0, 1, 2} and not output["warning"].any()
    names = ["torque", "barrier", "value", "barrier_active"] + ["disturbance"] * problem.observer
    names += ["wheel_torque", "momentum_used", "saturation_time", "unloading_torque"] * bool(problem.wheels)
    for name in names + ["clearance"] * bool(problem.cones):
        expected = np.array([getattr(command, name) for command in commands], float)
        assert np.nan_to_num(expected).any(), name
        np.testing.assert_allclose(output[name], expected, rtol=1e-9, atol=1e-15, err_msg=name)


@pytest.fixture(scope="module")
def narrow_certificate(attitude_problem):
    """Its set reaches 11 deg at most, and the disturbance can undo a slow turn toward it."""
    keys = {"mrp_limit": 0.05, "disturbance_bound": 3.2e-3, "synthesis": {"barrier_degree": 2}}
    return synthesize(attitude_problem.replace(**keys))


@pytest.mark.parametrize("entry", ["dmpc_update", "dmpc_step"])
@pytest.mark.parametrize("axis", [(0, -1, 0), (1, 1, -1)], ids=str)
def test_a_target_outside_a_narrow_set_is_reached_against_a_steady_push(
    narrow_certificate, exported, entry, axis
):
    problem, axis = narrow_certificate.problem, np.divide(axis, np.linalg.norm(axis))
    firmware, body = Firmware(exported(narrow_certificate)), Body(problem, turn(axis, 30))
    modes, angles = [], []
    for _ in range(13_000):
        if entry == "dmpc_update":
            mode, torque = firmware.update(body)[["mode", "torque"]].item()
        else:
            mode, torque = firmware.step([*body.rate, *body.attitude[:3] / (1 + body.attitude[3])])
        body.advance(torque + problem.disturbance_bound * axis)
        modes.append(mode)
        angles.append(2 * math.degrees(math.acos(body.attitude[3])))
    assert set(modes[0 if entry == "dmpc_update" else -1000 :]) == {0}
    assert max(angles) < 32 and max(angles[-1000:]) < math.degrees(4 * math.atan(0.05))


def test_a_target_far_outside_a_small_set_is_reached_in_the_certified_mode(small_certificate, exported):
    firmware, body = Firmware(exported(small_certificate)), Body(small_certificate.problem, [0, 0, 0.8, 0.6])
    push, modes = np.array([0, 0, small_certificate.problem.disturbance_bound]), set()
    for _ in range(12_000):
        mode, torque = firmware.update(body)[["mode", "torque"]].item()
        body.advance(torque + push)
        modes.add(mode)
    assert modes == {0}
    assert abs(body.attitude[3]) > math.cos(math.radians(2) / 2)
