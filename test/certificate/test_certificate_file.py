"""The certificate file: exact, whole, and light to load."""

import subprocess
import sys

import numpy as np
import pytest

from dmpc_ros import load_certificate


@pytest.fixture
def text(root):
    return (root / "config/certificates/rate_damping.yaml").read_text()


def test_a_file_is_written_back_byte_for_byte(text, rate_certificate, tmp_path):
    rate_certificate.save(tmp_path / "copy.yaml")
    assert (tmp_path / "copy.yaml").read_text() == text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_the_same_certificate(text, rate_certificate, tmp_path, encoding):
    (tmp_path / "c.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_certificate(tmp_path / "c.yaml").digest == rate_certificate.digest


def test_a_file_cut_short_never_passes(dmpc, text, tmp_path):
    at_a_key = [text.rindex("        decay:"), text.index("      proof:")]
    for length in [0, *at_a_key, len(text) - 3, *np.random.default_rng(0).integers(len(text) - 3, size=8)]:
        (tmp_path / "cut.yaml").write_text(text[:length])
        status, out, err = dmpc("verify", tmp_path / "cut.yaml")
        assert (status == 1 and "NOT PROVED" in out) or (status == 2 and "cut.yaml: " in err)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version: 2", "format_version: 3", "this release reads 1 and 2, so upgrade"),
        ("h3:", "h9:", "barriers: missing key h3"),
        ("slack: [", "slack: [0.0, ", "faces: slack: has 7 values, but needs 6"),
        ("alpha: [", "alpha: [" + "1.0, " * 8, "above the limit of 8"),
        ("hold_margin:", "margin:", "missing key hold_margin"),
        ("max_hold: 0.12", "max_hold: nan", "max_hold: holds NaN"),
        ("model: rate", "model: attitude", "problem: state_weights"),
    ],
)
def test_damage_is_named(dmpc, text, tmp_path, old, new, message):
    (tmp_path / "c.yaml").write_text(text.replace(old, new, 1))
    status, _, err = dmpc("verify", tmp_path / "c.yaml")
    assert status == 2 and message in err


def test_a_problem_and_a_certificate_are_told_apart(dmpc, root, tmp_path):
    assert "is a problem file" in dmpc("verify", root / "config/attitude.yaml")[2]
    (tmp_path / "c.yaml").write_text("/**:\n  ros__parameters: {}\n")
    assert "is a certificate" in dmpc("synthesize", tmp_path / "c.yaml", "-o", tmp_path / "out.yaml")[2]


def test_functions_take_batches(attitude_certificate):
    x = attitude_certificate.sample_states(6, np.random.default_rng(0)).reshape(2, 3, 6)
    assert attitude_certificate.barrier(x).shape == attitude_certificate.value(x).shape == (2, 3)
    assert attitude_certificate.feedback(x).shape == (2, 3, 3)
    assert attitude_certificate.barrier([0] * 6) == -1 and attitude_certificate.value([0] * 6) == 0


def test_checking_and_stepping_import_no_solver_plots_or_ros(root):
    script = (
        "import sys, dmpc_ros\n"
        "certificate = dmpc_ros.load_certificate('config/certificates/rate_damping.yaml')\n"
        "assert dmpc_ros.verify(certificate).proved\n"
        "dmpc_ros.Controller(certificate).step([0.001, 0, 0])\n"
        "print({'cvxpy', 'clarabel', 'matplotlib', 'rclpy', 'dmpc_ros.sos'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=root, capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "set()"
