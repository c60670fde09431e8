"""A certified controller for a system that is no spacecraft: a ball that an electromagnet holds.

The states are the ball's sag below its set point and its speed. The magnet pulls less as the ball sags,
which makes the set point unstable and the input's gain g(x) depend on the state. One disturbance is a
force on the ball. The other is the speed of the mount, which no input can cancel.

    python examples/custom_system.py
"""

import casadi
import numpy as np

import dmpc_ros
from dmpc_ros.simulation.metrics import summarize
from dmpc_ros.simulation.run import simulate

sag, speed, current = (casadi.SX.sym(name) for name in ("sag", "speed", "current"))
w = casadi.SX.sym("w", 2)
problem = dmpc_ros.custom_problem(
    x=casadi.vertcat(sag, speed),
    u=current,
    w=w,
    xdot=casadi.vertcat(speed + w[0], sag - 0.3 * sag**2 - (1 - 0.4 * sag) * current + w[1]),
    state_limits=[1, 1],
    input_limit=3,
    disturbance_bound=0.03,
    state_weights=[1, 1],
    input_weights=0.2,
    control_rate_hz=200,
)

certificate = dmpc_ros.synthesize(problem, progress=print)
print(dmpc_ros.verify(certificate))

for start in certificate.sample_states(3, np.random.default_rng(0)):
    run = summarize(problem, simulate(certificate, start, disturbance="worst_case", duration=10))
    print(f"from {start.round(2)}: limits held: {run.limits_held}, final error {run.final_error:.3f}")
