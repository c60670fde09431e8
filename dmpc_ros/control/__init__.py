"""The online controller: the paper's QP and its solvers, targets and recovery, and C export."""

from dmpc_ros.control.command import CERTIFIED, FAULT, RECOVERY, Command
from dmpc_ros.control.pointing.aim import Aim
from dmpc_ros.control.pointing.arguments import unit_quaternion
from dmpc_ros.control.pointing.attitude import AttitudeController
from dmpc_ros.control.step.controller import SOLVERS, Controller

__all__ = [
    "CERTIFIED",
    "FAULT",
    "RECOVERY",
    "SOLVERS",
    "Aim",
    "AttitudeController",
    "Command",
    "Controller",
    "unit_quaternion",
]
