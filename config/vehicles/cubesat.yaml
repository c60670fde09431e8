# A 3U CubeSat, with a MEMS gyro and a slow computer.
# The figures are typical of the class, not those of one vehicle.
model: attitude
inertia: [0.0067, 0.033, 0.033]            # kg m^2
torque_limit: 0.001                        # N m
rate_limit_deg_s: 2
disturbance_bound: 1.0e-5                  # N m
control_rate_hz: 5
uncertainty:
  rate_deg_s: 0.05                         # the gyro's error on each axis, bias and noise together
  latency: 0.2                             # s, from a sample to its torque acting
