"""How a law is written once, in CasADi, and then run by Python or translated to C."""

from dmpc_ros.control.engine.flow import repeat, shared, when
from dmpc_ros.control.engine.law import Law, Machine, Values

__all__ = ["Law", "Machine", "Values", "repeat", "shared", "when"]
