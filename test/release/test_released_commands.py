"""The release's `dmpc` command, with every flag, and the C that it exports."""

import ctypes
import json
import re
import subprocess

import numpy as np
import pytest

FLAGS = {
    "analyze": "certificate output json csv figures format namespace rate-topic attitude-topic torque-topic "
    "target-topic status-topic disturbance-topic certificate-topic rate-frame mounting",
    "compare": "runs seed duration solver jobs output figures format horizon rate-gain",
    "export-c": "output",
    "launch": "show-args",
    "simulate": "runs seed duration solver jobs output figures format iss substeps initial-mrp "
    "initial-rate-deg-s initial-state disturbance disturbance-scale disturbance-until rate-noise-deg-s "
    "attitude-noise-deg gyro-bias-deg-s latency drop-probability state-timeout inertia-error",
    "synthesize": "output quiet",
    "verify": "",
}


@pytest.fixture
def rate_file(data):
    return data / "certificates/rate_damping.yaml"


def keys(value):
    """The keys of some JSON, without its values."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return keys(value[0])
    return {key: keys(entry) for key, entry in value.items()} if isinstance(value, dict) else None


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_is_offered(dmpc, command):
    status, text, _ = dmpc(command, "--help")
    assert status == 0 and set(FLAGS[command].split()) <= set(re.findall(r"--([\w-]+)", text))


@pytest.fixture
def ellipsoid(dmpc, data, tmp_path):
    """A certificate from a problem with every synthesis setting."""
    problem, certificate = tmp_path / "problem.yaml", tmp_path / "certificate.yaml"
    settings = (
        "barrier_degree: 2, value_degree: 2, feedback_degree: 1, solver: clarabel, between_samples: true"
    )
    settings += ", max_hold: 0.12, barrier_gain: 1"
    problem.write_text((data / "rate_damping.yaml").read_text() + f"synthesis: {{{settings}}}\n")
    assert dmpc("synthesize", problem, "-o", certificate, "-q")[0] == 0
    return certificate


def test_verify_keeps_its_exit_statuses(dmpc, ellipsoid, rate_file, tmp_path):
    assert dmpc("verify", ellipsoid)[0] == dmpc("verify", rate_file)[0] == 0
    ellipsoid.write_text(re.sub(r"disturbance_bound: .*", "disturbance_bound: 0.01", rate_file.read_text()))
    assert dmpc("verify", ellipsoid)[0] == 1
    assert dmpc("verify", tmp_path / "absent.yaml")[0] == 2


def test_the_results_of_simulations_keep_their_keys(dmpc, data, rate_file, ellipsoid, tmp_path, as_released):
    common = [
        "--runs",
        1,
        "--seed",
        3,
        "--duration",
        2,
        "--solver",
        "exact",
        "--jobs",
        1,
        "-o",
        tmp_path / "out.json",
    ]
    imperfect = (
        "--initial-mrp 0.4 -0.3 0.35 --initial-rate-deg-s 0,0,0.01 --disturbance worst_case --substeps 2 "
        "--disturbance-scale 0.5 --disturbance-until 1 --rate-noise-deg-s 1e-4 --attitude-noise-deg 1e-3 "
        "--gyro-bias-deg-s 1e-4 --latency 0.05 --drop-probability 0.1 --state-timeout 1 --inertia-error 0.05"
    )
    commands = {
        "simulate": [
            "simulate",
            data / "certificates/attitude.yaml",
            *imperfect.split(),
            "--figures",
            tmp_path,
        ],
        "iss": ["simulate", rate_file, "--iss", "--initial-state", 0, 0, 0],
        "compare": ["compare", ellipsoid, "--horizon", 5, "--rate-gain", 0.01],
    }
    seen = {}
    for name, words in commands.items():
        status, _, error = dmpc(*words, *common)
        assert status == 0, error
        seen[name] = keys(json.loads((tmp_path / "out.json").read_text()))
    seen["figures"] = dict.fromkeys(sorted(file.name for file in tmp_path.glob("*.png")))
    as_released("results", seen)


def test_analyze_takes_every_topic_by_name(dmpc, data, tmp_path, as_released):
    roles = ("rate", "attitude", "torque", "status", "disturbance", "certificate")
    words = [word for role in roles for word in (f"--{role}-topic", f"/{role}")]
    words += [
        "--certificate",
        data / "certificates/attitude.yaml",
        "--rate-frame",
        "body",
        "--mounting",
        0,
        0,
        0,
        1,
    ]
    status, text, _ = dmpc(
        "analyze", data / "bag_format_1", *words, "--json", "--figures", tmp_path, "--format", "pdf"
    )
    assert status == 0 and json.loads(text)["verdict"] == "pass"
    as_released("bag_figures", dict.fromkeys(sorted(file.name for file in tmp_path.iterdir())))


def test_dmpc_step_builds_from_its_two_files_and_gives_the_same_torques(dmpc, data, tmp_path, as_released):
    assert dmpc("export-c", data / "certificates/attitude.yaml", "-o", tmp_path / "c")[0] == 0
    (tmp_path / "user.c").write_text(
        """#include "dmpc.h"
const char digest[] = DMPC_CERTIFICATE_SHA256;
const double constants[] = {
    DMPC_STATES, DMPC_INPUTS, DMPC_PERIOD_S, DMPC_MAX_HOLD_S, DMPC_CERTIFIED, DMPC_RECOVERY, DMPC_FAULT};
int tick(const double state[DMPC_STATES], double torque[DMPC_INPUTS]) { return dmpc_step(state, torque); }
"""
    )
    for name in ("dmpc.c", "dmpc.h"):
        (tmp_path / "c" / name).rename(tmp_path / name)
    flags = "-std=c99 -Wall -Wextra -Werror -shared -fPIC user.c dmpc.c -lm -Wl,--no-undefined -o user.so"
    subprocess.run(["cc", *flags.split()], cwd=tmp_path, check=True)

    library = ctypes.CDLL(str(tmp_path / "user.so"))
    seen = {
        "digest": (ctypes.c_char * 65).in_dll(library, "digest").value.decode(),
        "constants": list((ctypes.c_double * 7).in_dll(library, "constants")),
    }
    states = {"inside": [0, 0, 0, 2e-4, -1e-4, 3e-4], "at the edge": [-0.0083, 0, 0, 0.4, 0, 0]}
    for name, state in (
        states | {"tumbling": [0.1, -0.05, 0.02, 0, 0, 0], "not finite": [np.nan] * 6}
    ).items():
        torque = (ctypes.c_double * 3)()
        seen[name] = [library.tick((ctypes.c_double * 6)(*state), torque), list(torque)]
    as_released("c", seen)
