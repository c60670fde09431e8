# What `make demo` flies: a 12U CubeSat on four wheels, whose telescope must never see the Sun.
# The figures are typical of the class, not those of one vehicle.
model: attitude
inertia: [0.18, 0.26, 0.27]                # kg m^2
wheels:
  axes: [[1, 1, 1], [1, -1, 1], [-1, -1, 1], [-1, 1, 1]]   # body frame
  torque_limit: 0.002                      # N m, each wheel
  momentum_limit: 0.03                     # N m s, each wheel
  stored_momentum: 0.005                   # N m s: the most that wheels and body hold together
rate_limit_deg_s: 2
disturbance_bound: 2.0e-5                  # N m
control_rate_hz: 10
observer: true
uncertainty:
  rate_deg_s: 0.002                        # the gyro's error on each axis, bias and noise together
  attitude_deg: 0.02                       # the star tracker's error
  latency: 0.1                             # s, from a sample to its torque acting
  inertia: 0.02                            # as a share of the inertia
cones:                                     # axis: body frame; direction: world frame
  - {name: sun, axis: [1, 0, 0], direction: [0.4, -0.9, -0.1], keep_out_deg: 35}
