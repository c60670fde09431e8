"""Cones, and the paths of the body axes that they bind, on the sphere of the world's directions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.problem import Problem
from dmpc_ros.problem.vehicle.cones import Cone
from dmpc_ros.report.charts import LIMIT_COLOR, Chart, Line, Panel, Style, peak_rows

ALLOWED_COLOR = "#1b7a3d"
RULES = {LIMIT_COLOR: "keep out", ALLOWED_COLOR: "keep in"}
_GRID_COLOR = "#8a93a5"
_TURN = np.linspace(0, 2 * np.pi, 181)
_PATH_POINTS = 1500


class Track(NamedTuple):
    """One run, as the sphere needs it."""

    attitude: np.ndarray  # (N, 4)
    directions: np.ndarray  # (N, c, 3)
    clearance: np.ndarray  # (N, c)

    def thinned(self) -> Track:
        """Keep the shape of the path, its holes, and each closest approach."""
        rows = np.union1d(path_rows(self.attitude, _PATH_POINTS), peak_rows(self.clearance, _PATH_POINTS))
        return Track(*(column[rows] for column in self))


def path_rows(attitude: np.ndarray, count: int) -> np.ndarray:
    """At most `count` rows that lie evenly along the turn, and the rows on each side of a hole."""
    known = np.isfinite(attitude).all(axis=1)
    overlap = np.abs(np.sum(attitude[1:] * attitude[:-1], axis=1))
    turned = np.r_[0, np.cumsum(np.nan_to_num(np.arccos(np.minimum(overlap, 1))))]
    edges = np.flatnonzero(known[1:] != known[:-1])[:count]
    along = np.searchsorted(turned, np.linspace(0, turned[-1], count))
    return np.unique(np.r_[along, edges, edges + 1, len(attitude) - 1])


def bound_axes(problem: Problem) -> list[tuple[np.ndarray, list[int]]]:
    """Each body axis that has a cone, with the numbers of its cones."""
    groups: dict[tuple[float, ...], list[int]] = {}
    for index, cone in enumerate(problem.cones):
        groups.setdefault(tuple(np.round(cone.axis, 9)), []).append(index)
    return [(problem.cones[members[0]].axis, members) for members in groups.values()]


def axis_name(axis: np.ndarray) -> str:
    largest = int(np.argmax(np.abs(axis)))
    if abs(axis[largest]) > 1 - 1e-9:
        return "-" * int(axis[largest] < 0) + "xyz"[largest]
    return f"({', '.join(f'{round(value, 2) + 0.0:g}' for value in axis)})"


def as_cap(cone: Cone) -> tuple[int, float, str]:
    """The cone as a cap of at most a hemisphere: the sign of its centre, its half-angle and its colour."""
    wide = cone.angle > np.pi / 2
    color = LIMIT_COLOR if cone.keep_out != wide else ALLOWED_COLOR
    return (-1, np.pi - cone.angle, color) if wide else (1, cone.angle, color)


def viewpoint(*groups: np.ndarray) -> np.ndarray:
    """The rows right, up and toward the eye, for a view that shows most of each group of points. z is up."""
    longitude, latitude = (np.radians(grid).ravel() for grid in np.mgrid[5:360:10, -65:70:10])
    eyes = (
        np.column_stack([np.cos(longitude), np.sin(longitude), np.tan(latitude)]) * np.cos(latitude)[:, None]
    )
    hidden = np.zeros(len(eyes))
    for points in (group[np.isfinite(group).all(axis=1)] for group in groups):
        hidden += np.exp(-3 * eyes @ points.T).sum(axis=1) / max(len(points), 1)
    eye = eyes[np.argmin(hidden)]
    right = np.cross([0, 0, 1], eye) / np.hypot(*eye[:2])
    return np.array([right, np.cross(eye, right), eye])


def sphere_chart(problem: Problem, tracks: Sequence[Track]) -> Chart:
    """A globe for each bound axis. A cone that moves is drawn where it was at its closest approach."""
    directions = np.concatenate([track.directions for track in tracks])
    closest = np.nan_to_num(np.concatenate([track.clearance for track in tracks]), nan=np.inf).argmin(axis=0)
    panels = []
    for axis, members in bound_axes(problem):
        paths = [rotation.rotate(track.attitude, axis) for track in tracks]
        centres = directions[closest[members], members]
        seen = [rotation.rotate(track.attitude[path_rows(track.attitude, 20)], axis) for track in tracks]
        view = viewpoint(np.vstack(seen), centres)
        panel = Panel("", list(_globe(view)), x_label=f"body axis {axis_name(axis)}", picture=True)
        panel.texts += [
            (1.09 * tip[0], 1.09 * tip[1], name) for name, tip in zip("XYZ", view.T) if tip[2] >= 0
        ]
        for index, centre in zip(members, centres @ view.T, strict=True):
            _add_cone(panel, problem.cones[index], centre)
        for number, path in enumerate(path @ view.T for path in paths):
            panel.lines += _both_sides(path, "path" * (len(paths) == 1), number)
            ends = path[np.isfinite(path[:, 0])]
            panel.lines += [
                _flat(ends[:1], "start", "points", 1),
                _flat(ends[-1:], "end", "points", 5),
            ]
        panels.append(panel)
    return Chart("Cones and paths on the sphere; the far side is faint", panels, side_by_side=True)


def _globe(view: np.ndarray) -> Iterator[Line]:
    yield Line(np.cos(_TURN), np.sin(_TURN), color=_GRID_COLOR)
    parallels = [_circle(view[:, 2], angle) for angle in np.radians(np.arange(30, 180, 30))]
    meridians = [
        _circle(view @ [np.cos(a), np.sin(a), 0], np.pi / 2) for a in np.radians(np.arange(0, 180, 30))
    ]
    points = np.vstack([np.vstack([circle, np.full(3, np.nan)]) for circle in parallels + meridians])
    yield _flat(_near(points), "", "faint", _GRID_COLOR)


def _add_cone(panel: Panel, cone: Cone, direction: np.ndarray) -> None:
    sign, angle, color = as_cap(cone)
    centre = sign * direction
    panel.lines += [
        _flat(_near_part(centre, angle), RULES[color], "area", color),
        *_both_sides(_circle(centre, angle), "", color),
    ]
    panel.texts.append((centre[0], centre[1], cone.name + " (far side)" * int(centre[2] < 0)))


def _both_sides(points: np.ndarray, label: str, color: int | str) -> list[Line]:
    return [_flat(points, "", "faint", color), _flat(_near(points), label, "solid", color)]


def _near(points: np.ndarray) -> np.ndarray:
    return np.where(points[:, 2:] >= 0, points, np.nan)


def _flat(points: np.ndarray, label: str, style: Style, color: int | str) -> Line:
    return Line(points[:, 0], points[:, 1], label, style, color)


def _circle(centre: np.ndarray, angle: float) -> np.ndarray:
    first, second = np.linalg.svd(centre[None])[2][1:]
    return np.cos(angle) * centre + np.sin(angle) * (
        np.outer(np.cos(_TURN), first) + np.outer(np.sin(_TURN), second)
    )


def _near_part(centre: np.ndarray, angle: float) -> np.ndarray:
    """The outline x, y of what is seen of a cap, slice by slice, each parallel to its centre and the eye."""
    across = np.sin(angle) * np.cos(_TURN[: len(_TURN) // 2 + 1])
    radius = np.sqrt(np.maximum(1 - across**2, 1e-18))
    middle, half = np.arcsin(np.clip(centre[2], -1, 1)), np.arccos(np.minimum(np.cos(angle) / radius, 1))
    seen = middle + half > 0
    outer, inner = (radius * np.cos(np.maximum(middle + side * half, 0)) for side in (-1, 1))
    outline = np.r_[(outer + 1j * across)[seen], (inner + 1j * across)[seen][::-1]]
    outline *= np.exp(1j * np.arctan2(centre[1], centre[0]))
    return np.column_stack([outline.real, outline.imag])
