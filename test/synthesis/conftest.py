import numpy as np
import pytest

import dmpc_ros
from dmpc_ros.simulation.metrics import summarize
from dmpc_ros.simulation.run import simulate


@pytest.fixture(scope="session")
def check_in_closed_loop():
    """Check a certificate's proof after a round trip, then fly it from the edge of its set."""

    def check(certificate, duration):
        certificate = dmpc_ros.Certificate.from_text(certificate.to_text())
        assert dmpc_ros.verify(certificate).proved
        problem, states = certificate.problem, certificate.sample_states(300, np.random.default_rng(0))
        for start in states[np.argsort(certificate.barrier(states))[-2:]]:
            worst, calm = (
                summarize(
                    problem, simulate(certificate, start, disturbance=kind, duration=duration, substeps=2)
                )
                for kind in ("worst_case", "none")
            )
            assert worst.limits_held and worst.peak_barrier <= 0 and worst.uncertified_steps == 0
            assert calm.limits_held and calm.settling_time is not None

    return check
