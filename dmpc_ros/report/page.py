"""The report: one HTML file that holds its own data, styles and plotting library."""

from __future__ import annotations

import base64
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from plotly.offline import get_plotlyjs

from dmpc_ros import __version__
from dmpc_ros.analysis import summary
from dmpc_ros.analysis.result import Analysis
from dmpc_ros.files import write_atomic
from dmpc_ros.report import player
from dmpc_ros.report.charts import Chart, Line
from dmpc_ros.report.run_charts import run_charts

_GAP = 0.04  # between panels, as a share of the chart


def write_report(analysis: Analysis, path: str | Path) -> None:
    """Write the report. Text from the bag goes through the template's escaping, and never into a plot."""
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: summary.printable(value) if type(value) is str else value,
    )
    folder = files("dmpc_ros.report")
    template = environment.from_string(folder.joinpath("page.html").read_text("utf-8"))
    charts = run_charts(analysis)
    page = template.render(
        bag=str(analysis.run.path),
        name=analysis.run.path.resolve().name,
        verdict=analysis.verdict,
        headline=summary.headline(analysis),
        warnings=summary.warnings(analysis),
        tables=summary.main_tables(analysis),
        details=summary.detail_tables(analysis),
        charts=charts,
        figures={name: _figure(chart) for name, chart in charts.items()},
        span=analysis.run.span,
        digest=analysis.run.certificate.digest,
        version=__version__,
        scene=player.scene(analysis.run),
        player=folder.joinpath("player.js").read_text("utf-8"),
        plotly=get_plotlyjs(),
    )
    write_atomic(path, page)


def _figure(chart: Chart) -> dict[str, Any]:
    """The chart as plotly.js takes it."""
    rows, columns = chart.grid
    height = (480 if chart.panels[0].picture else 400) * rows if chart.side_by_side else 260 * min(rows, 2)
    layout: dict[str, Any] = {"annotations": []}
    traces: list[dict[str, Any]] = []
    for index, panel in enumerate(chart.panels):
        number = str(index + 1) if index else ""
        x, y = f"x{number if chart.side_by_side else ''}", f"y{number}"
        row, column = divmod(index, columns)
        horizontal = layout[f"xaxis{x[1:]}"] = {
            "title": {"text": panel.x_label},
            "anchor": y,
            "domain": [
                column / columns + _GAP * bool(column),
                (column + 1) / columns - _GAP * (column < columns - 1),
            ],
            "zeroline": False,
        }
        vertical = layout[f"yaxis{number}"] = {
            "title": {"text": panel.y_label, "standoff": 6},
            "anchor": x,
            "domain": [1 - (row + 1) / rows + _GAP * (row < rows - 1), 1 - row / rows],
            "type": "log" if panel.log else "linear",
            "exponentformat": "power" if panel.log else "e",
            "minorloglabels": "complete",
            "zeroline": False,
        }
        if panel.picture:
            horizontal |= {"showgrid": False, "showticklabels": False}
            vertical |= {"visible": False, "scaleanchor": x}
        layout["annotations"] += [
            {"x": across, "y": up, "text": text, "xref": x, "yref": y, "showarrow": False}
            for across, up, text in panel.texts
        ]
        traces += [_trace(line) | {"xaxis": x, "yaxis": y} for line in panel.lines]
        # Limits are traces, not shapes, so that they are in the legend and count in the axis's range.
        ends = np.concatenate([line.x[[0, -1]] for line in panel.lines if len(line.x)] or [np.zeros(1)])
        for level in panel.limits:
            line = Line(np.array([ends.min(), ends.max()]), np.full(2, level), panel.limit_label, "limit")
            traces.append(_trace(line) | {"xaxis": x, "yaxis": y})
    seen = {""}
    for trace in traces:
        trace["showlegend"] = trace["name"] not in seen
        seen.add(trace["name"])
    return {"data": traces, "layout": layout, "height": height, "timed": not chart.side_by_side}


def _trace(line: Line) -> dict[str, Any]:
    return {
        "x": _packed(line.x),
        "y": _packed(line.y),
        "name": line.label,
        "legendgroup": line.label,
        "mode": {"points": "markers", "marked": "lines+markers"}.get(line.style, "lines"),
        "opacity": line.opacity,
        **({"fill": "toself", "fillcolor": line.css_color} if line.style == "area" else {}),
        "marker": {"color": line.css_color, "size": 8},
        "line": {
            "color": line.css_color,
            "width": 1.3,
            "dash": "dash" if line.style in ("dashed", "limit") else "solid",
            "shape": "hv" if line.style == "held" else "linear",
        },
        "hovertemplate": "%{x:.6~g}, %{y:.5~g}<extra>%{fullData.name}</extra>",
    }


def _packed(values: np.ndarray) -> dict[str, str]:
    return {"dtype": "f8", "bdata": base64.b64encode(values.astype("<f8").tobytes()).decode()}
