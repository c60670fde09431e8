"""What the controller flies: any problem's own dynamics, or a spacecraft's."""

from dmpc_ros.simulation.plant.body import RigidBody, body_state, free_axes
from dmpc_ros.simulation.plant.system import Gauge, Plant, runge_kutta

__all__ = ["Gauge", "Plant", "RigidBody", "body_state", "free_axes", "runge_kutta"]
