"""The gate's closed forms and its promise, against brute force."""

import casadi
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dmpc_ros.control.cones import gate as codes
from dmpc_ros.control.cones.leader import Leader
from dmpc_ros.control.pointing.reference import Reference

SUN = ((1, 0, 0), (0, 1, 0), 30)
REST = (0, 0, 0, 1)


def yaw(degrees):
    return Rotation.from_euler("z", degrees, degrees=True).as_quat()


def drawn_cones(rng, count, drift=0):
    angles = rng.choice([3, 20, 40, -100, -140], count)
    return [(rng.normal(size=3), rng.normal(size=3), angle, drift) for angle in angles]


def checker(rig):
    """Return (reference, directions, ages, proposal) -> (room, the proposal within the pace, the verdict)."""
    count, pace = len(rig.cones), rig.gate.pace
    given = [casadi.SX.sym("x", size) for size in (10, 3 * count, count, 3)]
    reference, sky = (
        Reference(*casadi.vertsplit(given[0], [0, 4, 7, 10])),
        dict(zip(rig.gate.memory, given[1:])),
    )
    leader, proposal = Leader(pace, reference), pace.limit(reference, given[3])
    room = rig.gate.room(sky, leader)
    function = casadi.Function("f", given, [room, proposal, rig.gate.checked(sky, leader, room, proposal)])
    return lambda *arguments: [out.full().ravel() for out in function(*arguments)]


def advance(rig, reference, proposal):
    """Return the reference one period on, and its attitudes during the period."""
    attitude, rate, acceleration = np.split(reference, [4, 7])
    times = np.linspace(0, rig.period, 5)[:, None]
    path = (
        Rotation.from_quat(attitude) * Rotation.from_rotvec(times * (rate + times * acceleration / 2))
    ).as_quat()
    later = acceleration + rig.period / rig.gate.pace.smoothing * (proposal - acceleration)
    return np.concatenate([path[-1], rate + rig.period * acceleration, later]), path


def backup_path(rig, reference):
    pace, paths = rig.gate.pace, []
    while not paths or np.abs(reference[4:]).max() > 1e-6:
        leader = reference[4:7] + pace.smoothing * reference[7:]
        braking = -leader / max(rig.period, np.abs(leader / pace.acceleration).max())
        reference, path = advance(rig, reference, braking)
        paths.append(path)
    return np.vstack(paths)


@pytest.mark.parametrize("smoothing", [0.2, 0.7])
def test_the_room_bounds_the_whole_backup_and_is_exact_on_a_straight_turn(rig, smoothing):
    rng = np.random.default_rng(0)
    rig = rig(drawn_cones(rng, 16), rate=(40, 50, 60), acceleration=(8, 20, 14), smoothing=smoothing)
    check = checker(rig)
    for trial in range(40):
        rate, leader = rng.uniform(-1, 1, (2, 3)) * rig.gate.pace.rate * rng.choice([0, 0.05, 1, 1], (2, 1))
        straight = trial % 4 == 0
        leader = rate * rng.uniform() if straight else leader
        reference = np.concatenate([Rotation.random(rng=rng).as_quat(), rate, (leader - rate) / smoothing])
        room = check(reference, rig.gate.memory["directions"], 0, 0)[0]
        least = rig.room(backup_path(rig, reference)).min(axis=0)
        assert np.all(room <= least + 1e-9)
        assert not straight or room == pytest.approx(least, abs=2e-3)


@pytest.mark.parametrize("drift", [0, 0.3])
def test_no_proposals_bring_the_reference_into_a_cone_while_it_is_called_clear(rig, drift):
    rng = np.random.default_rng(1)
    rig = rig(drawn_cones(rng, 5, drift), rate=(20, 25, 30), acceleration=(8, 20, 14))
    check, closest, refused = checker(rig), np.inf, 0
    for _ in range(3):
        directions, starts = rig.navigator.directions, Rotation.random(300, rng=rng).as_quat()
        reference = np.append(starts[rig.room(starts).min(axis=1) > 0.1][0], np.zeros(6))
        for step in range(200):
            attitude, victim = Rotation.from_quat(reference[:4]), rig.cones[step // 50]
            toward = np.cross(victim.axis, attitude.inv().apply(directions[step // 50]))
            wish = toward * (1 if victim.keep_out else -1) + rng.normal(size=3) * 0.4
            room, proposal, verdict = check(reference, directions.ravel(), 0.24, wish)
            reference, path = advance(rig, reference, verdict)
            for j, cone in enumerate(rig.cones):  # each cone comes for the reference at its full drift
                turn = np.cross(directions[j], attitude.apply(cone.axis.copy())) * (
                    1 if cone.keep_out else -1
                )
                directions[j] = Rotation.from_rotvec(turn / np.linalg.norm(turn) * cone.drift * 0.24).apply(
                    directions[j]
                )
            true = rig.room(path, directions).min(axis=0)
            assert np.all(true[room >= 0] >= 0)
            assert drift or room.min() >= 0
            closest, refused = min(closest, true.min()), refused + (not np.array_equal(verdict, proposal))
    assert refused > 50 and closest < np.radians(0.5)


def run(rig, steps, goal=REST, **inputs):
    """Run the gate with no navigator, as the exported C does."""
    for name, value in {"goal": goal, **inputs}.items():
        rig.machine.input[name][:] = value
    log = []
    for _ in range(steps):
        attitude = rig.reference[:4].copy()
        rig.machine.run()
        log.append(
            {"attitude": attitude, **{name: value.copy() for name, value in rig.machine.output.items()}}
        )
    return {name: np.array([entry[name] for entry in log]).squeeze() for name in log[0]}


def test_a_waypoint_behind_a_cone_is_refused_and_a_clear_one_is_reached_within_the_pace(rig):
    rig = rig([((0, 0, 1), (0, 0, 1), -60), SUN], ball=5).start(REST)
    log = run(rig, 20, waypoint=yaw(150))
    assert np.all(log["cone_reason"] == codes.WAYPOINT_BLOCKED) and np.all(log["cone"] == 1)
    assert np.all(log["clear"]) and np.array_equal(rig.reference[:4], REST)

    log = run(rig, 250, waypoint=yaw(-120))
    assert not log["cone_reason"].any() and rig.reference[:4] == pytest.approx(yaw(-120), abs=1e-9)
    assert np.all(np.abs(log["c"]) <= rig.gate.pace.acceleration * (1 + 1e-12))
    assert np.degrees(np.cumsum(log["c"], axis=0) * rig.period)[:, 2].min() == pytest.approx(-5)


@pytest.mark.parametrize(
    "waypoint, beyond", [([np.nan, 0, 0, 1], 0), ([0, 0, 0, 9], 0), (REST, np.nan), (REST, np.inf)]
)
def test_an_unusable_waypoint_brakes(rig, waypoint, beyond):
    rig = rig([SUN]).start(yaw(-40), (0, 0, -0.05))
    log = run(rig, 80, waypoint=waypoint, beyond=beyond)
    assert np.all(log["cone_reason"] == codes.WAYPOINT_UNUSABLE)
    assert np.abs(rig.reference[4:]).max() < 1e-9 and rig.reference[2] < yaw(-40)[2]


@pytest.mark.parametrize("start, shortest", [(80, 21), (90, 31), (100, 21)])
def test_alone_it_leaves_a_cone_by_the_shortest_way_whatever_the_waypoint(rig, start, shortest):
    rig = rig([SUN]).start(yaw(start))
    log = run(rig, 100, waypoint=yaw(start + 70 * np.sign(90 - start)))
    out = np.argmax(log["clear"])
    assert out and np.all(log["clear"][out:]) and np.all(log["cone_reason"][:out] == codes.AT_CONE)
    assert np.degrees(2 * np.arccos(abs(log["attitude"][out] @ yaw(start)))) == pytest.approx(
        shortest, abs=0.6
    )


def test_a_start_with_no_room_to_brake_is_not_clear(rig):
    rig = rig([SUN]).start(yaw(55), (0, 0, np.radians(6)))
    log = run(rig, 150, goal=yaw(0))
    assert log["cone_reason"][0] == codes.NO_ROOM_TO_BRAKE and not log["clear"][0] and log["clear"][-1]
    assert log["c"][0] == pytest.approx([0, 0, -rig.gate.pace.acceleration[2]])


def test_an_unusable_direction_is_reported_and_ignored(rig):
    rig = rig([SUN]).start(REST)
    for bad in (np.nan, np.inf, 1e200):
        assert run(rig, 2, directions=(bad, 0, 0))["jumped"].all()
        assert np.array_equal(rig.machine.memory["directions"], SUN[1])
