"""Each form of spacecraft is synthesised with faces, proved, and flown against its errors."""

import re
import runpy

import numpy as np
import pytest

import dmpc_ros
from dmpc_ros.simulation.metrics import summarize
from dmpc_ros.simulation.run import Simulator
from dmpc_ros.simulation.scenario import Scenario

FLEET = ("cubesat", "free_flyer", "air_bearing", "smallsat", "observatory")
ALL_FIVE = {"rate_deg_s": 0.004, "attitude_deg": 0.05, "latency": 0.2, "inertia": 0.1, "torque": 0.05}
PYRAMID = [[1, 0, 0.7], [0, 1, 0.7], [-1, 0, 0.7], [0, -1, 0.7]]
FORMS = {
    "1-norm": {"disturbance_norm": 1},
    "infinity norm": {"disturbance_norm": "inf"},
    "no disturbance": {"disturbance_bound": 0},
    "octahedron": {
        "torque_limit": None,
        "torque_polytope": 40 * (2 * np.indices((2, 2, 2)).reshape(3, 8).T - 1),
    },
    "full inertia": {"inertia": [[31, 4, -3], [4, 77, 5], [-3, 5, 78]]},
    "no weights": {"state_weights": None, "input_weights": None},
    "constraints": {"state_constraints": ["rate_2^2 + rate_3^2 <= (0.2*deg)^2", "rate_1 >= -0.3*deg"]},
    "wheels": {"torque_limit": None, "wheels": {"axes": PYRAMID, "torque_limit": 0.01, "momentum_limit": 2}},
    "observer": {"observer": True},
}


def assert_safe(certificate, seeds=range(2), steps=300):
    """Half of the runs start at the set's edge, and every stated error pushes toward a limit."""
    problem = certificate.problem
    scenario = Scenario(
        duration=steps * problem.period, errors="hostile", start="mixed", solver="exact", substeps=2
    )
    simulator = Simulator(certificate, scenario)
    for run in (summarize(problem, simulator.run(seed)) for seed in seeds):
        assert run.limits_held and run.uncertified_steps == 0


@pytest.mark.parametrize("name", ["rate_damping", "attitude"])
def test_a_shipped_certificate_is_of_its_problem_and_holds_the_whole_box(root, name):
    certificate = dmpc_ros.load_certificate(root / f"config/certificates/{name}.yaml")
    assert certificate.problem == dmpc_ros.load_problem(root / f"config/{name}.yaml")
    assert dmpc_ros.verify(certificate).proved and certificate.coverage >= 0.995
    papers = dmpc_ros.load_problem(root / f"config/paper_{name}.yaml")
    assert papers == certificate.problem.replace(synthesis={"barrier": "polynomial"})


@pytest.mark.parametrize("form", FORMS)
def test_a_form_of_the_rate_problem(rate_problem, form):
    errors = {"rate_deg_s": 0.002, "latency": 0.1, "inertia": 0.03, "torque": 0.03}
    certificate = dmpc_ros.synthesize(rate_problem.replace(uncertainty=errors, **FORMS[form]))
    assert len(certificate.barriers) == 6 + len(certificate.problem.constraints)
    assert certificate.coverage > 0.9
    assert_safe(certificate)


def test_the_papers_spacecraft_bears_five_uncertainties_together(attitude_problem):
    certificate = dmpc_ros.synthesize(attitude_problem.replace(uncertainty=ALL_FIVE))
    assert certificate.coverage > 0.9
    assert_safe(certificate)


@pytest.mark.parametrize("name", FLEET)
def test_the_fleet_needs_no_tuning_and_bears_an_error_of_inertia(vehicle, name):
    certificate = vehicle(name)
    assert certificate.coverage >= 0.8 and np.degrees(certificate.tracking.tube.angle) <= 5
    assert_safe(certificate)
    assert_safe(vehicle(name, uncertainty=certificate.problem.to_dict()["uncertainty"] | {"inertia": 0.05}))


def test_a_torque_too_weak_for_the_corners_of_the_box_cuts_only_the_limits_that_it_must(rate_problem):
    telescope = rate_problem.replace(inertia=[31046, 77217, 78754], torque_limit=1.2, disturbance_bound=0)
    certificate = dmpc_ros.synthesize(telescope)
    assert len(certificate.barriers) == 6 and 0.6 < certificate.coverage < 0.9
    assert_safe(certificate)


def test_one_polynomial_is_tried_where_faces_fail_and_nothing_needs_them(rate_problem, monkeypatch):
    def fail(*_):
        raise dmpc_ros.SynthesisError("no certificate found: an injected fault")

    monkeypatch.setattr("dmpc_ros.synthesis.faces.search.search", fail)
    lines = []
    certificate = dmpc_ros.synthesize(rate_problem.replace(disturbance_bound=0), lines.append)
    assert len(certificate.barriers) == 1 and "injected fault. Trying one polynomial" in lines[0]
    with pytest.raises(dmpc_ros.SynthesisError, match="injected"):
        dmpc_ros.synthesize(rate_problem.replace(uncertainty={"latency": 0.1}))


@pytest.fixture(scope="module")
def sweep(root):
    return runpy.run_path(str(root / "benchmarks/sweep.py"))


@pytest.mark.parametrize("seed", range(5))
def test_a_drawn_vehicle_of_each_class(sweep, seed):
    assert_safe(dmpc_ros.synthesize(sweep["vehicle"](seed)[1]))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"uncertainty": {"latency": 30}}, "uncertainty.latency"),
        ({"uncertainty": {"torque": 0.7}}, "uncertainty.torque"),
        ({"uncertainty": {"rate_deg_s": 0.15}}, "uncertainty.rate_deg_s"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*very late")
def test_a_refusal_shows_where_the_torque_went_and_a_cure_that_works(rate_problem, sweep, keys, cause):
    problem = rate_problem.replace(**keys)
    with pytest.raises(dmpc_ros.SynthesisError, match=r"Of the torque.*the disturbance \d+%") as refusal:
        dmpc_ros.synthesize(problem)
    assert re.search(rf"lower {cause} to", str(refusal.value))
    assert sweep["is_cured"](problem, str(refusal.value))


def test_wheels_too_small_for_their_momentum_are_named(rate_problem):
    wheels = {"axes": PYRAMID, "torque_limit": 0.01, "momentum_limit": 2, "stored_momentum": 2.7}
    with pytest.raises(dmpc_ros.SynthesisError, match="lower wheels.stored_momentum to below"):
        dmpc_ros.synthesize(rate_problem.replace(torque_limit=None, wheels=wheels))


@pytest.mark.parametrize(
    "keys",
    [{"synthesis": {"barrier_degree": 2}}, {"state_constraints": ["mrp_1 <= 0.5"]}, {"mrp_limit": 0.5}],
)
def test_an_uncertainty_is_never_dropped_to_suit_one_polynomial(attitude_problem, keys):
    with pytest.raises(dmpc_ros.InputError, match="uncertainty cannot be proved together with"):
        dmpc_ros.synthesize(attitude_problem.replace(uncertainty={"latency": 0.1}, **keys))
