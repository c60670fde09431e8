import gc
import tracemalloc

import numpy as np
import pytest

from dmpc_ros.simulation import campaign as campaigns
from dmpc_ros.simulation.campaign import Totals, campaign
from dmpc_ros.simulation.metrics import summarize
from dmpc_ros.simulation.run import Simulator
from dmpc_ros.simulation.scenario import Scenario
from dmpc_ros.simulation.sensors import SensorErrors

NOISY = Scenario(duration=10, sensors=SensorErrors(rate_noise=1e-5, latency=0.15, drop_probability=0.2))


@pytest.mark.parametrize("jobs", [1, 2])
def test_any_run_of_a_campaign_replays_from_its_seed_bit_for_bit(attitude_certificate, jobs):
    results = list(campaign(attitude_certificate, NOISY, range(5, 11), jobs=jobs, keep=3))
    assert [result.seed for result in results] == list(range(5, 11))
    assert [result.trajectory is not None for result in results] == [True] * 3 + [False] * 3
    replay = Simulator(attitude_certificate, NOISY).run(7)
    assert np.array_equal(replay.state, results[2].trajectory.state)
    assert summarize(attitude_certificate.problem, replay) == results[2].summary
    assert len({result.summary.cost for result in results}) == 6


def test_a_huge_campaign_starts_at_once_and_keeps_no_results(rate_certificate, monkeypatch):
    monkeypatch.setattr(campaigns, "BATCH_ROWS", 50)
    results, sizes = campaign(rate_certificate, Scenario(duration=0.1), range(10**9)), []
    tracemalloc.start()
    try:
        for _ in range(3):
            assert len({next(results).seed for _ in range(100)}) == 100
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[2] - sizes[1] < 100 * 200  # a result that was kept would take over 600 bytes


def test_totals_match_the_runs_that_they_count(rate_certificate):
    runs = [result.summary for result in campaign(rate_certificate, Scenario(duration=60), range(4))]
    totals = Totals()
    for run in runs:
        totals.add(run)
    assert (totals.runs, totals.broke_limits) == (4, 0)
    assert totals.mean_cost == pytest.approx(np.mean([run.cost for run in runs]))
    assert totals.peak_barrier == max(run.peak_barrier for run in runs)
