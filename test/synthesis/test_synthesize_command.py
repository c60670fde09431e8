"""`dmpc synthesize`: progress, failures, and what becomes of an existing file."""

import signal
import subprocess
import sys
from dataclasses import replace

import pytest
import yaml

import dmpc_ros
from dmpc_ros.sos import solvers
from dmpc_ros.synthesis.grown import search


@pytest.fixture
def files(rate_problem, tmp_path):
    """Give a quadratic rate problem with some keys changed, and an output that already exists."""

    def write(**keys):
        problem, output = tmp_path / "problem.yaml", tmp_path / "out.yaml"
        problem.write_text(
            yaml.safe_dump(rate_problem.to_dict() | {"synthesis": {"barrier_degree": 2}} | keys)
        )
        output.write_text("old")
        return problem, output

    return write


def test_it_shows_progress_and_writes_a_proved_certificate(dmpc, files):
    problem, output = files()
    status, out, _ = dmpc("synthesize", problem, "-o", output)
    assert status == 0 and "step 1" in out and "covers 52." in out  # a ball fills pi / 6 of its box
    assert dmpc("verify", output)[0] == 0
    assert dmpc_ros.load_certificate(output).problem == dmpc_ros.load_problem(problem)


def test_a_disturbance_above_the_torque_limit_is_impossible(dmpc, files):
    problem, output = files(disturbance_bound=0.02)
    status, _, err = dmpc("synthesize", problem, "-o", output)
    assert status == 1 and "impossible: the robust barrier condition" in err and "below 0.012" in err
    assert output.read_text() == "old"


@pytest.mark.parametrize(
    ("first", "message"),
    [
        ("a + w", "impossible: the dissipation condition"),
        ("-0.1*a + w", "the robust barrier condition fails"),
    ],
)
def test_a_state_that_no_input_can_keep_names_its_condition(first, message):
    keys = {"model": "custom", "states": ["a", "b"], "inputs": ["u"], "disturbances": ["w"]}
    keys |= {"dynamics": [first, "u"], "state_limits": 1, "input_limit": 1, "disturbance_bound": 0.5}
    keys |= {"state_weights": 1, "input_weights": 1, "control_rate_hz": 100}
    with pytest.raises(dmpc_ros.SynthesisError, match=message):
        dmpc_ros.synthesize(dmpc_ros.Problem(keys | {"synthesis": {"barrier_degree": 2}}))


def test_the_problem_file_is_never_overwritten(dmpc, files):
    problem, _ = files()
    status, _, err = dmpc("synthesize", problem, "-o", problem)
    assert status == 2 and "is the problem file" in err and "inertia" in problem.read_text()


def test_a_result_that_the_checker_refuses_is_not_written(dmpc, files, monkeypatch):
    complete = search.complete
    monkeypatch.setattr(
        search, "complete", lambda *args, **fields: replace(complete(*args, **fields), hold_margin=0.0)
    )
    problem, output = files()
    status, _, err = dmpc("synthesize", problem, "-o", output)
    assert status == 1 and "the exact checker refused between_samples" in err
    assert output.read_text() == "old"


def test_a_solver_that_stalls_midway_gives_the_best_set_so_far(rate_problem, monkeypatch):
    lines, run = [], solvers.run

    def stall_in_growth(*args):
        stalled = lines and lines[-1].startswith("degree 4, step 2")
        return not stalled and run(*args)

    monkeypatch.setattr(solvers, "run", stall_in_growth)
    certificate = dmpc_ros.synthesize(rate_problem.replace(synthesis={"barrier_degree": 4}), lines.append)
    assert "degree 4: the solver stalled" in lines
    assert certificate.h.degree == 4 and certificate.coverage > 0.6 and dmpc_ros.verify(certificate).proved


def test_a_degree_that_fails_falls_back_to_a_lower_one(rate_problem, monkeypatch):
    lines, run = [], solvers.run
    monkeypatch.setattr(
        solvers, "run", lambda *args: not lines[-1].startswith("degree 4: prov") and run(*args)
    )
    certificate = dmpc_ros.synthesize(rate_problem.replace(synthesis={"barrier_degree": 4}), lines.append)
    assert any("Trying again at degree 2" in line for line in lines)
    assert certificate.h.degree == 2 and dmpc_ros.verify(certificate).proved


def test_ctrl_c_leaves_the_old_file(files, root):
    _, output = files()
    command = [
        sys.executable,
        "-m",
        "dmpc_ros.cli",
        "synthesize",
        root / "config/paper_attitude.yaml",
        "-o",
        output,
    ]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    ) as process:
        assert any("step 1" in line for line in process.stdout)
        process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=120)
    assert process.returncode == 130 and err.strip() == "dmpc synthesize: interrupted"
    assert output.read_text() == "old" and len(list(output.parent.iterdir())) == 2
