"""From a bag with some motion to a problem file: `identify(path)`."""

from dmpc_ros.analysis.identification.estimates import Identified, identify

__all__ = ["Identified", "identify"]
