"""From a recorded run to a verdict and to estimates: `analyze(load_run(path))`."""

from importlib import import_module
from typing import Any

# Loaded on first use, since the report is a layer above this one.
_HOMES = {
    "Analysis": "analysis.result",
    "Run": "analysis.run",
    "analyze": "analysis.result",
    "load_run": "analysis.run",
    "write_csv": "analysis.export",
    "write_report": "report.page",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"dmpc_ros.{_HOMES[name]}"), name)
