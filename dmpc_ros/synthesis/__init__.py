"""The paper's nonconvex SOS program, solved as a sequence of convex ones."""

from dmpc_ros.synthesis.grown.driver import synthesize
from dmpc_ros.synthesis.optimal import OptimalControl, Optimum

__all__ = ["OptimalControl", "Optimum", "synthesize"]
