"""Publishes the controller's decisions: the torque, then the status, the diagnostics and a warning."""

import math
import time
from array import array

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Vector3, WrenchStamped
from rclpy.duration import Duration
from rclpy.qos import QoSProfile
from std_msgs.msg import Float64MultiArray

from dmpc_ros.control import FAULT
from dmpc_ros.control.supervision.decision import Decision, shown_mode
from dmpc_ros.msg import ControllerStatus
from dmpc_ros.nodes.base import RELIABLE, BaseNode
from dmpc_ros.nodes.messages import fill
from dmpc_ros.problem import Problem

DIAGNOSTICS_PERIOD = 1.0  # s of wall time, while nothing changes
WARNING_PERIOD = 5.0  # s of wall time, for each reason
MAX_WARNINGS = 10  # in any such period
# The status message's fields, which a decision has under the same names.
_NUMBERS = (
    "barrier",
    "value",
    "solve_time",
    "state_age",
    "hold",
    "error",
    "momentum_used",
    "saturation_time",
)
_FLAGS = ("barrier_active", "filtering", "hold_exceeded", "has_target", "arrived", "age_exceeded", "latched")
_QUATERNIONS = ("target", "reference", "attitude")
_VECTORS = ("rate", "target_rate", "reference_rate", "disturbance", "unloading_torque")
_LISTS = ("wheel_torque", "wheel_momentum", "clearance")


class Reporter:
    def __init__(self, node: BaseNode, qos: QoSProfile, problem: Problem, hardware_id: str) -> None:
        self._log = node.get_logger()
        self._name, self._hardware_id = node.get_fully_qualified_name(), hardware_id
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", RELIABLE)
        self._status = node.create_publisher(ControllerStatus, "status", qos)
        self._wheels = (
            node.create_publisher(Float64MultiArray, "wheel_commands", qos) if problem.wheels else None
        )
        self._torque = node.create_publisher(WrenchStamped, "torque", qos)
        self._wrench, self._efforts, self._message = WrenchStamped(), Float64MultiArray(), ControllerStatus()
        self._wrench.header.frame_id = node.settings["body_frame"]
        self._message.header = self._wrench.header
        self._message.cones = [cone.name for cone in problem.cones]
        self._message.directions = [Vector3() for _ in problem.cones]
        self._diagnosed_at = -math.inf
        self._warned_at: dict[str, float] = {}

    def command(self, decision: Decision, stamp: Time) -> None:
        """Send the torque to the actuators."""
        if self._wheels:
            self._efforts.data = array("d", decision.wheel_torque)
            self._wheels.publish(self._efforts)
        self._wrench.header.stamp = stamp
        fill(self._wrench.wrench.torque, decision.torque)
        self._torque.publish(self._wrench)

    def report(self, decision: Decision, stamp: Time) -> None:
        """Explain the torque that was just sent."""
        status = self._message
        changed = (status.mode, status.reason) != (decision.mode, decision.reason)
        status.mode, status.reason = decision.mode, decision.reason
        for name in _NUMBERS:
            setattr(status, name, float(getattr(decision, name)))
        for name in _FLAGS:
            setattr(status, name, bool(getattr(decision, name)))
        for name in _QUATERNIONS + _VECTORS:
            fill(getattr(status, name), getattr(decision, name))
        for name in _LISTS:
            setattr(status, name, array("d", getattr(decision, name)))
        for field, direction in zip(status.directions, decision.directions):
            fill(field, direction)
        self._status.publish(status)

        wall = time.monotonic()
        if changed or wall - self._diagnosed_at >= DIAGNOSTICS_PERIOD:
            self._diagnosed_at = wall
            summary = ": ".join(filter(None, (shown_mode(decision), decision.reason)))
            self._diagnose(decision, summary, stamp)
            if decision.reason and decision.mode != ControllerStatus.DISABLED:
                self._warn(summary, wall)

    def wait_until_delivered(self) -> None:
        for publisher in filter(None, (self._wheels, self._torque, self._status, self._diagnostics)):
            publisher.wait_for_all_acked(Duration(seconds=0.2))

    def _diagnose(self, decision: Decision, summary: str, stamp: Time) -> None:
        entry = DiagnosticStatus(name=self._name, hardware_id=self._hardware_id, message=summary)
        if decision.mode == FAULT:
            entry.level = DiagnosticStatus.ERROR
        elif summary != ControllerStatus.CERTIFIED:
            entry.level = DiagnosticStatus.WARN
        entry.values = [KeyValue(key=name, value=str(getattr(decision, name))) for name in _NUMBERS + _FLAGS]
        report = DiagnosticArray(status=[entry])
        report.header.stamp = stamp
        self._diagnostics.publish(report)

    def _warn(self, summary: str, wall: float) -> None:
        self._warned_at = {text: at for text, at in self._warned_at.items() if wall - at < WARNING_PERIOD}
        if summary not in self._warned_at and len(self._warned_at) < MAX_WARNINGS:
            self._warned_at[summary] = wall
            self._log.warning(summary)
