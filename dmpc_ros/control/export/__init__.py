"""The controller as C99."""

from dmpc_ros.control.export.writer import export_c

__all__ = ["export_c"]
