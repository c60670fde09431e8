"""The disturbance, estimated from rates and torques as real sensors and recorders give them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from dmpc_ros.analysis import analyze, load_run
from dmpc_ros.analysis.disturbance import estimate_disturbance
from dmpc_ros.simulation.run import simulate

START = [0, 0, 0, 0.1, -0.05, 0.08]


def estimate(record, certificate, edit=None, **conditions):
    flight = simulate(certificate, START, **{"duration": 30, **conditions})
    recording = record(certificate, flight)
    recording.remove("/disturbance", "/status")
    if edit:
        edit(recording)
    return flight, analyze(load_run(recording.write()))


@pytest.mark.parametrize("kind", ["none", "uniform", "sinusoidal", "worst_case"])
def test_the_estimate_is_the_true_disturbance(record, attitude_certificate, kind):
    flight, result = estimate(record, attitude_certificate, disturbance=kind)
    # The trapezoid rule on the gyroscopic torque is the only error.
    np.testing.assert_allclose(result.estimated_disturbance.values, flight.disturbance[:-1], atol=1e-7)
    assert result.disturbance.assumption == "held"


def test_a_disturbance_a_little_over_the_bound_is_told_though_the_limits_held(record, attitude_certificate):
    _, result = estimate(
        record, attitude_certificate, disturbance="constant", disturbance_scale=1.05, duration=10
    )
    bound = attitude_certificate.problem.disturbance_bound
    assert (result.verdict, result.disturbance.assumption) == ("pass", "exceeded")
    assert bound < result.disturbance.at_least <= 1.0501 * bound


def flawed(run):
    rng = np.random.default_rng(1)
    noise, rows = rng.normal(0, 1e-5, run.rate.shape), np.arange(len(run.time))
    kept = rng.random(len(rows)) > 0.1
    changes = {
        "white noise": {"rate": run.rate + noise},
        "filtered noise": {"rate": run.rate + lfilter([0.5], [1, -0.5], noise, axis=0)},
        "coarse steps": {"rate": np.round(run.rate, 5)},
        "jittered stamps": {"time": run.time + rng.exponential(0.005, len(rows))},
        "noise and lost rates": {"time": run.time[kept], "rate": (run.rate + noise)[kept]},
        "noise and lost torques": {"rate": run.rate + noise, "torque": run.torque.select(rows % 50 != 7)},
    }
    return {flaw: replace(run, **change) for flaw, change in changes.items()}


@pytest.mark.parametrize(("scale", "assumption"), [(0.8, "held"), (1.3, "exceeded")])
def test_a_flawed_record_neither_fakes_nor_hides_an_excess(record, attitude_certificate, scale, assumption):
    conditions = {"disturbance": "constant", "disturbance_scale": scale, "duration": 120}
    flight, result = estimate(record, attitude_certificate, **conditions)
    for flaw, run in flawed(result.run).items():
        found, _ = estimate_disturbance(run)
        assert found.assumption == assumption, flaw
        assert found.at_least <= 1.01 * scale * found.bound, flaw
        np.testing.assert_allclose(found.mean, flight.disturbance[0], atol=5e-5, err_msg=flaw)


def test_a_knock_exceeds_the_bound_and_a_glitch_of_the_gyro_does_not(recording):
    run = load_run(recording.write())
    knock, glitch = run.rate.copy(), run.rate.copy()
    knock[200:, 0] += 2e-5  # 0.006 N m for one period
    glitch[200, 0] += 2e-5
    found, _ = estimate_disturbance(replace(run, rate=knock))
    assert (found.assumption, found.peak_time) == ("exceeded", pytest.approx(19.95))
    assert estimate_disturbance(replace(run, rate=glitch))[0].assumption == "unclear"


def test_a_delay_of_the_actuators_is_not_taken_for_a_disturbance(record, attitude_certificate):
    def stamp_early(recording):
        recording["/torque"]["time"] -= 0.07

    def bang_bang(_):
        return rng.choice([-0.01, 0.01], 3)

    rng = np.random.default_rng(2)

    _, result = estimate(record, attitude_certificate, stamp_early, disturbance="uniform", law=bang_bang)
    assert (result.disturbance.assumption, result.disturbance.torque_delay) == ("held", pytest.approx(0.07))
