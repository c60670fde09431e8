"""Fixtures that every area shares."""

import signal
from pathlib import Path

import pytest

import dmpc_ros
from dmpc_ros.cli import main


@pytest.fixture(scope="session", autouse=True)
def signals_reach_children():
    """Under `nohup ... &` these are ignored, which a child inherits. It does not inherit a handler."""
    for number, handler in ((signal.SIGINT, signal.default_int_handler), (signal.SIGHUP, lambda *_: None)):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, handler)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def rate_problem(root):
    return dmpc_ros.load_problem(root / "config/rate_damping.yaml")


@pytest.fixture(scope="session")
def attitude_problem(root):
    return dmpc_ros.load_problem(root / "config/attitude.yaml")


@pytest.fixture(scope="session")
def rate_certificate(root):
    return dmpc_ros.load_certificate(root / "config/certificates/rate_damping.yaml")


@pytest.fixture(scope="session")
def attitude_certificate(root):
    return dmpc_ros.load_certificate(root / "config/certificates/attitude.yaml")


@pytest.fixture(scope="session")
def polynomial_rate_certificate(root):
    return dmpc_ros.load_certificate(root / "test/release/data/certificates/rate_damping.yaml")


@pytest.fixture(scope="session")
def polynomial_attitude_certificate(root):
    return dmpc_ros.load_certificate(root / "test/release/data/certificates/attitude.yaml")


@pytest.fixture(scope="session")
def vehicle(root):
    """Give the certificate of a shipped vehicle, with some keys changed. Each is synthesised once."""
    found = {}

    def synthesize(name, **keys):
        problem = dmpc_ros.load_problem(root / f"config/vehicles/{name}.yaml").replace(**keys)
        if problem not in found:
            found[problem] = dmpc_ros.synthesize(problem)
        return found[problem]

    return synthesize


@pytest.fixture
def dmpc(capsys):
    """Run the command line in this process, and give (status, stdout, stderr)."""

    def run(*args):
        try:
            status = main([str(arg) for arg in args])
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return run
