# A CubeSat with four wheels, whose telescope and star tracker must not see the Sun.
# The case of Breeden and Panagou, "Autonomous Spacecraft Attitude Reorientation Using Robust Sampled-Data Control
# Barrier Functions", with the figures of their code (github.com/jbreeden-um/phd-code) and the Sun taken as fixed.
# Their slew starts at rest at the quaternion (0.5, 0.5, 0.5, 0.5), and aims the telescope at (0, -1, -1).
model: attitude
inertia: [0.16715194, 0.12594025, 0.06121169]  # kg m^2
wheels:
  axes:                                        # body frame
    - [0, 0, -1]
    - [0, -0.942809, 0.333333]
    - [0.816497, 0.471405, 0.333333]
    - [-0.816497, 0.471405, 0.333333]
  torque_limit: 0.0007                         # N m, each wheel
  momentum_limit: 0.01082                      # N m s, each wheel
rate_limit_deg_s: [1.0, 1.153, 1.653]          # the box around their one limit, which is on the energy:
state_constraints:
  - 0.16715194*rate_1^2 + 0.12594025*rate_2^2 + 0.06121169*rate_3^2 <= 5.0917e-5
disturbance_bound: 1.0035e-5                   # N m
control_rate_hz: 5
cones:                                         # axis: body frame; direction: world frame
  - {name: telescope, axis: [1, 1, 1], direction: [1, 0, 0], keep_out_deg: 45}
  - {name: tracker, axis: [-0.866025, 0.5, 0], direction: [1, 0, 0], keep_out_deg: 45}
