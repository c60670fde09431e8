"""The search for a certificate. Nothing here is trusted: the exact checker has the last word."""

from dmpc_ros.synthesis.driver import synthesize
from dmpc_ros.synthesis.optimal import OptimalControl, Optimum

__all__ = ["OptimalControl", "Optimum", "synthesize"]
