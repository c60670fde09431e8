# A large satellite, whose body axes are not its principal axes.
# The figures are typical of the class, not those of one vehicle.
model: attitude
inertia:                                   # kg m^2
  - [2759.8, 377.6, 30.9]
  - [377.6, 2117.5, -134.9]
  - [30.9, -134.9, 3835.3]
torque_limit: 0.5                          # N m
rate_limit_deg_s: 0.5
disturbance_bound: 0.005                   # N m
control_rate_hz: 5
uncertainty:
  rate_deg_s: 0.015                        # the gyro's error on each axis, bias and noise together
  latency: 0.2                             # s, from a sample to its torque acting
