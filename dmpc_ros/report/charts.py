"""A chart as plain data, and its drawing as PNG or PDF. The report draws the same data in the browser."""

from __future__ import annotations

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from dmpc_ros.files import write_atomic

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with colour blindness can tell apart. Red is kept for limits.
COLORS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#555555", "#8c6d1f", "#6a51a3")
LIMIT_COLOR = "#c62828"
MAX_POINTS = 8000

Style = Literal["solid", "held", "dashed", "marked", "points", "limit", "faint", "area"]


def peak_rows(values: np.ndarray, count: int = MAX_POINTS) -> np.ndarray:
    """Choose at most `count` rows of `values` (N, k) that keep each column's peaks, and the two ends.

    The rows are cut into equal stretches, and each gives the lowest and the highest row of every column,
    and its first NaN, so that a hole in the data stays a hole in the line.
    """
    length, columns = values.shape
    if length <= count:
        return np.arange(length)
    missing = np.isnan(values)
    width = -(-length // max((count - 2) // (columns * (3 if missing.any() else 2)), 1))
    padded = np.pad(values, ((0, -length % width), (0, 0)), mode="edge").reshape(-1, width, columns)
    holes = np.isnan(padded)
    picks = [np.where(holes, np.inf, padded).argmin(1), np.where(holes, -np.inf, padded).argmax(1)]
    if missing.any():
        picks.append(holes.argmax(1))
    rows = np.hstack(picks) + width * np.arange(len(padded))[:, None]
    return np.union1d(np.minimum(rows, length - 1), [0, length - 1])


@dataclass
class Line:
    """One curve, thinned as it is made. "held" draws steps, "marked" adds dots, and "area" fills it."""

    x: np.ndarray
    y: np.ndarray
    label: str = ""
    style: Style = "solid"
    color: int | str = 0  # one of COLORS by its number, or any

    def __post_init__(self) -> None:
        points = np.column_stack([self.x, self.y]).astype(float)
        points[~np.isfinite(points)] = np.nan
        is_time_series = bool(np.all(np.diff(points[:, 0]) >= 0))
        self.x, self.y = points[peak_rows(points[:, 1:] if is_time_series else points)].T

    @property
    def css_color(self) -> str:
        if isinstance(self.color, str):
            return self.color
        return LIMIT_COLOR if self.style == "limit" else COLORS[self.color % len(COLORS)]

    @property
    def opacity(self) -> float:
        return {"faint": 0.3, "area": 0.2}.get(self.style, 1.0)


@dataclass
class Panel:
    """One pair of axes. `limits` are the heights of horizontal lines, which `limit_label` names."""

    y_label: str
    lines: list[Line] = field(default_factory=list)
    limits: tuple[float, ...] = ()
    limit_label: str = "limit"
    log: bool = False
    x_label: str = "time (s)"
    y_range: tuple[float, float] | None = None
    picture: bool = False  # drawn to scale and without axes; x_label is its caption
    texts: list[tuple[float, float, str]] = field(default_factory=list)


@dataclass
class Chart:
    """Panels stacked over one x axis, or side by side with an x axis each."""

    title: str
    panels: list[Panel]
    side_by_side: bool = False

    @property
    def grid(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        columns = min(len(self.panels), 3) if self.side_by_side else 1
        return -(-len(self.panels) // columns), columns


def draw(chart: Chart) -> Figure:
    """Draw a chart with matplotlib, touching none of pyplot's global state."""
    from matplotlib.figure import Figure  # slow to import, and the HTML report does without

    rows, columns = chart.grid
    height = 4.8 * rows if chart.panels[0].picture else 3.8 * rows if chart.side_by_side else 2.4 + 1.3 * rows
    figure = Figure(figsize=(max(8, 3.6 * columns), height), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=not chart.side_by_side, squeeze=False)
    for spare in grid.flat[len(chart.panels) :]:
        spare.remove()
    figure.suptitle(chart.title)
    legend: dict[str, Artist] = {}
    for axes, panel in zip(grid.flat, chart.panels):
        _draw_panel(axes, panel)
        if not chart.side_by_side:
            axes.label_outer()
        handles, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    if legend:
        columns = min(len(legend), 4)
        figure.legend(
            legend.values(), legend.keys(), loc="outside lower center", ncols=columns, frameon=False
        )
    return figure


def _draw_panel(axes: Axes, panel: Panel) -> None:
    for line in panel.lines:
        if line.style == "area":
            axes.fill(
                line.x, line.y, label=line.label or None, color=line.css_color, alpha=line.opacity, lw=0
            )
            continue
        axes.plot(
            line.x,
            line.y,
            label=line.label or None,
            color=line.css_color,
            alpha=line.opacity,
            linewidth=1.0,
            linestyle={"dashed": "--", "limit": "--", "points": ""}.get(line.style, "-"),
            marker="o" if line.style in ("marked", "points") else "",
            markersize=4,
            drawstyle="steps-post" if line.style == "held" else "default",
        )
    for height in panel.limits:
        axes.axhline(height, color=LIMIT_COLOR, linestyle="--", linewidth=1.0, label=panel.limit_label)
    if panel.log and any(np.any(line.y > 0) for line in panel.lines):
        axes.set_yscale("log", nonpositive="mask")
    if panel.y_range:
        axes.set_ylim(panel.y_range)
    for x, y, text in panel.texts:
        axes.text(x, y, text, ha="center", va="center", fontsize=9)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    axes.grid(alpha=0.3)
    if panel.picture:
        axes.set(aspect="equal", xticks=[], yticks=[], frame_on=False)


def save(charts: Mapping[str, Chart], folder: str | Path, file_format: str = "png") -> list[Path]:
    """Write each chart to `folder` as NAME.png or NAME.pdf, and return the paths."""
    from matplotlib import rc_context

    paths = []
    for name, chart in charts.items():
        picture = io.BytesIO()
        with rc_context({"pdf.fonttype": 42}):  # TrueType, since publishers refuse the default Type 3
            draw(chart).savefig(picture, format=file_format, dpi=150)
        paths.append(Path(folder, f"{name}.{file_format}"))
        write_atomic(paths[-1], picture.getvalue())
    return paths
