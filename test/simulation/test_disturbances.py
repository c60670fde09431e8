import math

import numpy as np
import pytest
from scipy import stats

from dmpc_ros.certificate import Certificate
from dmpc_ros.errors import InputError
from dmpc_ros.simulation.disturbances import KINDS, disturbance_kind, make_disturbance, uniform_in_ball
from dmpc_ros.simulation.plant import RigidBody
from dmpc_ros.simulation.scenario import initial_state

NORMS = [1, 2, math.inf]


def with_norm(certificate, norm):
    return Certificate(certificate.problem.replace(disturbance_norm=norm), certificate.content)


def record(certificate, kind, seed=0, steps=1100, substeps=1, **options):
    body = RigidBody(certificate.problem, substeps=substeps)
    body.reset(initial_state(certificate))
    disturbance, rows = make_disturbance(kind, certificate, seed, **options), []
    for _ in range(steps):
        rows.append(disturbance(body))
        body.advance(rows[-1])
    return np.array(rows)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("kind", KINDS[1:])
def test_each_disturbance_reaches_its_bound_and_stays_within_it(rate_certificate, kind, norm):
    sizes = np.linalg.norm(record(with_norm(rate_certificate, norm), kind), norm, axis=1)
    assert 0.99 < sizes.max() / rate_certificate.problem.disturbance_bound <= 1 + 1e-15


def test_none_is_zero(rate_certificate):
    assert not record(rate_certificate, "none").any()


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("size", [1, 3])
def test_uniform_samples_fill_the_ball_evenly(norm, size):
    rng = np.random.default_rng(0)
    cube = rng.uniform(-1, 1, (30_000, size))
    by_rejection = cube[np.linalg.norm(cube, norm, axis=1) <= 1]
    points = uniform_in_ball(rng, 5000, size, norm)
    assert stats.kstest(np.linalg.norm(points, norm, axis=1) ** size, "uniform").pvalue > 1e-3
    assert stats.ks_2samp(points[:, 0], by_rejection[:, 0]).pvalue > 1e-3


@pytest.mark.parametrize("kind", ["uniform", "constant", "sinusoidal"])
def test_the_seed_decides_the_disturbance(rate_certificate, kind):
    first, again, other = (record(rate_certificate, kind, seed) for seed in (3, 3, 4))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_uniform_is_drawn_anew_each_period_whatever_the_substeps(rate_certificate):
    coarse = record(rate_certificate, "uniform")
    assert len(np.unique(coarse, axis=0)) == len(coarse)
    assert np.array_equal(
        record(rate_certificate, "uniform", steps=3300, substeps=3), coarse.repeat(3, axis=0)
    )


@pytest.mark.parametrize("norm", NORMS)
def test_no_disturbance_raises_the_barrier_faster_than_the_worst_case(attitude_certificate, norm):
    certificate = with_norm(attitude_certificate, norm)
    problem, rng = certificate.problem, np.random.default_rng(1)
    body, worst = RigidBody(problem), make_disturbance("worst_case", certificate)
    others = problem.disturbance_bound * uniform_in_ball(rng, 5000, 3, norm)
    for state in certificate.sample_states(20, rng):
        body.reset(state)
        slope = certificate.barrier_gradient(state)[:3] @ np.linalg.inv(problem.inertia)
        assert slope @ worst(body) >= (others @ slope).max()


def test_a_disturbance_can_be_scaled_and_made_to_vanish(rate_certificate):
    full = record(rate_certificate, "constant", steps=20)
    cut = record(rate_certificate, "constant", steps=20, scale=0.5, until=1.0)
    assert cut[:10] == pytest.approx(full[:10] / 2)
    assert not cut[10:].any()


def test_kinds_are_read_as_people_type_them():
    assert {disturbance_kind(name) for name in ("worst-case", "Worst_Case", " worst case")} == {"worst_case"}
    with pytest.raises(InputError, match=r"none, uniform.*'gusty'"):
        disturbance_kind("gusty")
