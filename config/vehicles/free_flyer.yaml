# A free-flying robot in a space station's cabin.
# The figures are typical of the class, not those of one vehicle.
model: attitude
inertia: [0.1534, 0.1427, 0.1623]          # kg m^2
torque_limit: [0.0268, 0.0249, 0.0283]     # N m
rate_limit_deg_s: 10
disturbance_bound: 0.001                   # N m
control_rate_hz: 62.5
uncertainty:
  rate_deg_s: 0.06                         # the gyro's error on each axis, bias and noise together
  latency: 0.032                           # s, from a sample to its torque acting
