"""Bags, metrics, plots and the report: `analyze(load_run(path))`."""

from importlib import import_module
from typing import Any

# Loaded on first use, so that the recorder starts without importing the rest.
_HOMES = {
    "Analysis": "result",
    "Run": "run",
    "analyze": "result",
    "load_run": "run",
    "write_csv": "export",
    "write_report": "report",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
