"""The exact checker accepts one polynomial barrier, and refuses a certificate that is tampered with."""

from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq, fmpq_mat

from dmpc_ros import Certificate, verify
from dmpc_ros.certificate.gram import Claim, NotProvedError, prove, prove_definite
from dmpc_ros.problem.rational import ring


def failures(certificate, problem=None, **changes):
    content = replace(certificate.content, **changes)
    return {check.name for check in verify(Certificate(problem or certificate.problem, content)).failures}


@pytest.mark.parametrize(("name", "error"), [("rate_damping", "rate <= "), ("attitude", "attitude <= ")])
def test_verify_prints_each_margin_and_the_final_error(dmpc, root, name, error):
    status, out, _ = dmpc("verify", root / f"test/release/data/certificates/{name}.yaml")
    assert status == 0 and "PROVED: all" in out and error in out
    proved = {line.split()[0] for line in out.splitlines() if "proved, margin" in line}
    assert proved >= {"state_rate_1_bound", "input_6", "barrier", "between_samples", "dissipation"}


def test_an_enlarged_set_is_refused(polynomial_rate_certificate, polynomial_attitude_certificate):
    assert "state_rate_1_bound" in failures(
        polynomial_rate_certificate, h=polynomial_rate_certificate.content.h - 0.02
    )
    wider = polynomial_attitude_certificate.content.h.scaled([1, 1, 1, 0.97, 0.97, 0.97])
    assert "state_mrp_limit" in failures(polynomial_attitude_certificate, h=wider)


@pytest.mark.parametrize(
    ("keys", "condition"),
    [
        ({"inertia": [31, 77, 85]}, "barrier"),
        ({"torque_limit": 0.011}, "barrier"),
        ({"rate_limit_deg_s": [0.5, 0.25, 0.2]}, "barrier"),
        ({"disturbance_bound": 1.5e-3}, "barrier"),
        ({"disturbance_norm": "inf"}, "barrier"),
        ({"state_weights": 100}, "dissipation"),
        ({"control_rate_hz": 5}, "comparison_functions"),
        ({"state_constraints": ["rate_1 <= 0.1*deg"]}, "state_constraint_1"),
    ],
)
def test_a_changed_problem_is_refused(polynomial_rate_certificate, keys, condition):
    assert condition in failures(
        polynomial_rate_certificate, polynomial_rate_certificate.problem.replace(**keys)
    )


def test_a_hold_shorter_than_the_period_is_refused_in_the_papers_form_too(polynomial_rate_certificate):
    certificate = polynomial_rate_certificate
    slow = certificate.problem.replace(control_rate_hz=0.2, synthesis={"between_samples": False})
    assert failures(certificate, slow) == {"comparison_functions"}


@pytest.mark.parametrize("keys", [{"uncertainty": {"latency": 0.01}}, {"observer": True}])
def test_one_polynomial_proves_nothing_about_what_only_faces_cover(polynomial_rate_certificate, keys):
    certificate = polynomial_rate_certificate
    assert failures(certificate, certificate.problem.replace(**keys)) == {"comparison_functions"}


def test_a_bound_that_says_nothing_is_called_so(polynomial_attitude_certificate):
    certificate = polynomial_attitude_certificate
    loose = Certificate(certificate.problem, replace(certificate.content, final_value=1e4))
    text = str(verify(loose))
    assert "PROVED: all" in text and text.count("says nothing") == 2 and "180" not in text


def test_each_removed_condition_is_missed(polynomial_rate_certificate):
    proofs = polynomial_rate_certificate.content.proofs
    for name in proofs:
        assert failures(
            polynomial_rate_certificate, proofs={k: v for k, v in proofs.items() if k != name}
        ) == {name}


@pytest.mark.parametrize(
    ("name", "factor", "condition"),
    [
        ("hold_margin", 0.5, "between_samples"),
        ("max_hold", 1.5, "between_samples"),
        ("max_hold", 0, "comparison_functions"),
        ("barrier_gain", 100, "comparison_functions"),
        ("final_value", 0.5, "decay"),
        ("input_fraction", 0.5, "input_1"),
    ],
)
def test_a_better_promise_is_refused(polynomial_rate_certificate, name, factor, condition):
    assert condition in failures(
        polynomial_rate_certificate, **{name: getattr(polynomial_rate_certificate.content, name) * factor}
    )


def test_a_comparison_function_of_zero_is_refused(polynomial_rate_certificate):
    comparison = polynomial_rate_certificate.content.comparison | {"alpha": (0.0,)}
    assert failures(polynomial_rate_certificate, comparison=comparison) == {"comparison_functions"}


def test_a_gain_too_high_for_the_control_rate_is_refused(polynomial_rate_certificate):
    assert "sampled_loop" in failures(
        polynomial_rate_certificate, V=polynomial_rate_certificate.content.V * 100
    )


def test_definiteness_has_no_tolerance():
    assert prove_definite(fmpq_mat([[2, 1], [1, 2]])) == pytest.approx(0.9)
    for corner in (fmpq(1), 1 - fmpq(1, 10**40)):
        with pytest.raises(NotProvedError):
            prove_definite(fmpq_mat([[1, 1], [1, corner]]))


@pytest.mark.parametrize("seed", range(20))
def test_no_gram_matrix_proves_a_false_claim(seed):
    """Each target is negative at (a, a), a point of the disc, so every offered proof must fail."""
    rng, (x, y), a = np.random.default_rng(seed), ring(2).gens(), fmpq(707, 1000)
    powers = rng.integers(1, 4, 2).tolist()
    term = x ** powers[0] * y ** powers[1]
    false = Claim("false", term(a, a) * fmpq(999, 1000) - term, [1 - x * x - y * y])
    factor = rng.normal(size=(3, 3)) / 10
    square = (np.array([[0, 0], [1, 0], [0, 1]]), factor @ factor.T)
    with pytest.raises(NotProvedError):
        prove(false, [[square], [(np.zeros((1, 2), dtype=int), rng.random((1, 1)) / 100)]], ball=[0, 1])


def test_the_proved_conditions_hold_at_sampled_states(polynomial_attitude_certificate):
    """A check in SI units, from the dynamics alone, that the claims say what the manual says."""
    c, rng = polynomial_attitude_certificate, np.random.default_rng(0)
    problem, x = c.problem, c.sample_states(2000, rng)
    for step in 0.5 ** np.arange(0, 10, 0.5):  # move half of them out to the edge
        x[::2] = np.where(c.barrier(x[::2] * (1 + step))[:, None] <= 0, x[::2] * (1 + step), x[::2])
    slope = c.barrier_gradient(x)
    w = slope[:, :3] / problem.inertia.diagonal()
    w *= problem.disturbance_bound / np.linalg.norm(w, axis=1, keepdims=True)
    xdot = np.array(problem.dynamics.map(len(x))(x.T, c.feedback(x).T, w.T)).T
    assert problem.contains(x).all() and (c.feedback(x) @ problem.input_matrix.T <= 1).all()
    assert (np.sum(slope * xdot, axis=1) <= -c.barrier_gain * c.barrier(x) - c.hold_margin).all()
    calm = np.array(problem.dynamics.map(len(x))(x.T, c.feedback(x).T, 0)).T
    assert (np.sum(c.V.gradient(x) * calm, axis=1) + problem.stage_cost(x, c.feedback(x)) < 0).all()
