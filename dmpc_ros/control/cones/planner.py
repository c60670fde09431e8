"""Finds a quick way round the cones. It only proposes: the gate checks every move."""

from typing import NamedTuple

import numpy as np

from dmpc_ros.control.cones.scene import Scene, turned, turns_between
from dmpc_ros.control.cones.search import CROWDED, Roadmap, Work, fine_grid, flood
from dmpc_ros.control.pointing.reference import Pace
from dmpc_ros.problem import Problem
from dmpc_ros.rotation import Array

ROLLS = np.radians(np.arange(0, 360, 2))  # tried about an Aim's axis
SHORT = np.radians(10)  # a clear turn of less than this is flown as it is
PASSES = (  # of the shortening: the longest leg, and how far a waypoint may move in each round
    (np.radians(60), np.radians(np.geomspace(20, 3, 12))),
    (np.radians(30), np.radians(np.geomspace(5, 0.5, 10))),
)
SMOOTHNESS = 0.05  # the weight of a route's length beside its time; it keeps idle axes from wandering
CORNER = 0.5  # the share of the time taken to change the rate at a corner that counts as lost
TRIALS = 8  # places tried for each waypoint in a round
STRAIGHT = np.radians(2)  # a waypoint at which the way bends by less is dropped


class Route(NamedTuple):
    """Attitudes joined by shortest turns, the start first."""

    points: Array
    escapes: bool  # whether the first turn leads away from a cone that is too near
    complete: bool  # whether it ends on the target; if not, it ends where the spacecraft can wait


class Planner:
    """Looks for the route that takes the least time at the pace's rates."""

    def __init__(self, pace: Pace, problem: Problem) -> None:
        self._rates, self._planar = pace.rate[:, None], problem.planar_axis is not None
        self._accelerations = pace.acceleration.reshape(3, 1, 1, 1)
        self._curved = []  # the l and Q of each further limit: l . rate <= 1, or rate' Q rate <= 1
        for barrier, level in pace.curved:
            slopes = barrier.gradient(np.eye(4, 6, -1))[:, :3] / (1 + level)
            self._curved.append((slopes[0], (slopes[1:] - slopes[0]) / 2))
        self._axes = problem.free_mask
        self._roadmap = Roadmap(self._cost, problem.planar_axis)
        rng = np.random.default_rng(0)
        self._nudges = rng.normal(size=(64, 64, TRIALS, 3)) / np.sqrt(3) * self._axes
        self._nudges[:, :, 0] = 0  # staying is always among the trials
        self._nudges[:, :, TRIALS // 2 :] = self._nudges[:, :1, TRIALS // 2 :]  # waypoints can move together
        self._rays = _unit(rng.normal(size=(128, 3)) * self._axes)
        fine_grid()  # built now, and not in flight

    def goals(self, target: Array, roll_axis: Array | None) -> Array:
        """Return the attitudes that meet a target, whose roll about one body axis may be free."""
        if roll_axis is None or self._planar:
            return target[None]
        return turned(target, ROLLS[:, None] * roll_axis)

    def route(
        self, scene: Scene, least: Array, wanted: Array, start: Array, goals: Array, roll_axis: Array | None
    ) -> Work[Route]:
        """Plan to one of the goals, with `least` room at every cone, and the `wanted` room where cheap."""
        tight, roomy = scene.widened(least), scene.widened(wanted)
        before = np.empty((0, 4))
        if tight.room(start).min() <= 0:
            way_out = yield from self._escape(scene, scene.widened(1.5 * least), start)
            if way_out is None:
                return Route(start[None], escapes=False, complete=False)
            before, start = start[None], way_out
        points = (yield from self._join(tight, roomy, start, goals, roll_axis)) if len(goals) else None
        way = start[None] if points is None else points
        return Route(np.vstack([before, way]), escapes=len(before) > 0, complete=points is not None)

    def _cost(self, turns: Array) -> Array:
        """Return the time that rotation vectors take at the full rate, and a little for their length."""
        flat = np.ascontiguousarray(turns.reshape(-1, 3).T)
        time = np.max(np.abs(flat) / self._rates, axis=0)
        for linear, square in self._curved:
            time = np.maximum(time, linear @ flat + np.sqrt(np.abs(np.sum(square @ flat * flat, axis=0))))
        time += SMOOTHNESS / self._rates.mean() * np.sqrt(np.sum(flat * flat, axis=0))
        return time.reshape(turns.shape[:-1])

    def _join(
        self, tight: Scene, roomy: Scene, start: Array, goals: Array, roll_axis: Array | None
    ) -> Work[Array | None]:
        spacious = roomy.room(goals).min(axis=1) > 0
        liked = goals[spacious] if spacious.any() else goals
        turns = turns_between(start, liked)
        costs = np.where(tight.passes(start, liked).all(axis=0), self._cost(turns), np.inf)
        best = np.argmin(costs)
        points: Array | None = np.array([start, liked[best]])
        yield 0.3
        if np.isfinite(costs[best]) and np.linalg.norm(turns[best]) < SHORT:
            return points
        if costs[best] > self._cost(turns).min():
            some = np.vstack([liked[best], liked[:: len(liked) // 11 + 1]])
            points = yield from self._roadmap.search(tight, roomy, start, some)
        if points is None and not self._planar:  # on a circle the roadmap misses nothing
            points = yield from flood(tight, start, goals)
            if points is not None:
                points = yield from shortcuts(tight, points)
        if points is None or self._planar:
            return points
        for longest, sizes in PASSES:
            points = _divided(points, longest)
            for size, nudges in zip(sizes, self._nudges[len(points) % 32 :]):
                trials = size * np.resize(nudges, (len(points), TRIALS, 3))
                trials[0] = 0
                trials[-1] = 0 if roll_axis is None else np.outer(trials[-1] @ roll_axis, roll_axis)
                points = self._best(tight, roomy, turned(points[:, None], trials))
                yield 0.4 + 0.005 * len(points) * (4 + len(tight))
        return _straightened(roomy, points)

    def _best(self, tight: Scene, roomy: Scene, trials: Array) -> Array:
        """Choose one of the trials for each waypoint, so that the chain is clear and the cheapest."""
        starts, ends = trials[:-1], trials[1:]
        turns = turns_between(starts[:, :, None], ends[:, None])
        efforts = turns.transpose(3, 0, 1, 2).copy() / self._accelerations  # s^2, on each axis
        sizes = np.abs(efforts).max(axis=0)
        # A short way never reaches the full rate.
        costs = np.maximum(self._cost(turns), sizes / np.sqrt(sizes[:, 0, 0].sum() + 1e-12)) + 1e-12
        speeds = efforts / costs  # as the seconds that it takes to reach them
        changes = np.abs(speeds[:, :-1, :, :, None] - speeds[:, 1:, None]).max(axis=0)
        ramps = sizes / costs / 2
        costs[~roomy.passes_between(starts, ends)] *= CROWDED
        costs[~tight.passes_between(starts, ends)] = np.inf
        totals, parents = costs[0] + ramps[0], []  # the least to the end of each trial leg
        for leg, change in zip(costs[1:], CORNER * changes):
            sums = totals[:, :, None] + change
            parents.append(sums.argmin(axis=0))
            totals = sums.min(axis=0) + leg
        chosen = list(divmod(int(np.argmin(totals + ramps[-1])), TRIALS))
        for parent in reversed(parents):
            chosen.insert(0, parent[chosen[0], chosen[1]])
        return trials[np.arange(len(trials)), chosen]

    def _escape(self, scene: Scene, beyond: Scene, start: Array) -> Work[Array | None]:
        """Return the nearest attitude that is clear of `beyond`, by a turn that enters no further cone."""
        outside = scene[scene.room(start) > 0]
        slopes = beyond.room(turned(start, 1e-4 * np.eye(3))) - beyond.room(start)
        rays = np.vstack([_unit(slopes.T * self._axes + 1e-15 * self._axes), self._rays])
        angles, best = np.geomspace(1e-3, 3.14, 96), None
        for spread in (0.3, 0.1, 0.03, 0.0):
            reach = np.full(len(rays), np.inf)
            for first in range(0, len(rays), 32):
                ends = turned(start, rays[first : first + 32, None] * angles[:, None])
                free = beyond.room(ends).min(axis=-1) > 0
                exits = free.argmax(axis=1)
                fair = outside.passes(start, ends[np.arange(len(ends)), exits]).all(axis=0)
                reach[first : first + 32] = np.where(free.any(axis=1) & fair, angles[exits], np.inf)
                yield 0.4 + 0.04 * len(scene)
            if np.isinf(reach.min()):
                break
            ray, angles = rays[reach.argmin()], reach.min() * np.linspace(0.8, 1, 64)
            rays, best = np.vstack([ray, _unit(ray + spread * self._rays[:31])]), ray * reach.min()
        return None if best is None else turned(start, best)


def shortcuts(scene: Scene, points: Array) -> Work[Array]:
    """Go from each kept point straight to the last one that it sees."""
    kept = [0]
    while kept[-1] < len(points) - 1:
        seen = scene.passes(points[kept[-1]], points[kept[-1] + 1 :]).all(axis=0)
        kept.append(kept[-1] + 1 + int(np.flatnonzero(seen).max(initial=0)))
        yield 0.15
    return points[kept]


def _divided(points: Array, longest: float) -> Array:
    """Cut the legs into equal parts that are no longer than this, and into two at least."""
    parts = []
    for point, turn in zip(points, turns_between(points[:-1], points[1:])):
        count = max(int(np.linalg.norm(turn) / longest) + 1, 2 if len(points) == 2 else 1)
        parts.append(turned(point, np.arange(count)[:, None] / count * turn))
    return np.vstack([*parts, points[-1]])


def _straightened(scene: Scene, points: Array) -> Array:
    kept = [points[0]]
    for point, after in zip(points[1:-1], points[2:]):
        into, onward = turns_between(np.array([kept[-1], point]), np.array([point, after]))
        shortest = min(np.linalg.norm(into), np.linalg.norm(onward))
        bends = shortest > STRAIGHT and _unit(into) @ _unit(onward) < np.cos(STRAIGHT)
        if bends or np.linalg.norm(into + onward) > 2 or not scene.passes(kept[-1], after).all():
            kept.append(point)
    return np.array([*kept, points[-1]])


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
