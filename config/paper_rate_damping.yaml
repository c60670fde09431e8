# config/rate_damping.yaml with the one polynomial barrier of Olucak and Cunis, for their study.
model: rate
inertia: [31, 77, 78]              # kg m^2: three principal values, or a 3x3 matrix
torque_limit: 0.012                # N m: one value or three
rate_limit_deg_s: [0.5, 0.2, 0.2]
disturbance_bound: 1.2e-3          # N m
disturbance_norm: 2
state_weights: [10, 10, 10]
input_weights: [0.1, 0.1, 0.1]
control_rate_hz: 10
synthesis:
  barrier: polynomial
