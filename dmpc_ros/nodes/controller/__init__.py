"""The controller node: the state in, a certified torque out, at the certificate's rate."""

from dmpc_ros.nodes.controller.node import ControllerNode, main

__all__ = ["ControllerNode", "main"]
