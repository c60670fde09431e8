"""A polynomial input-affine system with its limits and weights, and the ways to give one."""

from dmpc_ros.problem.custom import custom_problem
from dmpc_ros.problem.problem import Problem
from dmpc_ros.problem.reader import load_problem

__all__ = ["Problem", "custom_problem", "load_problem"]
