"""The exact checker accepts a list of barriers, and refuses every promise that the numbers cannot bear."""

from dataclasses import replace

import numpy as np
import pytest

from dmpc_ros import Certificate, verify
from dmpc_ros.certificate.checker import check_faces
from dmpc_ros.certificate.largest import Largest
from dmpc_ros.certificate.rigid.faces import Rows

ALL_FIVE = {"rate_deg_s": 0.01, "attitude_deg": 0.02, "latency": 0.1, "inertia": 0.02, "torque": 0.02}


@pytest.fixture(scope="module", params=["observatory", "demo"], ids=["thrusters", "wheels and a cone"])
def certificate(request, vehicle):
    return vehicle(request.param, uncertainty=ALL_FIVE)


def failures(certificate, problem=None, **changes):
    changed = Certificate(problem or certificate.problem, replace(certificate.content, **changes))
    return {check.name for check in check_faces(changed) if check.failure}


def test_a_file_keeps_the_list_and_its_proof(certificate):
    read = Certificate.from_text(certificate.to_text())
    assert read.to_text() == certificate.to_text() and len(read.barriers) == 6 and verify(read).proved
    x = np.random.default_rng(0).uniform(-1, 1, (50, 6)) * read.problem.state_limits
    np.testing.assert_array_equal(read.barrier(x), np.max([h(x) for h in read.barriers], axis=0))


@pytest.mark.parametrize("name", ALL_FIVE)
def test_each_uncertainty_raised_is_refused(certificate, name):
    problem = certificate.problem.replace(uncertainty=ALL_FIVE | {name: 1.2 * ALL_FIVE[name]})
    assert failures(certificate, problem)
    assert not verify(Certificate(problem, certificate.content)).proved


@pytest.mark.parametrize(
    ("key", "factor", "condition"),
    [
        ("disturbance_bound", 1.01, "model_error"),
        ("inertia", 0.95, "model_error"),
        ("inertia", 1.05, "witness"),
    ],
)
def test_another_vehicle_is_refused(certificate, key, factor, condition):
    problem = certificate.problem
    assert condition in failures(certificate, problem.replace(**{key: factor * getattr(problem, key)}))


@pytest.mark.parametrize(
    ("keys", "condition"),
    [
        ({"torque_limit": 0.49}, "witness"),
        ({"disturbance_norm": "inf"}, "model_error"),
        ({"state_constraints": ["rate_1 + rate_2 <= 0.6*deg"]}, "state_limits"),
        ({"state_constraints": ["mrp_1 <= 0.5"]}, "state_limits"),
        ({"mrp_limit": 0.5}, "state_limits"),
        ({"observer": True}, "regulator"),
        ({"target_rate_limit_deg_s": 0.45}, "tube_pace"),
    ],
)
def test_a_problem_that_asks_for_more_is_refused(vehicle, keys, condition):
    certificate = vehicle("observatory", uncertainty=ALL_FIVE)
    assert condition in failures(certificate, certificate.problem.replace(**keys))


@pytest.mark.parametrize(("key", "factor"), [("momentum_limit", 0.5), ("stored_momentum", 1.5)])
def test_wheels_that_may_saturate_are_refused(vehicle, key, factor):
    certificate = vehicle("demo", uncertainty=ALL_FIVE)
    wheels = certificate.problem.to_dict()["wheels"]
    wheels["stored_momentum"] = certificate.problem.wheels.stored_momentum
    wheels[key] = np.multiply(wheels[key], factor).tolist()
    found = failures(certificate, certificate.problem.replace(wheels=wheels))
    assert found & {"wheel_momentum", "certified_mode"}


@pytest.mark.parametrize("dropped", range(6))
def test_a_dropped_barrier_is_missed(certificate, dropped):
    faces, kept = certificate.faces, [j for j in range(6) if j != dropped]
    arrays = ("offsets", "floors", "caps", "edges", "slack", "entry")
    faces = replace(faces, **{name: getattr(faces, name)[kept] for name in arrays})
    barriers = [certificate.content.barriers[j] for j in kept]
    assert failures(certificate, h=Largest(barriers), faces=faces) == {"barriers"}
    assert failures(certificate, h=Largest([*barriers, barriers[0]])) == {"barriers"}


@pytest.mark.parametrize(
    ("name", "change", "condition"),
    [
        ("offsets", 1e-3, "barrier_rows"),
        ("floors", 1e-4, "barrier_rows"),
        ("caps", 0.1, "model_error"),
        ("edges", 1e-3, "state_limits"),
        ("slack", -1e-3, "certified_mode"),
        ("entry", -1e-3, "certified_mode"),
        ("entry", 1e-3, "certified_mode"),
    ],
)
def test_a_looser_row_is_refused(certificate, name, change, condition):
    faces = replace(certificate.faces, **{name: getattr(certificate.faces, name) + np.eye(6)[3] * change})
    assert condition in failures(certificate, faces=faces)


def test_a_smaller_model_error_or_a_higher_gain_is_refused(certificate):
    faces = replace(certificate.faces, model_error=0.99 * certificate.faces.model_error)
    assert "model_error" in failures(certificate, faces=faces)
    assert "barrier_rows" in failures(certificate, barrier_gain=0.37 / certificate.max_age)


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        *((name, 0.98) for name in ("angle", "seen_angle", "seen_rate", "sliding", "turn", "model_error")),
        ("rate", 1.1),
        ("acceleration", 1.1),
        ("smoothing", 0.9),
    ],
)
def test_a_narrower_tube_or_a_faster_pace_is_refused(certificate, name, factor):
    tracking = certificate.tracking
    tube = replace(tracking.tube, **{name: factor * getattr(tracking.tube, name)})
    assert "tube" in failures(certificate, tracking=replace(tracking, tube=tube))


def test_weaker_wheels_cannot_keep_the_pace_round_cones(vehicle):
    certificate = vehicle("demo")
    wheels = certificate.problem.to_dict()["wheels"]
    weaker = wheels | {"torque_limit": 0.95 * np.asarray(wheels["torque_limit"])}
    assert "tube_inputs" in failures(certificate, certificate.problem.replace(wheels=weaker))


def test_cones_are_refused_without_a_tube(vehicle):
    certificate = vehicle("demo", uncertainty=ALL_FIVE)
    assert failures(certificate, tracking=replace(certificate.tracking, tube=None)) == {"regulator"}


def test_each_removed_proof_is_missed(rate_certificate):
    proofs = rate_certificate.content.proofs
    for name in proofs:
        content = replace(rate_certificate.content, proofs={k: v for k, v in proofs.items() if k != name})
        assert [c.name for c in verify(Certificate(rate_certificate.problem, content)).failures] == [name]


def test_no_true_vehicle_departs_further_than_the_proved_model_error(certificate):
    """Euler's equation, in floating point, with every error drawn at its bound."""
    problem, rng, count = certificate.problem, np.random.default_rng(0), 20_000
    rows, given = Rows(problem, certificate.content, certificate.faces), problem.uncertainty
    J, bound = np.asarray(problem.inertia), certificate.faces.model_error
    rates, most = rows.rates.astype(float), rows.acceleration.astype(float)

    def corners():
        return rng.choice([-1.0, 1.0], (count, 3))

    def directions():
        drawn = rng.normal(size=(count, 3))
        return drawn / np.linalg.norm(drawn, axis=1, keepdims=True)

    root, turns = np.linalg.cholesky(J), np.linalg.qr(rng.normal(size=(count, 3, 3)))[0]
    true_J = root @ (turns * (1 + given.inertia * corners())[:, None]) @ turns.transpose(0, 2, 1) @ root.T
    rate, acceleration = rates * corners(), most * corners() * rng.uniform(0.5, 1, (count, 3))
    sampled = np.clip(rate + certificate.max_age * (most + bound) * corners(), -rates, rates)
    measured = sampled + given.rate * corners()
    momentum, measured_momentum = np.einsum("nij,nj->ni", true_J, rate), measured @ J
    if problem.wheels:
        momentum = problem.wheels.stored_momentum * directions()
        measured_momentum = momentum + measured @ J - np.einsum("nij,nj->ni", true_J, sampled)
    torque = acceleration @ J + np.cross(measured, measured_momentum)
    allowed = (torque @ problem.input_matrix.T <= 1).all(axis=1)
    torque += given.torque * np.linalg.norm(torque, axis=1, keepdims=True) * directions()
    torque += problem.disturbance_bound * directions() - np.cross(rate, momentum)
    shares = np.abs(np.linalg.solve(true_J, torque[..., None])[..., 0] - acceleration)[allowed] / bound
    assert allowed.sum() > 200 and 0.3 < shares.max() <= 1


def test_verify_says_what_is_promised_and_what_each_uncertainty_cost(dmpc, certificate, tmp_path):
    certificate.save(tmp_path / "certificate.yaml")
    status, out, _ = dmpc("verify", tmp_path / "certificate.yaml")
    assert status == 0 and "the true rate and the torque keep their limits" in out
    listed = [line for line in out.splitlines() if line.startswith("  ")]
    costs = {line.split()[0]: float(line.split()[-1].rstrip("%")) for line in listed}
    assert costs.keys() == {"rate", "attitude", "latency", "inertia", "torque"} and costs["attitude"] == 0
    limit = np.degrees(certificate.problem.state_limits[0])
    assert costs["rate"] == pytest.approx(100 * ALL_FIVE["rate_deg_s"] / limit, rel=0.3)
    accuracy = float(out.split("Pointing accuracy: ")[1].split()[0])
    assert 1 <= accuracy / np.degrees(certificate.tracking.tube.angle) <= 1.01
