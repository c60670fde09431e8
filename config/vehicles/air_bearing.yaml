# A testbed with thrusters on an air bearing, free about all three axes. On a table, add `planar: z`.
# The figures are typical of the class, not those of one vehicle.
model: attitude
inertia: [0.315, 0.315, 0.315]             # kg m^2
torque_limit: 0.72                         # N m
rate_limit_deg_s: 28.6
disturbance_bound: 0.01                    # N m
control_rate_hz: 10
uncertainty:
  rate_deg_s: 0.2                          # the gyro's error on each axis, bias and noise together
  latency: 0.1                             # s, from a sample to its torque acting
