"""A short run of benchmarks/basilisk_peer.py. Times are simulated ones."""

import runpy
from types import SimpleNamespace

import pytest

import dmpc_ros


@pytest.fixture(scope="module")
def peer(root):
    return SimpleNamespace(**runpy.run_path(str(root / "benchmarks/basilisk_peer.py")))


@pytest.fixture(scope="module")
def certificate(peer):
    return dmpc_ros.synthesize(peer.PROBLEM)


@pytest.mark.parametrize("task", ["Slews", "Hill-frame tracking"])
def test_untuned_we_keep_up_with_their_tuned_steering_law(peer, certificate, task):
    starts, tracking = peer.draw_starts(task)[:3], task == peer.TRACKING
    ours = [peer.fly_ours(certificate, start, tracking) for start in starts]
    theirs = [peer.Loop(start, tracking, peer.TUNED[task]["mrpSteering"]).fly() for start in starts]
    assert max(flight.rates.max() for flight in theirs) <= 1  # or it would be no rival
    assert peer.passes(ours, theirs)
    assert max(flight.errors[-1] for flight in ours) < 1e-3
    late = [flight._replace(errors=flight.errors.repeat(2)) for flight in ours]
    assert not peer.passes(late, theirs)
