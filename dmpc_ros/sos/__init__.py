"""Sum-of-squares constraints, compiled to a semidefinite program and solved through CVXPY."""

from dmpc_ros.sos.expression import Expression
from dmpc_ros.sos.program import Positivity, Program, Solution, Square
from dmpc_ros.sos.solvers import choose_solver

__all__ = ["Expression", "Positivity", "Program", "Solution", "Square", "choose_solver"]
