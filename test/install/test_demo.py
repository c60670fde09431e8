"""`make demo`, in the environment that runs the tests."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.analysis import analyze, load_run
from dmpc_ros.simulation.metrics import cone_clearance


def test_the_demo_goes_round_the_sun_on_wheels_and_passes(root, tmp_path):
    (tmp_path / "config").symlink_to(root / "config")
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": str(1 + os.getpid() % 18)}
    variables = os.environ | variables | {"ROS_LOG_DIR": str(tmp_path / "log"), "ROS_STATIC_PEERS": ""}
    words = ["make", "-f", root / "Makefile", "--assume-old=install", f"BIN={Path(sys.executable).parent}"]
    done = subprocess.run(
        [*words, "RUN=bag", "demo"], cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0 and "PASS" in done.stdout, done.stdout + done.stderr
    assert (tmp_path / "bag.html").exists()

    run = load_run(tmp_path / "bag")
    result = analyze(run)
    assert set(result.modes) == {"certified"} and result.performance.final_error < np.radians(0.2)
    assert np.abs(run.wheel_momentum.values).max() > 0
    assert np.nanmax(run.status["state_age"].values) > 0.05  # the farewell status has no state
    direct = rotation.quaternion_from_mrp(np.linspace(run.state[0, 3:], 0, 50))
    assert cone_clearance(run.certificate.problem, direct).min() < 0 < run.clearance.min()
