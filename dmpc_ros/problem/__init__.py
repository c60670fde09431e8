"""A polynomial input-affine system with its limits, uncertainties and weights, and the ways to give one."""

from dmpc_ros.problem.custom import custom_problem
from dmpc_ros.problem.problem import Problem
from dmpc_ros.problem.reader import load_problem
from dmpc_ros.problem.vehicle.cones import Cone
from dmpc_ros.problem.vehicle.uncertainty import Uncertainty
from dmpc_ros.problem.vehicle.wheels import Wheels

__all__ = ["Cone", "Problem", "Uncertainty", "Wheels", "custom_problem", "load_problem"]
