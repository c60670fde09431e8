"""What the controller has been asked for: a target, moving or not, or to hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros import rotation
from dmpc_ros.control.pointing.aim import Aim
from dmpc_ros.control.pointing.arguments import Vector

AT_REST: Vector = (0.0, 0.0, 0.0)
OTHER_CLOCK = 60.0  # s: a moving target's stamp that is this far off when it arrives is not used


@dataclass
class Goal:
    """A target of None is a hold. One with a rate keeps turning at it, from its stamp on."""

    target: Sequence[float] | Aim | None
    rate: Vector = AT_REST  # rad/s, world frame
    frame: str = ""
    stamp: float | None = None
    _origin: float | None = None

    def at(self, now: float) -> ArrayLike | Aim | None:
        """Return the target as it is `now`."""
        if self.target is None or self.rate == AT_REST:
            return self.target
        if self._origin is None:
            self._origin = self.stamp if self.stamp and abs(now - self.stamp) <= OTHER_CLOCK else now
        speed = math.hypot(*self.rate)
        half = speed * (now - self._origin) / 2
        turn = np.append(np.multiply(self.rate, math.sin(half) / speed), math.cos(half))
        if isinstance(self.target, Aim):
            return Aim(self.target.axis, rotation.rotate(turn, self.target.direction))
        return rotation.multiply(turn, self.target)


def frame_defect(frame: str, world: str, bodies: Sequence[str]) -> str:
    """Say why a vector in `frame` is not one in the state's world frame. An empty name is not known."""
    frame, world, *bodies = (name.strip().lstrip("/") for name in (frame, world, *bodies))
    if frame and frame in bodies:
        return f"its frame, {frame!r}, is the body's; give it in the world frame"
    if frame and world not in ("", frame, *bodies):
        return f"its frame, {frame!r}, is not the state's world frame, {world!r}"
    return ""
