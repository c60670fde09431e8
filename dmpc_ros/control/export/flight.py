"""The law of `dmpc_update`: the checks on time, the monitor, a route round cones, and the pointing law."""

from typing import Any

import casadi
import numpy as np
from casadi import SX, if_else, logic_and, logic_not, logic_or

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.engine import Law, Values
from dmpc_ros.control.pointing import reasons
from dmpc_ros.control.pointing.law import pointing_law
from dmpc_ros.control.step.terms import finite
from dmpc_ros.control.supervision import detection, strikes
from dmpc_ros.control.supervision.inputs import ROUNDING, default_timeout, exceeds
from dmpc_ros.control.supervision.supervisor import covered

_MONITOR_REASONS = {name: text for name, text in strikes.REASONS.items() if name}
REASONS = reasons.REASONS | {"stale": "the sample is too old, or its age is not finite"} | _MONITOR_REASONS
STALE = list(REASONS).index("stale")  # the monitor's codes follow it
WAYPOINTS = 8  # the most in one route
REACHED = 1e-3  # rad from a waypoint, at which the next one is taken up
_MONITOR = "monitor."


def flight_law(certificate: Certificate) -> Law:
    """Return what `Supervisor.step` does with a sample, short of the words that name a fault's cause."""
    problem, pointing = certificate.problem, pointing_law(certificate, "exact")
    monitor = detection.monitor_law(problem)
    timeout = default_timeout(problem.period, problem.uncertainty.latency)
    longest_hold, oldest = covered(certificate)
    inputs = dict(pointing.inputs) | {"age": 1, "elapsed": 1, "clear_fault": 1, "warn_only": 1}
    start = dict(pointing.memory) | {_MONITOR + name: value for name, value in monitor.memory.items()}
    start |= {"last_torque": np.zeros(3), "was_paused": 1}
    if problem.cones:
        inputs |= {"waypoints": 4 * WAYPOINTS, "waypoint_count": 1}
        start |= {"route": 0, "leg": 0}

    def update(memory: Values, given: Values) -> tuple[Values, dict[str, Any]]:
        age, paused = given["age"], given["paused"] != 0
        stale = logic_not(casadi.fabs(age) <= timeout + ROUNDING)  # NaN too
        resumed = logic_and(memory["was_paused"], logic_not(paused))
        seen = given | {"torque": memory["last_torque"], "missing": stale, "foreign": memory["was_paused"]}
        seen["clear"] = logic_or(given["clear_fault"], resumed)
        watched, found = monitor.update({name: memory[_MONITOR + name] for name in monitor.memory}, seen)
        finding = if_else(found["reason"], STALE + found["reason"], 0)
        latched = logic_and(found["level"] == detection.LATCHED, logic_not(given["warn_only"]))
        latched = logic_and(latched, logic_not(paused))

        orders, route = _next_waypoint(memory, given) if problem.cones else ({}, {})
        orders["paused"] = logic_or(paused, logic_or(stale, latched))
        changed, outputs = map(dict, pointing.update({k: memory[k] for k in pointing.memory}, given | orders))
        flies = outputs["mode"] != 2
        if problem.cones:
            routed = logic_and(outputs.pop("clear"), outputs.pop("cone_reason") == 0)
            reached = logic_and(logic_and(routed, flies), outputs["waypoint_distance"] < REACHED)
            route["leg"] += logic_and(reached, route["leg"] < casadi.fmin(given["waypoint_count"], WAYPOINTS))
            outputs["waypoints_reached"] = route["leg"]
            ended = logic_and(routed, route["leg"] >= given["waypoint_count"])
            outputs["arrived"] = logic_and(outputs["arrived"], ended)
        reason = if_else(logic_and(stale, logic_not(paused)), STALE, outputs["reason"])
        outputs |= {
            "reason": if_else(latched, finding, reason),
            "warning": if_else(latched, 0, finding),
            "latched": latched,
            "hold_exceeded": exceeds(given["elapsed"], longest_hold),
            "age_exceeded": logic_and(flies, exceeds(age, oldest)),
        }
        changed |= route | {_MONITOR + name: value for name, value in watched.items()}
        return changed | {"last_torque": outputs["torque"], "was_paused": paused}, outputs

    return Law(start, inputs, update)


def _next_waypoint(memory: Values, given: Values) -> tuple[Values, Values]:
    """Return the gate's orders for the leg under way, and the route's memory. Any change starts it anew."""
    waypoints, count = given["waypoints"], given["waypoint_count"]
    mark = count + casadi.dot(waypoints, SX(np.sqrt(np.arange(2, 2 + 4 * WAYPOINTS))))
    mark = if_else(finite(mark), mark, 0)
    leg, waypoint = if_else(mark == memory["route"], memory["leg"], 0), SX.zeros(4)
    for i, candidate in enumerate(casadi.vertsplit(waypoints, 4)):
        waypoint = if_else(leg == i, candidate, waypoint)
    # A zero would mean no waypoint at all. Like a count that is too large, it becomes one to be refused.
    wrong = logic_or(casadi.sumsqr(waypoint) == 0, count > WAYPOINTS)
    waypoint = if_else(wrong, SX([2, 0, 0, 0]), waypoint)
    orders = {"waypoint": waypoint, "beyond": 0, "waypoint_moves": 0}
    orders = {name: if_else(leg < count, value, given[name]) for name, value in orders.items()}
    return orders, {"route": mark, "leg": leg}
