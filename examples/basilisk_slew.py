"""Fly a large slew on Basilisk's spacecraft, and set it beside the same slew on our own plant.

    python examples/basilisk_slew.py [CERTIFICATE]

Needs the `basilisk` extra. Exits with 0 if every limit held on Basilisk and the two plants agree.
"""

import sys

import numpy as np
from Basilisk.simulation import extForceTorque, spacecraft
from Basilisk.utilities import SimulationBaseClass, macros

import dmpc_ros
from dmpc_ros import resources, rotation
from dmpc_ros.simulation import metrics
from dmpc_ros.simulation.run import simulate

START = np.array([0.0, 0.0, 0.0, 0.4, -0.3, 0.35])  # at rest, 126 deg from the target
DURATION = 1500.0  # s
AGREEMENT = 1e-6  # of each state's limit


def fly_basilisk(certificate, start, disturbances):
    """Close the loop on Basilisk, with one disturbance torque for each period. Return states and torques."""
    period = macros.sec2nano(certificate.problem.period)
    body = spacecraft.Spacecraft()
    body.hub.mHub = 100.0  # kg; rotation does not depend on it
    body.hub.IHubPntBc_B = certificate.problem.inertia.tolist()
    body.hub.omega_BN_BInit = start[:3].tolist()
    body.hub.sigma_BNInit = start[3:].tolist()  # Basilisk's MRPs follow the same convention as ours
    actuator = extForceTorque.ExtForceTorque()
    body.addDynamicEffector(actuator)

    simulation = SimulationBaseClass.SimBaseClass()
    simulation.CreateNewProcess("dynamics").addTask(simulation.CreateNewTask("step", period))
    simulation.AddModelToTask("step", actuator)
    simulation.AddModelToTask("step", body)
    simulation.InitializeSimulation()

    controller = dmpc_ros.AttitudeController(certificate)
    states, torques = [], []
    for step, disturbance in enumerate(disturbances):
        simulation.ConfigureStopTime(step * period)
        simulation.ExecuteSimulation()
        message = body.scStateOutMsg.read()
        rate, mrp = np.array(message.omega_BN_B), np.array(message.sigma_BN)
        torque = controller.step(rotation.quaternion_from_mrp(mrp), rate).torque
        actuator.extTorquePntB_B = (torque + disturbance).tolist()
        states.append(np.concatenate([rate, mrp]))
        torques.append(torque)
    return np.array(states), np.array(torques)


def main(path):
    certificate = dmpc_ros.load_certificate(path)
    problem = certificate.problem
    if problem.model != "attitude":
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
