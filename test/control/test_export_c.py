"""`dmpc export-c`: the C is compiled for this machine and held against Python, and built for a Cortex-M."""

import ctypes
import dataclasses
import hashlib
import math
import subprocess

import numpy as np
import pytest

from dmpc_ros import Certificate, Controller
from dmpc_ros.cli import main
from dmpc_ros.simulation.metrics import torque_violations

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wshadow", "-Wconversion", "-Wvla"]
MODES = ("certified", "recovery", "fault")


def run(folder, *command):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def exported(polynomial_certificate, tmp_path_factory):
    certificate = tmp_path_factory.mktemp("export") / "certificate.yaml"
    polynomial_certificate.save(certificate)
    folder = certificate.with_name("new folder")
    assert main(["export-c", str(certificate), "-o", str(folder)]) == 0
    return folder


def test_the_c_matches_python_on_10000_states_of_every_kind(polynomial_certificate, exported, edge_states):
    problem, rng = polynomial_certificate.problem, np.random.default_rng(0)
    states = edge_states(polynomial_certificate, 10_000)
    outside = (
        rng.normal(size=(1000, problem.n_states)) * problem.state_limits * rng.choice([1, 20], (1000, 1))
    )
    strange = np.vstack(
        [np.diag(np.full(problem.n_states, v)) for v in (0, 1e-310, 1e300, -math.inf, math.nan)]
    )
    states = np.vstack([states, outside, strange])

    run(exported, "cc", *STRICT, "-O2", "-shared", "-fPIC", "dmpc.c", "-lm", "-o", "dmpc.so")
    step = ctypes.CDLL(str(exported / "dmpc.so")).dmpc_step
    step.argtypes = [np.ctypeslib.ndpointer(float, flags="C")] * 2
    torques = np.full((len(states), problem.n_inputs), math.nan)
    modes = [MODES[step(x, u)] for x, u in zip(states, torques)]

    commands = list(map(Controller(polynomial_certificate, "exact").step, states))
    assert modes == [command.mode for command in commands]
    assert set(modes[:10_000]) == {"certified"} and set(modes) == set(MODES)
    assert np.max(np.abs(torques - [command.torque for command in commands]) / problem.input_limits) <= 1e-9
    assert not torque_violations(problem, torques).any()


def test_it_builds_for_a_cortex_m_with_no_heap_and_a_fixed_stack(exported):
    core = ["-mthumb", "-mcpu=cortex-m7", "-mfloat-abi=hard", "-mfpu=fpv5-d16"]
    run(exported, "arm-none-eabi-gcc", *core, *STRICT, "-Os", "-fstack-usage", "-c", "dmpc.c")
    symbols = [line.split()[-2:] for line in run(exported, "arm-none-eabi-nm", "dmpc.o").splitlines()]
    assert {name for kind, name in symbols if kind == "U"} <= {"sqrt", "memcpy", "memset"}
    assert [name for kind, name in symbols if kind not in "Utr"] == ["dmpc_step"]  # and so no variables
    assert all(line.endswith("static") for line in (exported / "dmpc.su").read_text().splitlines())
    digest = hashlib.sha256((exported.parent / "certificate.yaml").read_bytes()).hexdigest()
    assert f'#define DMPC_CERTIFICATE_SHA256 "{digest}"' in (exported / "dmpc.h").read_text()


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
