"""Fixtures that every area shares."""

from pathlib import Path

import pytest

import dmpc_ros
from dmpc_ros.cli import main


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
