"""What commit 14bab2d offered its users, and must go on working.

`data/` holds files that the release wrote, and `data/answers/` what these tests saw when they ran on it with
RECORD_RELEASE=1. Never record them with later code: add to the product, and leave the answers as they are.
"""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import dmpc_ros

DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def data():
    return DATA


@pytest.fixture(scope="session")
def released():
    """The release's two certificates, by name."""
    names = ("attitude", "rate_damping")
    return {name: dmpc_ros.load_certificate(DATA / f"certificates/{name}.yaml") for name in names}


def differences(old, new, path, tolerance):
    """Where `new` fails to hold `old`. A mapping may have gained keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from differences(value, new[key], f"{path}.{key}", tolerance)
            else:
                yield f"{path}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new)):
            yield from differences(*pair, f"{path}[{index}]", tolerance)
    elif new != (pytest.approx(old, rel=1e-6, abs=tolerance, nan_ok=True) if type(old) is float else old):
        yield f"{path} was {old!r}, and is {new!r}"


@pytest.fixture
def as_released():
    """Check a value against the one that the release gave under that name."""

    def check(name, value, tolerance=1e-9):
        file = DATA / f"answers/{name}.json"
        text = json.dumps(value, default=lambda array: np.asarray(array).tolist())
        if os.environ.get("RECORD_RELEASE"):
            entries = (f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in json.loads(text).items())
            file.write_text("{\n" + ",\n".join(entries) + "\n}\n")
        changes = list(differences(json.loads(file.read_text()), json.loads(text), name, tolerance))
        assert not changes, "\n".join(changes[:40])

    return check
