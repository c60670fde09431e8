"""What the controller flies: any problem's own dynamics, or a spacecraft's."""

from dmpc_ros.simulation.plant.body import RigidBody, attitude_error, body_state
from dmpc_ros.simulation.plant.system import Gauge, Plant, runge_kutta

__all__ = ["Gauge", "Plant", "RigidBody", "attitude_error", "body_state", "runge_kutta"]
