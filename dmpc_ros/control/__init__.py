"""The online controller: the paper's QP and its solvers, targets and recovery, and C export."""

from dmpc_ros.control.command import CERTIFIED, FAULT, RECOVERY, Command
from dmpc_ros.control.pointing.attitude import AttitudeController, unit_quaternion
from dmpc_ros.control.step.controller import SOLVERS, Controller

__all__ = [
    "CERTIFIED",
    "FAULT",
    "RECOVERY",
    "SOLVERS",
    "AttitudeController",
    "Command",
    "Controller",
    "unit_quaternion",
]
