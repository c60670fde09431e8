"""Attitude conversions, held against SciPy's."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dmpc_ros import rotation


@pytest.fixture
def quaternions():
    return Rotation.from_quat(np.random.default_rng(0).normal(size=(200, 4))).as_quat()


def test_mrps_match_scipy_and_round_trip(quaternions):
    mrp = rotation.mrp_from_quaternion(quaternions)
    np.testing.assert_allclose(mrp, Rotation.from_quat(quaternions).as_mrp(), atol=1e-12)
    np.testing.assert_allclose(np.abs(np.sum(rotation.quaternion_from_mrp(mrp) * quaternions, axis=1)), 1)
    np.testing.assert_allclose(rotation.angle_from_mrp(mrp), Rotation.from_quat(quaternions).magnitude())


def test_opposite_quaternions_give_one_mrp_even_at_180_degrees(quaternions):
    q = np.vstack([quaternions, [[1, 0, 0, 0], [0, -0.6, 0.8, 0]]])
    np.testing.assert_array_equal(rotation.mrp_from_quaternion(q), rotation.mrp_from_quaternion(-q))


def test_products_and_errors_match_scipy(quaternions):
    p, q = quaternions[:100], quaternions[100:]
    first, second = Rotation.from_quat(p), Rotation.from_quat(q)
    turned = rotation.rotate(rotation.multiply(p, q), [1, 2, 3])
    np.testing.assert_allclose(turned, (first * second).apply([1, 2, 3]), atol=1e-12)
    np.testing.assert_allclose(rotation.error_mrp(p, q), (second.inv() * first).as_mrp(), atol=1e-12)


def test_euler_angles_match_scipy(quaternions):
    angles = rotation.euler_from_mrp(rotation.mrp_from_quaternion(quaternions))
    np.testing.assert_allclose(angles, Rotation.from_quat(quaternions).as_euler("xyz"), atol=1e-9)
    again = rotation.quaternion_from_euler(angles)
    np.testing.assert_allclose(np.abs(np.sum(again * quaternions, axis=1)), 1)
