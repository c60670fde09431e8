"""Uncertainties, wheels, cones and planar vehicles."""

import itertools

import numpy as np
import pytest

from dmpc_ros import InputError, Problem, load_problem, resources

PYRAMID = [[1, 0, 1], [0, 1, 1], [-1, 0, 1], [0, -1, 1]]
WHEELS = {"axes": PYRAMID, "torque_limit": 0.01, "momentum_limit": 2}
SUN = {"name": "sun", "axis": [2, 0, 0], "direction": "-y", "keep_out_deg": 30}
PANEL = {"name": "panel", "axis": [0, 0, 1], "direction": [0, 3, 4], "keep_in_deg": 80, "drift_deg_s": 1}


def with_wheels(problem, **keys):
    return problem.replace(torque_limit=None, wheels=WHEELS | keys)


def test_the_new_keys_are_given_in_si_units(attitude_problem):
    bounds = {"rate_deg_s": [1, 0, 2], "attitude_deg": 3, "latency": 0.2, "inertia": "5%", "torque": 0.1}
    problem = attitude_problem.replace(uncertainty=bounds, target_rate_limit_deg_s=0.07, cones=[SUN, PANEL])
    known, (sun, panel) = problem.uncertainty, problem.cones
    assert np.degrees([*known.rate, known.attitude, problem.target_rate_limit]) == pytest.approx(
        [1, 0, 2, 3, 0.07]
    )
    assert (known.latency, known.inertia, known.torque) == (0.2, 0.05, 0.1)
    assert (sun.keep_out, sun.axis.tolist(), sun.direction.tolist()) == (True, [1, 0, 0], [0, -1, 0])
    assert (panel.keep_out, panel.direction.tolist()) == (False, [0, 0.6, 0.8])
    assert np.degrees([panel.angle, panel.drift]) == pytest.approx([80, 1])
    assert known and not attitude_problem.uncertainty


def test_weights_default_to_the_limits_and_stay_out_of_the_keys(attitude_problem):
    problem = attitude_problem.replace(state_weights=None, input_weights=None)
    assert attitude_problem.has_weights and not problem.has_weights
    assert problem.stage_cost(problem.state_limits, problem.input_limits) == pytest.approx(9)
    assert "state_weights" not in problem.to_dict()


def test_a_planar_vehicle_has_the_figures_of_its_axis_on_all_three(attitude_problem):
    problem = attitude_problem.replace(
        planar="Y", torque_limit=[1, 0.02, 3], uncertainty={"rate_deg_s": [1, 2, 3]}
    )
    assert (problem.planar_axis, problem.free_axes, problem.free_mask.tolist()) == (1, [1], [0, 1, 0])
    np.testing.assert_array_equal(problem.inertia, 77 * np.eye(3))
    np.testing.assert_array_equal(problem.input_limits, [0.02] * 3)
    np.testing.assert_allclose(
        np.degrees([problem.state_limits[:3], problem.uncertainty.rate]), [[0.2] * 3, [2] * 3]
    )
    np.testing.assert_array_equal(problem.replace(planar=None).inertia, attitude_problem.inertia)


def test_parameters_are_flat_and_give_the_same_problem_in_any_order(attitude_problem):
    def shuffled(value):
        if isinstance(value, dict):
            return {key: shuffled(value[key]) for key in sorted(value)}
        assert np.ndim(value) <= 1 and not isinstance(np.ravel(value)[0], dict)
        assert value != "y"  # ROS would read it as true
        return value

    wheeled = with_wheels(attitude_problem).replace(cones=[SUN, PANEL], disturbance_norm="inf")
    for problem in (wheeled, attitude_problem.replace(planar="y", observer=True)):
        assert Problem.from_parameters(shuffled(problem.to_parameters())).to_dict() == problem.to_dict()


def test_wheels_on_the_body_axes_give_a_box(attitude_problem):
    problem = with_wheels(attitude_problem, axes=[[0, 0, -1], [1, 6e-17, 0], [0, 1, 0], [1, 0, 0]])
    box = attitude_problem.replace(torque_limit=[0.02, 0.01, 0.01])
    assert problem.input_is_box
    assert problem.system.faces == box.system.faces


@pytest.mark.parametrize("seed", range(5))
def test_wheels_give_every_torque_of_the_input_set_and_hold_the_derived_momentum(attitude_problem, seed):
    rng, count = np.random.default_rng(seed), 3 + seed
    axes = np.eye(count, 3) + 0.3 * rng.normal(size=(count, 3))
    limits = {"torque_limit": rng.uniform(0.01, 0.03, count), "momentum_limit": rng.uniform(1.5, 3, count)}
    problem = with_wheels(attitude_problem, axes=axes, **limits)
    wheels = problem.wheels
    np.testing.assert_allclose(wheels.axes.T @ wheels.allocation, np.eye(3), atol=1e-12)
    usage = np.abs(problem.input_vertices @ wheels.allocation.T) / wheels.torque_limits
    np.testing.assert_allclose(usage.max(axis=1), 1)
    rates = np.array(list(itertools.product((1, -1), repeat=3))) * problem.state_limits[:3]
    for direction in rng.normal(size=(50, 3)):
        total = wheels.stored_momentum * direction / np.linalg.norm(direction)
        assert (
            np.abs((total - rates @ problem.inertia) @ wheels.allocation.T) < wheels.momentum_limits
        ).all()
        assert (np.cross(rates, total) @ problem.input_matrix.T).max() <= 0.25
    assert problem.replace(rate_limit_deg_s=0.1).wheels.stored_momentum > wheels.stored_momentum


@pytest.mark.parametrize("axes", ["[1 0 -1 0; 0 1 0 -1; 1 1 1 1]", "[1 0 -1 0\n    0 1 0 -1\n    1 1 1 1]"])
def test_four_axes_may_stand_in_columns(text, load, attitude_problem, axes):
    wheels = f"wheels:\n  axes: {axes}\n  torque_limit: 0.01\n  momentum_limit: 2"
    assert load(text.replace("torque_limit: 0.012", wheels)) == with_wheels(attitude_problem)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"wheels": WHEELS}, "has both torque_limit and wheels"),
        (
            {"wheels": WHEELS | {"axes": [[1, 0, 0], [0, 1, 0], [1, 1, 0]]}},
            r"no wheel gives torque about \[0",
        ),
        (
            {"wheels": WHEELS | {"torque_limit": [1, 2, 3]}},
            "torque_limit: has 3 values, but needs one value or 4",
        ),
        ({"wheels": WHEELS | {"momentum_limit": 0.1}, "torque_limit": None}, "lower rate_limit_deg_s"),
        ({"wheels": WHEELS, "torque_limit": None, "planar": "z"}, "planar leaves one"),
        ({"uncertainty": {"inertia": 5}}, "write 5% as 0.05"),
        ({"uncertainty": {"rate": 1}}, "rate_deg_s"),
        ({"cones": [SUN, SUN]}, "two cones are named sun"),
        ({"cones": [SUN | {"name": "star tracker"}]}, "topic's name"),
        ({"cones": [SUN | {"keep_in_deg": 3}]}, "cone 1: has both"),
        ({"cones": [SUN | {"axis": [0, 0, 0]}]}, "axis: is zero"),
        ({"cones": [SUN] * 17}, "limit of 16"),
        ({"cones": [SUN], "model": "rate", "mrp_limit": None}, "cones: the rate model has no attitude"),
        ({"synthesis": {"barrier": "faces", "barrier_degree": 4}}, "belongs to `barrier: polynomial`"),
    ],
)
def test_a_mistake_is_named(attitude_problem, keys, message):
    with pytest.raises(InputError, match=message):
        attitude_problem.replace(**keys)


def test_the_two_cone_case_can_start_at_any_rate_with_its_wheels_at_rest():
    problem = load_problem(resources.vehicles()["two_cones"])
    assert np.linalg.norm(problem.inertia @ problem.state_limits[:3]) < problem.wheels.stored_momentum


@pytest.mark.parametrize(("limit", "stored"), [(0.01, 0.1 * 0.0067 / 2**0.5 / 0.6), (0.003, 4.6e-4)])
def test_a_light_vehicle_with_late_data_stores_no_more_than_can_be_proved(vehicle, limit, stored):
    axes = [[1, 0, 1], [0, 1, 1], [-1, 0, 1], [0, -1, 1]]
    wheels = {"axes": axes, "torque_limit": 0.001, "momentum_limit": limit}
    certificate = vehicle("cubesat", torque_limit=None, wheels=wheels)
    assert certificate.problem.wheels.stored_momentum == pytest.approx(stored, rel=0.01)
    assert certificate.tracking.tube
