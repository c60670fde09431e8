# A small satellite, with little torque for its inertia.
# The figures are typical of the class, not those of one vehicle.
model: attitude
inertia: [500, 300, 200]                   # kg m^2
torque_limit: 0.2                          # N m
rate_limit_deg_s: 1
disturbance_bound: 0.015                   # N m
control_rate_hz: 10
uncertainty:
  rate_deg_s: 0.015                        # the gyro's error on each axis, bias and noise together
  latency: 0.1                             # s, from a sample to its torque acting
