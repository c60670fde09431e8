"""With cones, `dmpc_update` follows the waypoints that it is given, and refuses unsafe ones."""

import math

import numpy as np
import pytest
from control.firmware.board import Firmware
from control.firmware.flights import Body, turn

from dmpc_ros import rotation
from dmpc_ros.control.cones import plan_route
from dmpc_ros.control.export.flight import REASONS, WAYPOINTS

START = np.full(4, 0.5)
BEHIND = turn([0, -1, 0], 120)  # clear, but not by the straight turn from START
AT_THE_SUN = turn([0, 1, -1], 54.74)  # the telescope


def route(waypoints, count=None):
    padded = np.vstack([waypoints, np.zeros((WAYPOINTS - len(waypoints), 4))])
    return {"waypoints": padded, "waypoint_count": len(waypoints) if count is None else count}


def degrees_between(first, second):
    return 2 * math.degrees(math.acos(min(abs(first @ second), 1)))


class Flight:
    """Flies the C under the largest disturbance, and checks the cones with no code of the controller."""

    def __init__(self, certificate, folder):
        self.problem, self.firmware = certificate.problem, Firmware(folder)
        self.body = Body(self.problem, START)

    def fly(self, seconds, **orders):
        """Return the outputs, up to the first that says `arrived`."""
        outputs, attitudes = [], []
        for _ in range(round(seconds / self.problem.period)):
            outputs.append(output := self.firmware.update(self.body, **orders))
            spell = len(outputs) // 40
            push = self.problem.disturbance_bound * (-1) ** spell * np.eye(3)[spell % 3]
            self.body.advance(output["torque"] + push, output["wheel_torque"])
            attitudes.append(self.body.attitude)
            if output["arrived"]:
                break
        for cone in self.problem.cones:
            assert np.max(rotation.rotate(np.array(attitudes), cone.axis) @ cone.direction) < math.cos(
                cone.angle
            )
        outputs = np.array(outputs)
        assert not outputs["mode"].any()
        return outputs


@pytest.fixture
def flight(cones_certificate, exported):
    return Flight(cones_certificate, exported(cones_certificate))


@pytest.fixture(scope="module")
def waypoints(cones_certificate):
    return plan_route(cones_certificate, START, BEHIND)


def reasons(outputs):
    return {list(REASONS)[code] for code in outputs["reason"]}


def test_a_planned_route_is_followed_to_its_end_and_the_same_on_a_cortex_m7(
    flight, waypoints, cones_certificate, built
):
    outputs = flight.fly(900, target=BEHIND, **route(waypoints))
    assert len(waypoints) > 1 and outputs["arrived"][-1] and reasons(outputs) == {"none"}
    assert np.unique(outputs["waypoints_reached"]).tolist() == list(range(len(waypoints) + 1))
    assert degrees_between(flight.body.attitude, BEHIND) < 1

    on_board = built(cones_certificate, "Cortex-M7").update(np.array([x for x, _ in flight.firmware.log]))
    assert not on_board["returned"].any()
    assert (
        np.max(np.abs(on_board["output"]["torque"] - outputs["torque"]) / flight.problem.input_limits) <= 1e-6
    )


@pytest.mark.parametrize(
    ("orders", "reason"),
    [
        (route([AT_THE_SUN]), "waypoint_blocked"),
        ({"waypoint": AT_THE_SUN, "way_out": 1, "beyond": 3}, "waypoint_blocked"),
        (route([[0, 0, math.nan, 1]]), "waypoint_unusable"),
        (route([2 * START]), "waypoint_unusable"),
        (route([[0, 0, 0, 0]]), "waypoint_unusable"),
        (route([START] * WAYPOINTS, WAYPOINTS + 1), "waypoint_unusable"),
    ],
)
def test_an_unsafe_or_unusable_waypoint_is_refused_and_the_body_stays(flight, orders, reason):
    outputs = flight.fly(30, target=START, **orders)
    assert reasons(outputs) == {reason} and not outputs["waypoints_reached"].any()
    assert not outputs["arrived"].any()
    assert degrees_between(flight.body.attitude, START) < 1


def test_a_clear_target_behind_a_cone_is_refused_without_a_route(flight):
    outputs = flight.fly(30, target=BEHIND)
    assert reasons(outputs) == {"waypoint_blocked"} and degrees_between(flight.body.attitude, START) < 1


def test_a_route_ends_at_the_waypoint_before_an_unsafe_leg(flight, waypoints):
    outputs = flight.fly(300, target=BEHIND, **route([waypoints[0], AT_THE_SUN]))
    assert outputs["waypoints_reached"][-1] == 1 and reasons(outputs[-1:]) == {"waypoint_blocked"}
    assert degrees_between(flight.body.attitude, waypoints[0]) < 1


def test_no_cone_is_entered_whatever_routes_are_sent_in_mid_turn(flight):
    rng, seen, furthest = np.random.default_rng(0), set(), 0
    for _ in range(60):
        points = [turn(rng.normal(size=3), rng.uniform(0, 360)) for _ in range(3)]
        seen |= reasons(flight.fly(rng.uniform(1, 40), target=points[0], **route(points[1:])))
        furthest = max(furthest, degrees_between(flight.body.attitude, START))
    assert seen == {"none", "waypoint_blocked"} and furthest > 60
