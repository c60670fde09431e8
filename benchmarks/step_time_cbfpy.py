"""cbfpy's controller for a certificate, as a peer in step_time.py."""

import os

import numpy as np

from dmpc_ros.problem.rational import rounded


def cbfpy_step(certificate):
    """Return state -> torque, compiled, with the settings that cbfpy recommends for a CPU."""
    os.environ.update(
        JAX_ENABLE_X64="1", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false", OPENBLAS_NUM_THREADS="1"
    )
    import cbfpy
    import jax
    import jax.numpy as jnp

    problem = certificate.problem
    limits, drift = problem.input_limits, [rounded(entry, problem.n_states) for entry in problem.system.f0]
    scaled_g = problem.affine_terms(0)[1].full() * limits  # constant for a spacecraft
    scaled_weights = np.diag(certificate.input_weights) * limits**2

    class Config(cbfpy.CBFConfig):
        def f(self, z):
            return jnp.array([entry.expression(z) for entry in drift])

        def g(self, z):
            return jnp.array(scaled_g)

        def h_1(self, z):
            return jnp.array(
                [-certificate.h.expression(z) - certificate.hold_margin / certificate.barrier_gain]
            )

        def alpha(self, h):
            return certificate.barrier_gain * h

    barrier = cbfpy.CBF.from_config(Config(problem.n_states, 3, -np.ones(3), np.ones(3), relax_qp=False))

    @jax.jit
    def step(x):
        unconstrained = -jax.grad(certificate.V.expression)(x) @ scaled_g / (2 * scaled_weights)
        return limits * barrier.safety_filter(x, unconstrained)

    step(np.zeros(problem.n_states))
    return lambda x: np.asarray(step(x))
