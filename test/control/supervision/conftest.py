"""The monitor's benchmark flies the faults, so the tests borrow its cases."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

MISHAPS = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/mishaps.py")))


def pytest_generate_tests(metafunc):
    for name in {"reported", "others", "harmless"} & set(metafunc.fixturenames):
        cases = getattr(MISHAPS, name.upper())
        metafunc.parametrize(name, cases.values(), ids=cases)


@pytest.fixture(scope="session")
def mishaps():
    return MISHAPS
