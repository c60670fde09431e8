"""Point a CubeSat's camera at the Earth, on four reaction wheels and against a steady torque.

The camera looks along the body's z axis. `Aim` asks only that it points at nadir, so the roll about it
stays as it comes. The loop below is a flight program's, with a simulated body in place of the hardware.

    python examples/nadir.py
"""

import math

import numpy as np

import dmpc_ros
from dmpc_ros import rotation
from dmpc_ros.resources import config_path
from dmpc_ros.simulation.plant import RigidBody

CAMERA = [0, 0, 1]
ORBIT_RATE = 2 * math.pi / 5670  # rad/s about the world's z axis: a circular orbit 500 km up
DRAG = [5e-7, -8e-7, 3e-7]  # N m, body frame


def nadir(time: float) -> np.ndarray:
    return -np.array([math.cos(ORBIT_RATE * time), math.sin(ORBIT_RATE * time), 0])


problem = dmpc_ros.load_problem(config_path("vehicles/cubesat.yaml")).replace(
    torque_limit=None,
    wheels={
        "axes": [[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]],
        "torque_limit": 0.001,
        "momentum_limit": 0.01,
    },
    observer=True,
    target_rate_limit_deg_s=0.07,
)
certificate = dmpc_ros.synthesize(problem)
print(dmpc_ros.verify(certificate))

pointing, body, modes = dmpc_ros.AttitudeController(certificate), RigidBody(problem), set()
body.reset([0, 0, 0, 0.3, 0.2, -0.4])
for step in range(1501):
    down = nadir(body.time)
    command = pointing.step(
        body.attitude,
        body.rate,
        target=dmpc_ros.Aim(CAMERA, down),
        target_rate=[0, 0, ORBIT_RATE],
        wheel_momentum=body.wheel_momentum,
    )
    modes.add(command.mode)
    error_deg = math.degrees(2 * math.asin(np.linalg.norm(rotation.rotate(body.attitude, CAMERA) - down) / 2))
    if step % 150 == 0:
        print(
            f"{body.time:3.0f} s  {command.mode}  {error_deg:9.5f} deg from nadir  "
            f"momentum {command.momentum_used:3.0%}, full in {command.saturation_time:.0f} s"
        )
    body.command_wheels(command.wheel_torque)
    body.advance(DRAG)
