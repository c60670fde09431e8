"""cbfpy's safety filter for a certificate, as a peer in step_time.py."""

import os
from collections.abc import Callable, Iterator

import casadi
import numpy as np

from dmpc_ros import Certificate
from dmpc_ros.control.step import terms
from dmpc_ros.problem.rational import rounded
from dmpc_ros.rotation import Array


def cbfpy_step(certificate: Certificate, states: Array) -> tuple[Callable, Iterator[tuple]]:
    """Return its filter, compiled as it recommends for a CPU, and the arguments of each call.

    It gets our barriers and margins, and our unconstrained torque ready made.
    """
    os.environ.update(
        JAX_ENABLE_X64="1", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false", OPENBLAS_NUM_THREADS="1"
    )
    import cbfpy
    import jax
    import jax.numpy as jnp

    problem = certificate.problem
    limits, drift = problem.input_limits, [rounded(entry, problem.n_states) for entry in problem.system.f0]
    scaled_g = problem.affine_terms(0)[1].full() * limits  # constant for a spacecraft
    levels = np.asarray(certificate.faces.offsets) / certificate.barrier_gain

    class Config(cbfpy.CBFConfig):
        def f(self, z: jax.Array) -> jax.Array:
            return jnp.array([entry.expression(z) for entry in drift])

        def g(self, z: jax.Array) -> jax.Array:
            return jnp.array(scaled_g)

        def h_1(self, z: jax.Array) -> jax.Array:
            return levels - jnp.array([h.expression(z) for h in certificate.barriers])

        def alpha(self, h: jax.Array) -> jax.Array:
            return certificate.barrier_gain * h

    barrier = cbfpy.CBF.from_config(Config(problem.n_states, 3, -np.ones(3), np.ones(3), relax_qp=False))
    step = jax.jit(lambda x, centre: limits * barrier.safety_filter(x, centre / limits))
    step(states[0], np.zeros(3))
    x = casadi.SX.sym("x", problem.n_states)
    centres = casadi.Function("centre", [x], [terms.centre(certificate, x)])(states.T).full().T.copy()
    return lambda *given: np.asarray(step(*given)), zip(states, centres)
