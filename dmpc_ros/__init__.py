"""Provably safe attitude control by ISS infinitesimal-horizon MPC."""

from importlib import import_module
from pkgutil import extend_path
from typing import Any

# A source checkout finds the generated dmpc_ros.msg in the installed copy.
__path__ = extend_path(__path__, __name__)
__version__ = "0.1.0"

# Loaded on first use, so that a controller never pays for importing CVXPY.
_HOMES = {
    "Aim": "control",
    "AttitudeController": "control",
    "Certificate": "certificate",
    "Command": "control",
    "Controller": "control",
    "InputError": "errors",
    "Problem": "problem",
    "SynthesisError": "errors",
    "custom_problem": "problem",
    "load_certificate": "certificate",
    "load_problem": "problem",
    "synthesize": "synthesis",
    "verify": "certificate",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *_HOMES])
