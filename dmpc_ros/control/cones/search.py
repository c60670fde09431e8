"""Searches for a chain of clear turns: a fast one on a coarse roadmap, and a thorough one on a fine grid.

Each is a generator that yields the work it has done, in nominal milliseconds, so that it can be spread over
control periods. It returns the attitudes from the start to one of the goals, or None.
"""

from collections.abc import Callable, Generator
from functools import cache
from typing import TypeVar

import numpy as np

from dmpc_ros.control.cones.scene import Scene, depth, outer, turns_between
from dmpc_ros.rotation import Array

Result = TypeVar("Result")
Work = Generator[float, None, Result]

SHAPE = (34, 96, 48)  # of the fine grid: every attitude is within 4.6 deg of its cell's centre
LINK = np.radians(42)  # the longest link of the roadmap
CROWDED = 1.15  # a turn costs this much more if it passes a cone with less than the wanted room
CHUNK = 8192  # cells of the fine grid in one piece of work


def finished(work: Work[Result]) -> Result:
    """Do all of some work now."""
    while True:
        try:
            next(work)
        except StopIteration as stop:
            return stop.value


def _centres(shape: tuple[int, int, int], cells: np.ndarray) -> Array:
    """Return the centres of cells in Hopf coordinates, in which the attitudes are a box with glued sides."""
    i, j, k = np.unravel_index(cells, shape)
    tilt, first, second = (
        (i + 0.5) * np.pi / 2 / shape[0],
        (j + 0.5) * 2 * np.pi / shape[1],
        (k + 0.5) * np.pi / shape[2],
    )
    c, s = np.cos(tilt), np.sin(tilt)
    return np.stack([c * np.cos(first), c * np.sin(first), s * np.cos(second), s * np.sin(second)], axis=-1)


def cells_of(attitudes: Array) -> np.ndarray:
    """Return the cells of the fine grid that hold these attitudes."""
    x, y, z, w = (attitudes * np.copysign(1, attitudes[:, 3:])).T
    shares = np.arctan2(np.hypot(z, w), np.hypot(x, y)) * 2, np.arctan2(y, x) / 2 % np.pi, np.arctan2(w, z)
    index = tuple((share / np.pi * size).astype(int) for share, size in zip(shares, SHAPE))
    return np.ravel_multi_index(index, SHAPE, mode="clip")


@cache
def fine_grid() -> tuple[Array, np.ndarray]:
    """Return each cell's centre, and the six cells that share a face with it."""
    cells = np.arange(np.prod(SHAPE), dtype=np.int32).reshape(SHAPE)
    opposite = np.roll(cells, SHAPE[1] // 2, axis=1)  # past the end of the last coordinate, q meets -q
    beside = (
        np.concatenate([cells[:1], cells[:-1]]),
        np.concatenate([cells[1:], cells[-1:]]),
        np.roll(cells, 1, axis=1),
        np.roll(cells, -1, axis=1),
        np.concatenate([opposite[..., -1:], cells[..., :-1]], axis=2),
        np.concatenate([cells[..., 1:], opposite[..., :1]], axis=2),
    )
    return _centres(SHAPE, cells.ravel()), np.stack(beside, axis=-1).reshape(-1, 6)


class Roadmap:
    """Attitudes spread over all that the vehicle can take, with links between near ones."""

    def __init__(self, cost: Callable[[Array], Array], planar_axis: int | None) -> None:
        import scipy.sparse.csgraph  # slow, so only where there are cones, and before the flight

        self._sparse = scipy.sparse
        if planar_axis is None:
            self.nodes = _centres((6, 18, 9), np.arange(6 * 18 * 9))
        else:
            self.nodes = np.zeros((36, 4))
            half = np.arange(36) * np.pi / 36
            self.nodes[:, planar_axis], self.nodes[:, 3] = np.sin(half), np.cos(half)
        cosines = self.nodes @ self.nodes.T
        self._tails, self._heads = np.nonzero(np.triu(np.abs(cosines) > np.cos(LINK / 2), 1))
        tails, heads = self.nodes[self._tails], self.nodes[self._heads]
        self._products = outer(tails, heads) * np.sign(cosines[self._tails, self._heads])[:, None]
        self._squares = outer(self.nodes, self.nodes)
        self._cost, self._costs = cost, cost(turns_between(tails, heads))

    def search(self, scene: Scene, wanted: Scene, start: Array, goals: Array) -> Work[Array | None]:
        """Find the cheapest chain. The start and the goals are linked to every node that they see."""
        free = np.ones((2, len(self._tails)), dtype=bool)
        for links, cones in zip(free, (scene, wanted)):
            depths = depth(cones.values(self._squares))
            for row, form in zip(depths, cones.shifted):
                links &= self._products @ form.ravel() < row[self._tails] * row[self._heads]
                yield 0.15
        ends, n = np.vstack([start, goals]), len(self.nodes)
        nodes = np.vstack([self.nodes, ends])
        usable = np.flatnonzero(np.all(scene.room(nodes) > 0, axis=1))
        tails, heads = [self._tails[free[0]]], [self._heads[free[0]]]
        costs = [(self._costs * np.where(free[1], 1, CROWDED))[free[0]]]
        for first in range(0, len(ends), 4):
            some = ends[first : first + 4]
            i, j = np.nonzero(scene.passes_between(some, nodes[usable]))
            tails.append(n + first + i)
            heads.append(usable[j])
            costs.append(self._cost(turns_between(some[i], nodes[usable[j]])) + 1e-12)
            yield 0.3 + 0.05 * len(scene)
        entries = np.concatenate(costs), (np.concatenate(tails), np.concatenate(heads))
        graph = self._sparse.csr_array(entries, shape=(len(nodes), len(nodes)))
        distances, parents = self._sparse.csgraph.dijkstra(
            graph, directed=False, indices=n, return_predecessors=True
        )
        yield 1.5
        last = n + 1 + int(np.argmin(distances[n + 1 :]))
        return nodes[_chain(parents, last)] if np.isfinite(distances[last]) else None


def flood(scene: Scene, start: Array, goals: Array) -> Work[Array | None]:
    """Spread over the fine grid from the start. This finds every way that has 4.6 deg of room.

    Where such a way passes from one cell to the next, both centres are within 4.6 deg of it, and so is the
    turn between them.
    """
    centres, beside = fine_grid()
    free, near = np.empty((2, len(centres)), dtype=bool)
    close = scene.widened(2 * np.pi / SHAPE[2])  # no link is longer than this
    for first in range(0, len(centres), CHUNK):
        some = slice(first, first + CHUNK)
        squares = outer(centres[some], centres[some])
        free[some] = np.all(scene.values(squares) < 0, axis=0)
        near[some] = np.any(close.values(squares) >= 0, axis=0)
        yield 0.6 + 0.03 * len(scene)
    front, _ = _cells_in_sight(scene, start[None])
    finish = np.full(len(centres), -1)
    for first in range(0, len(goals), 30):
        cells, owners = _cells_in_sight(scene, goals[first : first + 30])
        finish[cells] = first + owners
        yield 0.8
    parents = np.full(len(centres), -1)
    free[front] = False
    while len(front) and finish[front].max() < 0:
        tails, side = np.nonzero(free[beside[front]])
        tails = front[tails]
        heads = beside[tails, side]
        clear = ~(near[tails] & near[heads])
        doubtful = np.flatnonzero(~clear)
        clear[doubtful] = scene.passes(centres[tails[doubtful]], centres[heads[doubtful]]).all(axis=0)
        tails, heads = tails[clear], heads[clear]
        parents[heads], free[heads] = tails, False
        yield 0.15 + 1e-4 * len(front) + 3e-4 * len(doubtful)
        front = heads[parents[heads] == tails]
    if not len(front):
        return None
    last = front[np.argmax(finish[front])]
    return np.vstack([start, centres[_chain(parents, last)], goals[finish[last]]])


def _cells_in_sight(scene: Scene, attitudes: Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells round these attitudes to which the turn is clear, and which attitude sees each."""
    centres, beside = fine_grid()
    own = cells_of(attitudes)
    cells = np.hstack([beside[own], beside[beside[own]].reshape(len(own), -1)])
    owners = np.repeat(np.arange(len(own)), cells.shape[1])
    seen = scene.passes(attitudes[owners], centres[cells.ravel()]).all(axis=0)
    found, first = np.unique(cells.ravel()[seen], return_index=True)
    return found, owners[seen][first]


def _chain(parents: np.ndarray, last: int) -> list[int]:
    chain = [last]
    while parents[chain[-1]] >= 0:
        chain.append(parents[chain[-1]])
    return chain[::-1]
