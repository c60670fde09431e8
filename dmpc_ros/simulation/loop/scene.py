"""What a spacecraft is asked to do, and where its cones lie, at each instant of a run."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros import rotation
from dmpc_ros.control import Aim
from dmpc_ros.control.pointing.arguments import IDENTITY
from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem
from dmpc_ros.simulation.seeds import Stream, generator


@dataclass(frozen=True, eq=False)
class Leg:
    """A quaternion or a direction that holds from `time` on, and turns at `rate` if there is one."""

    time: float
    value: np.ndarray
    rate: np.ndarray | None = None
    aim: Aim | None = None  # the Aim whose direction `value` is

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return a row for each time."""
        if self.rate is None:
            return np.broadcast_to(self.value, (len(times), len(self.value)))
        speed = np.linalg.norm(self.rate)
        half = (times[:, None] - self.time) * speed / 2
        turn = np.hstack([np.sin(half) * self.rate / speed, np.cos(half)])
        return (rotation.multiply if len(self.value) == 4 else rotation.rotate)(turn, self.value)

    def goals(self, values: np.ndarray, attitudes: np.ndarray) -> np.ndarray:
        """Return the attitudes that `values` ask for. For an Aim, that is the nearest to each attitude."""
        if self.aim is None:
            return values
        axis = np.array(self.aim.axis)
        now = rotation.rotate(attitudes, axis)
        turn = np.hstack([np.cross(now, values), 1 + np.sum(now * values, axis=1, keepdims=True)])
        opposite = turn[:, 3] < 1e-15  # half a turn about any axis across
        turn[opposite, :3] = rotation.rotate(attitudes[opposite], np.linalg.svd(axis[None])[2][1])
        return rotation.multiply(turn / np.linalg.norm(turn, axis=1, keepdims=True), attitudes)


def target_legs(targets: Sequence[tuple[Any, ...]]) -> list[Leg]:
    """Read `Scenario.targets`, in order of time."""
    legs = [Leg(0.0, np.array(IDENTITY))]
    for entry in targets:
        if len(entry) not in (2, 3):
            raise InputError(f"each of targets must be (time, target) or (time, target, rate), not {entry}")
        time, target, *rate = entry
        if isinstance(target, Aim):
            legs.append(Leg(_time(time), np.array(target.direction), _rate(*rate), target))
        else:
            legs.append(Leg(_time(time), _unit("a target", target, 4), _rate(*rate)))
    return sorted(legs, key=lambda leg: leg.time)


def direction_legs(
    problem: Problem, changes: Sequence[tuple[Any, ...]], errors: str, seed: int, attitude: np.ndarray
) -> list[list[Leg]]:
    """Return the legs of each cone's direction. With errors, it first drifts as its problem allows.

    A hostile drift is at full speed, straight at the cone's axis as it lies in the first `attitude`.
    """
    legs: dict[str, list[Leg]] = {}
    for number, cone in enumerate(problem.cones):
        direction, rate = np.array(cone.direction), None
        if cone.drift and errors != "none":
            rng = generator(seed, Stream.DRIFT, number)
            toward, speed = rng.normal(size=3), cone.drift * rng.random()
            if errors == "hostile":
                toward = (1 if cone.keep_out else -1) * rotation.rotate(attitude, cone.axis) + 1e-9 * toward
                speed = cone.drift * (1 - 1e-6)
            rate = speed * _unit("the drift", np.cross(direction, toward), 3)
        legs[cone.name] = [Leg(0.0, direction, rate)]
    for entry in changes:
        if len(entry) not in (3, 4):
            raise InputError(f"each of directions must be (time, name, vector), then any rate, not {entry}")
        time, name, vector, *turning = entry
        if name not in legs:
            raise InputError(f"there is no cone named {name!r}; this problem has {', '.join(legs) or 'none'}")
        legs[name].append(Leg(_time(time), _unit(f"the direction of {name}", vector, 3), _rate(*turning)))
    return [sorted(own, key=lambda leg: leg.time) for own in legs.values()]


class Targets:
    """The target at each row of a run. `by_sample` has the pointing law's inputs that say the same."""

    def __init__(self, targets: Sequence[tuple[Any, ...]], times: np.ndarray, substeps: int) -> None:
        self._substeps = substeps
        self._legs = [
            (leg, rows, leg.at(times[rows])) for leg, rows in _spans(target_legs(targets), times, substeps)
        ]
        self._firsts = [rows.start for _, rows, _ in self._legs]
        self.last_begins = self._firsts[-1]

    def at(self, sample: int) -> tuple[Leg, np.ndarray, int]:
        """Return the leg and its value, and the next sample at which they may differ."""
        row = sample * self._substeps
        leg, rows, values = self._legs[bisect_right(self._firsts, row) - 1]
        return (
            leg,
            values[row - rows.start],
            -(-rows.stop // self._substeps) if leg.rate is None else sample + 1,
        )

    def goals(self, attitudes: np.ndarray) -> np.ndarray:
        """Return the attitude that is asked for at each of the first rows, given the true ones."""
        goals = np.empty_like(attitudes)
        for leg, rows, values in self._legs:
            goals[rows] = leg.goals(values[: len(goals[rows])], attitudes[rows])
        return goals

    def last_goals(self, rows: np.ndarray, attitudes: np.ndarray) -> np.ndarray:
        """The same for any rows of the last leg."""
        leg, _, values = self._legs[-1]
        return leg.goals(values[rows - self.last_begins], attitudes)

    @cached_property
    def by_sample(self) -> dict[str, np.ndarray]:
        tables: dict[str, np.ndarray] = {}
        for leg, rows, values in self._legs:
            given: dict[str, Any]
            given = {"aim_axis": leg.aim.axis, "aim_direction": values} if leg.aim else {"target": values}
            for name, value in (given if leg.rate is None else given | {"target_rate": leg.rate}).items():
                empty = np.zeros((self._legs[-1][1].stop, np.shape(value)[-1]))
                tables.setdefault(name, empty)[rows] = value
        return {name: values[:: self._substeps] for name, values in tables.items()}


class Sky:
    """The direction of each cone at each row of a run."""

    def __init__(self, problem: Problem, legs: list[list[Leg]], times: np.ndarray, substeps: int) -> None:
        self._names, self._substeps = [cone.name for cone in problem.cones], substeps
        self.directions = np.empty((len(times), len(legs), 3))
        for number, own in enumerate(legs):
            for leg, rows in _spans(own, times, substeps):
                self.directions[rows, number] = leg.at(times[rows])
        moved = np.diff(self.directions[::substeps], axis=0, prepend=np.nan).any(axis=2)
        drifting = np.array([cone.drift > 0 for cone in problem.cones])  # their margins grow unless renewed
        self._due = np.asarray(moved | drifting)
        self._any_due = np.asarray(self._due.any(axis=1))

    def news(self, sample: int) -> list[tuple[int, str, np.ndarray]]:
        """Return the number, name and direction of each cone that the controller must now hear of."""
        due = np.flatnonzero(self._due[sample]).tolist() if self._any_due[sample] else []
        return [(i, self._names[i], self.directions[sample * self._substeps, i].copy()) for i in due]


def _spans(legs: list[Leg], times: np.ndarray, substeps: int) -> list[tuple[Leg, slice]]:
    """Return the rows for which each leg holds. A leg begins at a sample, and some may never begin."""
    rows = len(times)
    firsts = [min(math.ceil((leg.time / times[1] - 0.5) / substeps) * substeps, rows) for leg in legs]
    return [(leg, slice(a, b)) for leg, a, b in zip(legs, firsts, [*firsts[1:], rows], strict=True) if a < b]


def _time(time: Any) -> float:
    if not math.isfinite(time):
        raise InputError(f"the time of a target or a direction must be finite, not {time}")
    return max(float(time), 0.0)


def _rate(rate: ArrayLike | None = None) -> np.ndarray | None:
    vector = np.zeros(3) if rate is None else np.asarray(rate, dtype=float)
    if vector.shape != (3,) or not np.isfinite(vector).all():
        raise InputError(f"the rate of a target or a direction must be three finite numbers, not {rate!r}")
    return vector if vector.any() else None


def _unit(name: str, values: ArrayLike, size: int) -> np.ndarray:
    vector = np.asarray(values, dtype=float)
    if vector.shape != (size,) or not 0 < np.linalg.norm(vector) < np.inf:
        form = "a quaternion x, y, z, w" if size == 4 else "a vector x, y, z"
        raise InputError(f"{name} must be {form} that is finite and not zero, not {vector}")
    return vector / np.linalg.norm(vector)
