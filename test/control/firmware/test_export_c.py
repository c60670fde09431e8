"""`dmpc export-c`: its files, and `dmpc_step` on this machine against Python."""

import dataclasses
import hashlib
import math
import re
import shutil
import subprocess

import numpy as np
import pytest
from control.firmware.board import MODES, Build, run

from dmpc_ros import Certificate, Controller
from dmpc_ros.simulation.metrics import torque_violations

FORMS = ["attitude", "rate", "coupled", "small", "pyramid", "custom"]


@pytest.mark.parametrize("certificate", FORMS, indirect=True)
def test_the_bare_step_matches_python_on_10000_states_of_every_kind(certificate, built, edge_states):
    problem, rng = certificate.problem, np.random.default_rng(0)
    size = problem.n_states
    outside = rng.normal(size=(1000, size)) * problem.state_limits * rng.choice([1, 20], (1000, 1))
    strange = np.vstack([np.diag(np.full(size, v)) for v in (0, 1e-310, 1e300, -math.inf, math.nan)])
    states = np.vstack([edge_states(certificate, 10_000), outside, strange])
    controller = Controller(certificate, "exact")
    if problem.wheels:
        totals = rng.uniform(-0.5, 0.5, (len(states), 3)) * problem.wheels.stored_momentum
        momenta = totals - np.clip(np.nan_to_num(states[:, :3]), -1, 1) @ problem.inertia
        commands = [controller.step(x, momentum=h) for x, h in zip(states, momenta)]
        states = np.hstack([states, momenta])
    else:
        commands = list(map(controller.step, states))

    results = built(certificate, "sanitized").step(states, problem.n_inputs)
    modes, torques = MODES[results["returned"].astype(int)].tolist(), results["torque"]
    assert modes == [command.mode for command in commands]
    assert set(modes[:10_000]) == {"certified"} and set(modes) == set(MODES)
    assert np.max(np.abs(torques - [command.torque for command in commands]) / problem.input_limits) <= 1e-9
    assert not torque_violations(problem, torques).any()


@pytest.mark.parametrize("certificate", ["rate", "custom"], indirect=True)
def test_cmake_builds_the_example_which_passes_the_self_test(certificate, exported, tmp_path):
    folder = exported(certificate)
    run(tmp_path, "cmake", "-S", folder / "dmpc_check", "-B", ".", "-DCMAKE_C_FLAGS=-Wall -Wextra -Werror")
    run(tmp_path, "cmake", "--build", ".")
    assert run(tmp_path, "./dmpc_example").startswith("The self-test passed.\nmode 0, ")
    digest = hashlib.sha256((folder.parent / "certificate.yaml").read_bytes()).hexdigest()
    assert f'#define DMPC_CERTIFICATE_SHA256 "{digest}"' in (folder / "dmpc.h").read_text()


def test_the_self_test_catches_a_build_that_computes_wrongly(rate_certificate, exported, tmp_path):
    folder = shutil.copytree(exported(rate_certificate), tmp_path / "c")
    source = (folder / "dmpc.c").read_text()
    damaged = re.sub(r"(const double t\d+) = (.*);", r"\1 = (\2) * 1.00001;", source)
    (folder / "dmpc.c").write_text(damaged)
    assert Build(folder, "sanitized").selftest()[0] > 0


def test_fast_math_is_refused_since_it_removes_the_nan_checks(custom_certificate, dmpc, tmp_path):
    custom_certificate.save(tmp_path / "certificate.yaml")
    status, out, _ = dmpc("export-c", tmp_path / "certificate.yaml", "-o", tmp_path)
    assert status == 0 and str(tmp_path / "dmpc.c") in out
    result = subprocess.run(
        ["cc", "-ffast-math", "-c", "dmpc.c"], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode != 0 and "without -ffast-math" in result.stderr


def test_a_certificate_that_is_not_proved_is_not_exported(polynomial_rate_certificate, dmpc, tmp_path):
    content = dataclasses.replace(
        polynomial_rate_certificate.content, h=polynomial_rate_certificate.content.h - 0.5
    )
    Certificate(polynomial_rate_certificate.problem, content).save(tmp_path / "enlarged.yaml")
    status, _, err = dmpc("export-c", tmp_path / "enlarged.yaml", "-o", tmp_path / "c")
    assert status == 2 and "enlarged.yaml" in err and "proved" in err and not (tmp_path / "c").exists()


def test_an_output_that_is_a_file_is_refused_and_kept(root, dmpc, tmp_path):
    (tmp_path / "notes").write_text("mine")
    status, _, err = dmpc(
        "export-c", root / "config/certificates/rate_damping.yaml", "-o", tmp_path / "notes"
    )
    assert status == 2 and "notes" in err and (tmp_path / "notes").read_text() == "mine"
