import json

import numpy as np
import pytest

import dmpc_ros
from dmpc_ros.simulation.scenario import Scenario
from dmpc_ros.study.baselines import Entrant, largest_rate_gain
from dmpc_ros.study.comparison import compare


@pytest.fixture(scope="module")
def quadratic(rate_problem, tmp_path_factory):
    """A certificate that is quick to make, since the command synthesises its problem twice more."""
    path = tmp_path_factory.mktemp("compare") / "quadratic.yaml"
    dmpc_ros.synthesize(rate_problem.replace(synthesis={"barrier_degree": 2, "value_degree": 2})).save(path)
    return path


def test_the_command_gives_the_papers_table_figure_and_ordering(dmpc, quadratic, tmp_path):
    options = ["--runs=1", "--duration=150", "--horizon=30", "--jobs=1", "--figures", tmp_path]
    status, out, _ = dmpc("compare", quadratic, *options, "-o", tmp_path / "table.json")
    assert status == 0
    assert "not acados" in out
    assert (tmp_path / "rms.png").read_bytes().startswith(b"\x89PNG")
    rows = json.loads((tmp_path / "table.json").read_text())["results"]
    assert [row["disturbance"] for row in rows[::5]] == ["uniform", "constant", "worst_case"]
    assert not any(row["rate_violations"] or row["torque_violations"] for row in rows)
    ours, zoro, kappa, standard, _ = rows[:5]
    assert zoro["cost"] < min(kappa["cost"], standard["cost"])
    assert ours["cost"] < min(kappa["cost"], standard["cost"])
    assert ours["rms"] < min(zoro["rms"], standard["rms"])


class Recorder:
    fallbacks = 0

    def __init__(self):
        self.states = []

    def __call__(self, state):
        self.states.append(state)
        return np.zeros(3)

    def reset(self):
        pass


def test_every_controller_gets_the_same_states_and_disturbances(rate_certificate):
    first, second = Recorder(), Recorder()
    field = [Entrant("first", None, lambda: first), Entrant("second", None, lambda: second)]
    scores = [score for score, _ in compare(rate_certificate, field, Scenario(duration=2), range(3))]
    assert len(first.states) == 3 * 21
    assert np.array_equal(first.states, second.states)
    assert (scores[1].rms_ratio, scores[1].cost_ratio) == (1, 1)


def test_the_default_rate_gain_just_reaches_the_torque_limit(rate_problem):
    assert largest_rate_gain(rate_problem) * 78 * np.radians(0.2) == pytest.approx(0.012)


@pytest.mark.parametrize(
    ("case", "option", "named"),
    [
        ("attitude", "--runs=1", "rate model"),
        ("rate_damping", "--horizon=0", "horizon"),
        ("rate_damping", "--rate-gain=-1", "rate_gain"),
    ],
)
def test_what_cannot_be_compared_is_refused_before_any_work(dmpc, root, case, option, named):
    status, _, err = dmpc("compare", root / f"config/certificates/{case}.yaml", option)
    assert status == 2
    assert named in err
    assert len(err.splitlines()) == 1
