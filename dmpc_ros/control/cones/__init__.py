"""Keep-out and keep-in cones: a gate on which safety rests, and a planner that only proposes."""

from dmpc_ros.control.cones.offline import plan_route

__all__ = ["plan_route"]
