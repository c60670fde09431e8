"""The geometry of cones on the sphere."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path

from dmpc_ros import rotation
from dmpc_ros.report import sphere


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.floats(5, 175), st.sampled_from(["keep_out_deg", "keep_in_deg"]))
def test_the_shading_says_which_directions_are_forbidden(attitude_problem, seed, degrees, kind):
    rng = np.random.default_rng(seed)
    keys = {"name": "sun", "axis": [1, 0, 0], "direction": rng.normal(size=3).tolist(), kind: degrees}
    (cone,) = attitude_problem.replace(cones=[keys]).cones
    sign, angle, color = sphere.as_cap(cone)
    points = rng.normal(size=(500, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    beyond = np.degrees(np.arccos(points @ cone.direction)) - degrees
    clear = (np.abs(beyond) > 2) & (points[:, 2] > 0.2)

    outline = sphere._near_part(sign * cone.direction, angle)
    shaded = Path(outline).contains_points(points[clear, :2]) if len(outline) else np.zeros(clear.sum(), bool)
    forbidden = (beyond[clear] < 0) == cone.keep_out
    np.testing.assert_array_equal(shaded == (color == sphere.LIMIT_COLOR), forbidden)


def test_the_view_is_a_rotation_that_faces_the_points():
    points = rotation.rotate(
        rotation.quaternion_from_mrp(np.outer(np.linspace(0, 0.5, 9), [0, 0, 1])), [-1, 0, 0]
    )
    view = sphere.viewpoint(np.vstack([points, np.full(3, np.nan)]))
    np.testing.assert_allclose([*(view @ view.T).flat, np.linalg.det(view)], [*np.eye(3).flat, 1], atol=1e-12)
    assert (points @ view[2]).min() > 0.5


def test_a_thinned_track_keeps_a_short_slew_of_a_long_run_and_the_closest_approach():
    turn = np.clip((np.arange(200_000) - 100_000) / 500, 0, 1)
    attitude = rotation.quaternion_from_mrp(np.outer(turn, [0, 0, 0.9]))
    clearance = np.ones((len(turn), 1))
    clearance[777] = -0.1
    track = sphere.Track(attitude, np.zeros((len(turn), 1, 3)), clearance).thinned()
    assert len(track.attitude) < 3000 and track.clearance.min() == -0.1
    assert np.degrees(2 * np.arccos(np.sum(track.attitude[1:] * track.attitude[:-1], axis=1).min())) < 1
