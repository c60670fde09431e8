"""Fly a large slew on Basilisk's spacecraft, and set it beside the same slew on our own plant.

    python examples/basilisk_slew.py [CERTIFICATE]

Needs the `basilisk` extra. Exits with 0 if every limit held on Basilisk and the two plants agree.
"""

import sys
from pathlib import Path

import numpy as np

import dmpc_ros
from dmpc_ros import resources, rotation
from dmpc_ros.simulation import metrics
from dmpc_ros.simulation.basilisk import BasiliskPlant
from dmpc_ros.simulation.run import simulate

START = np.array([0.0, 0.0, 0.0, 0.4, -0.3, 0.35])  # at rest, 126 deg from the target
DURATION = 1500.0  # s
AGREEMENT = 1e-6  # of each state's limit


def fly_basilisk(
    certificate: dmpc_ros.Certificate, start: np.ndarray, disturbances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Close the loop on Basilisk, with one disturbance torque for each period. Return states and torques."""
    plant = BasiliskPlant(certificate.problem, start)
    controller = dmpc_ros.AttitudeController(certificate)
    states, torques = [], []
    for disturbance in disturbances:
        torque = controller.step(plant.attitude, plant.rate).torque
        states.append(np.concatenate([plant.rate, rotation.mrp_from_quaternion(plant.attitude)]))
        torques.append(torque)
        plant.advance(torque, disturbance)
    return np.array(states), np.array(torques)


def main(path: str | Path) -> int:
    certificate = dmpc_ros.load_certificate(path)
    problem = certificate.problem
    if not problem.has_attitude:
        sys.exit(f"{path}: this example needs a certificate of the attitude model")
    ours = simulate(certificate, START, duration=DURATION)
    states, torques = fly_basilisk(certificate, START, ours.disturbance)

    broken = metrics.state_violations(problem, states) | metrics.torque_violations(problem, torques)
    errors = np.degrees(metrics.error_size(problem, states))
    difference = np.max(np.abs(states - ours.state) / problem.state_limits)
    print(f"On Basilisk, the error went from {errors[0]:.1f} deg to {errors[-1]:.4f} deg in {DURATION:g} s.")
    print(f"Peak rate: {metrics.state_usage(problem, states).max():.1%} of its limit.")
    print(f"Steps with a limit broken: {broken.sum()}")
    print(f"Largest difference from our plant: {difference:.1e} of a state's limit")
    return int(broken.any() or not difference <= AGREEMENT)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else resources.config_path("certificates/attitude.yaml")))
