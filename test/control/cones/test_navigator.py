"""Routes, refusals and retreats, flown by a reference with no body."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dmpc_ros import Aim, rotation
from dmpc_ros.control.cones import plan_route, search
from dmpc_ros.control.cones.scene import Scene, turned, turns_between
from dmpc_ros.errors import InputError

X, Y, Z = np.eye(3)
REST = (0, 0, 0, 1)


def yaw(degrees):
    return Rotation.from_euler("z", degrees, degrees=True).as_quat()


def level(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])


def wall(gap):
    """Return 16 cones that part +x from -x for the body's x axis, with a gap of these degrees round +z."""
    angles = np.radians(np.linspace(15 + gap / 2, 345 - gap / 2, 16))
    return [(X, (0, np.sin(angle), np.cos(angle)), 15) for angle in angles]


def assert_arrives(rig, flight, target):
    assert flight.clear.all() and rig.room(flight.attitudes).min() >= 0
    assert abs(flight.attitudes[-1] @ target) == pytest.approx(1, abs=1e-8) and not any(flight.reasons)


def test_the_planners_test_of_a_turn_agrees_with_sampling_it():
    rng = np.random.default_rng(0)
    axes, directions = Rotation.random(8, rng=rng).apply(X).reshape(2, 4, 3)
    scene = Scene.of(axes, directions, np.radians([5, 40, 80, 120]))
    starts, ends = Rotation.random(1000, rng=rng).as_quat().reshape(2, -1, 4)
    way = turned(starts, np.linspace(0, 1, 200)[:, None, None] * turns_between(starts, ends))
    cosines = np.sum(rotation.rotate(way[:, :, None], axes) * directions, axis=-1)
    room = (np.arccos(cosines) - scene.limits).min(axis=0).T
    assert np.array_equal(scene.passes(starts, ends)[abs(room) > 1e-3], room[abs(room) > 1e-3] > 0)
    assert np.array_equal(
        scene[:2].passes_between(starts, ends).diagonal(), scene[:2].passes(starts, ends).all(0)
    )


def test_the_fine_grid_covers_every_attitude_and_links_the_cells_that_touch():
    centres, beside = search.fine_grid()
    rng = np.random.default_rng(0)
    attitudes = Rotation.random(50_000, rng=rng).as_quat()
    cells = search.cells_of(attitudes)
    assert np.degrees(np.linalg.norm(turns_between(attitudes, centres[cells]), axis=1)).max() < 4.6
    nudged = search.cells_of(turned(attitudes, 1e-4 * rng.normal(size=(len(cells), 3))))
    crossed = nudged != cells
    assert crossed.sum() > 100 and (beside[cells] == nudged[:, None]).any(axis=1)[crossed].mean() > 0.98


@pytest.mark.parametrize("seed", range(4))
def test_it_arrives_round_drawn_cones_through_a_change_of_target(rig, seed):
    rng = np.random.default_rng(seed)
    cones = [(rng.normal(size=3), rng.normal(size=3), angle) for angle in (20, 35, -130, 30)]
    rig = rig(cones, ball=5.5 if seed % 2 else None)
    attitudes = Rotation.random(200, rng=rng).as_quat()
    start, first, second = attitudes[rig.room(attitudes).min(axis=1) > 0.1][:3]
    assert rig.start(start).fly(first, 10).clear.all()
    assert_arrives(rig, rig.fly(second), second)


def test_it_goes_round_a_cone_without_stopping_and_little_slower_than_straight(rig):
    rig = rig([(X, level(60), 20)], rate=(5, 5, 5)).start(REST)
    flight = rig.fly(yaw(120))
    assert_arrives(rig, flight, yaw(120))
    speeds = np.linalg.norm(turns_between(flight.attitudes[:-1], flight.attitudes[1:]), axis=1) / rig.period
    assert np.degrees(speeds[30:110]).min() > 4.5 and len(speeds) * rig.period < 120 / 5 + 10


def test_it_finds_the_one_gap_in_a_wall_of_16_cones(rig):
    for tilt in Rotation.random(3, rng=np.random.default_rng(0)):
        walled = rig([(axis, tilt.apply(direction), angle) for axis, direction, angle in wall(gap=12)])
        target = (tilt * Rotation.from_quat(yaw(170))).as_quat()
        assert_arrives(walled, walled.start(tilt.as_quat()).fly(target), target)


def test_it_backs_out_of_a_pocket(rig):
    angles = np.radians(np.linspace(-120, 120, 9))
    rig = rig([(X, (1, 0.7 * np.cos(angle), 0.7 * np.sin(angle)), 13) for angle in angles]).start(REST)
    flight = rig.fly(yaw(80))
    assert_arrives(rig, flight, yaw(80))
    assert rotation.rotate(flight.attitudes, X)[:, 1].min() < -0.2


def test_a_target_that_is_cut_off_is_refused_until_the_wall_opens(rig):
    rig = rig(wall(gap=-10)).start(REST)
    flight = rig.fly(yaw(170), 10)
    assert flight.clear.all() and np.all(flight.attitudes == REST) and rig.navigator.goal is None
    assert (
        flight.reasons[-1]
        == rig.navigator.refusal
        == "the target is refused: it is cut off by cones 'c3', 'c4'"
    )
    for name in ("c3", "c4"):
        rig.navigator.set_direction(name, Z)
    assert abs(rig.fly(yaw(170)).attitudes[-1] @ yaw(170)) == pytest.approx(1) and not rig.navigator.refusal


@pytest.mark.parametrize(
    "target, cause",
    [
        (yaw(80), "it is inside cone 'c0'"),
        (yaw(59.5), "it is too near cone 'c0', from which it must keep 1.25 deg"),
        ((1, 0, 0, 0), "it is outside cone 'c1'"),
        (Aim(X, Y), "it is inside cone 'c0'"),
        (Aim(Z, -Z), "it is outside cone 'c1'"),
    ],
)
def test_a_target_at_a_cone_is_refused_at_once_and_the_reference_holds(rig, target, cause):
    rig = rig([(X, Y, 30), (Z, Z, -80)]).start(REST, (0, 0, 0.02))
    flight = rig.fly(target, 10)
    assert set(flight.reasons) == {f"the target is refused: {cause}"}
    assert flight.clear.all() and np.abs(rig.reference[4:]).max() < 1e-6
    assert not rig.step(yaw(58))


def test_an_aim_takes_a_roll_that_clears_the_other_cones(rig):
    rig = rig([(Y, -X, 50), (Z, Z, -120)]).start(REST)
    flight = rig.fly(Aim(X, Y))
    assert_arrives(rig, flight, rig.navigator.goal)
    assert rotation.rotate(flight.attitudes[-1], X) == pytest.approx(Y, abs=1e-4)


def test_an_aim_with_no_clear_roll_names_the_cones(rig):
    rig = rig([(Y, -X, 50), (Z, Z, -30)]).start(REST)
    assert rig.step(Aim(X, Y)).endswith("every roll about its axis meets one of cones 'c0', 'c1'")


def test_a_moving_aim_rolls_away_from_a_cone_and_stays_on_its_direction(rig):
    rig = rig([(Y, -X, 40)]).start(REST)
    errors = []
    for step in range(900):
        direction = level(0.5 * step * rig.period)
        errors.append(np.linalg.norm(rotation.rotate(rig.reference[:4], X) - direction))
        assert not rig.step(Aim(X, direction), np.radians(0.5) * Z) and rig.room(rig.reference[:4]).min() > 0
    assert np.degrees(max(errors[50:])) < 0.2


def test_a_moving_target_is_followed_while_it_is_clear_and_met_again_beyond_the_cone(rig):
    rig = rig([(X, Y, 20)]).start(yaw(40))
    log = {}
    for step in range(600):
        angle = 40 + step / 5
        error = np.linalg.norm(turns_between(rig.reference[:4], yaw(angle)))
        log[angle] = np.degrees(error), rig.step(yaw(angle), np.radians(1) * Z)
        assert rig.machine.output["clear"][0] and rig.room(rig.reference[:4]).min() >= 0
    assert log[65][0] < 1e-3 and log[155][0] < 1e-3 and log[90][1].endswith("inside cone 'c0'")


def test_from_inside_two_cones_it_leaves_by_the_shortest_way_and_goes_on(rig):
    rig = rig([(X, level(15), 25), (X, level(-15), 25), (X, (1, 0, 0.9), 20)]).start(REST)
    flight = rig.fly(yaw(100))
    out = np.argmax(flight.clear)
    assert flight.reasons[0].startswith("inside cone") and flight.clear[out:].all()
    shortest = np.degrees(np.arccos(np.cos(np.radians(26)) / np.cos(np.radians(15))))
    assert np.degrees(2 * np.arccos(flight.attitudes[out, 3])) == pytest.approx(shortest, abs=1)
    assert rig.room(flight.attitudes)[:, 2].min() > 0 and abs(flight.attitudes[-1] @ yaw(100)) > 1 - 1e-8


def test_a_jump_is_a_notice_where_there_is_room_and_ends_the_proof_where_there_is_none(rig):
    rig = rig([(X, Y, 30)]).start(REST)
    rig.navigator.set_direction("c0", -Y)
    assert not rig.step(None)  # the first direction is no jump
    rig.navigator.set_direction("c0", 5 * Z)
    assert "'c0' jumped" in rig.step(None) and rig.machine.output["clear"][0]
    assert not rig.fly(None, 2).reasons[-1]
    rig.navigator.set_direction("c0", level(10))
    flight = rig.fly(None, 20)
    assert not flight.clear[0] and "which the proof does not cover" in flight.reasons[10]
    assert flight.clear[-1] and not flight.reasons[-1]


@pytest.mark.parametrize("target", [None, REST])
def test_it_retreats_ahead_of_a_drifting_cone(rig, target):
    rig = rig([(X, level(40), 30, 0.2)]).start(REST)
    for step in range(1000):
        direction = level(40 - 0.2 * step * rig.period)
        if step % 5 == 0:
            rig.navigator.set_direction("c0", direction)
        assert "jump" not in rig.step(target) and rig.machine.output["clear"][0]
        assert rig.room(rig.reference[:4], [direction]).min() > 0
    assert ("inside cone 'c0'" in rig.navigator.refusal) == (target is not None)


@pytest.mark.parametrize("start, brakes", [(50, False), (53.7, True)])
def test_it_brakes_while_a_stop_still_leaves_time_to_get_away_from_a_drifting_cone(rig, start, brakes):
    rig = rig([(X, Y, 30, 0.1)]).start(yaw(start), np.radians(3) * Z)
    rig.step(Aim(X, (1, 0, 1)))
    assert rig.machine.output["clear"][0] and (rig.machine.input["beyond"][0] < 0) == brakes


def test_a_direction_that_is_never_refreshed_ends_the_proof(rig):
    flight = rig([(X, X, -10, 1)]).start(REST).fly(None, 10)
    assert (
        flight.clear[0] and not flight.clear[-1] and flight.reasons[-1].endswith("its direction is 12 s old")
    )


def test_a_planar_vehicle_goes_the_long_way_or_refuses(rig):
    one = rig([(X, Y, 20)], planar=2).start(REST)
    flight = one.fly(yaw(130))
    assert_arrives(one, flight, yaw(130))
    assert not flight.attitudes[:, :2].any()
    assert rotation.rotate(one.fly(Aim(X, (1, 0, 1))).attitudes[-1], X) == pytest.approx(X, abs=1e-3)
    assert one.start(yaw(85)).fly(None, 20).attitudes[-1] == pytest.approx(yaw(68.6), abs=0.01)
    assert (
        "cut off by cone 'c0'"
        in rig([(X, Y, 20), (X, -Y, 2)], planar=2).start(REST).fly(yaw(130), 5).reasons[-1]
    )


def test_planning_after_the_torque_gives_the_same_flight_and_leaves_none_for_the_step(rig, monkeypatch):
    rig = rig([(X, level(60), 20)])
    expected = rig.start(REST).fly(yaw(120), 10).attitudes
    rig.start(REST)
    for attitude in expected:
        assert np.array_equal(rig.reference[:4], attitude)
        with monkeypatch.context() as patch:
            patch.setattr(Scene, "passes_between", None)
            rig.step(yaw(120))
        rig.navigator.plan()
        rig.navigator.plan()


@pytest.mark.parametrize(
    "name, vector, message",
    [
        ("moon", X, "the cones are c0"),
        ("c0", 0 * X, "not zero"),
        ("c0", [np.nan, 0, 1], "finite"),
        ("c0", [1], "3 num"),
    ],
)
def test_a_bad_direction_is_refused(rig, name, vector, message):
    navigator = rig([(X, Y, 30)]).navigator
    with pytest.raises(InputError, match=message):
        navigator.set_direction(name, vector)
    assert np.array_equal(navigator.directions, [Y])


def test_a_route_planned_ahead_has_few_waypoints_and_clear_turns(rig):
    rig = rig([(X, Z, 20), (Y, -X, 50)])
    sun = {"c0": level(45)}
    points = np.vstack([REST, plan_route(rig.certificate, REST, Aim(X, Y), sun)])
    way = turned(points[:-1], np.linspace(0, 1, 100)[:, None, None] * turns_between(points[:-1], points[1:]))
    assert len(points) <= 5 and rig.room(way, [level(45), -X]).min() > 0
    assert rotation.rotate(points[-1], X) == pytest.approx(Y)
    with pytest.raises(InputError, match="inside cone 'c0'"):
        plan_route(rig.certificate, REST, yaw(40), sun)
    with pytest.raises(InputError, match="start quaternion is zero"):
        plan_route(rig.certificate, [0, 0, 0, 0], REST)
