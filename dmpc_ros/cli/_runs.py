"""What `simulate` and `compare` share: their common options, progress, tables and files."""

from __future__ import annotations

import argparse
import math
import signal
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dmpc_ros.errors import InputError
from dmpc_ros.files import check_writable

if TYPE_CHECKING:
    from dmpc_ros.certificate import Certificate
    from dmpc_ros.problem import Problem
    from dmpc_ros.report.charts import Chart

PAPER_RUNS = 20


def add_run_arguments(parser: argparse.ArgumentParser, runs_help: str) -> None:
    add = parser.add_argument
    add("certificate", metavar="CERTIFICATE")
    add("--runs", type=int, metavar="N", help=runs_help)
    add("--seed", type=int, default=0, help="of the first run; each further run adds 1 (default 0)")
    add("--duration", type=float, metavar="S", help="default: 36,000 periods for attitude, otherwise 2,500")
    add("--solver", type=str.lower, choices=("osqp", "exact", "compiled"), default="osqp")
    add("--jobs", type=int, default=-1, metavar="N", help="worker processes (default -1: one for each core)")
    add("-o", "--output", metavar="FILE", help="write the results as .csv or .json")
    add("--figures", metavar="DIR", help="draw the figures into this folder")
    add("--format", type=str.lower, choices=("png", "pdf"), default="png", help="of the figures")


def checked_seeds(args: argparse.Namespace, default_runs: int) -> range:
    """Check the common options before any long work, and return the seeds to fly."""
    from dmpc_ros.simulation.results import check_results_path

    runs = default_runs if args.runs is None else args.runs
    if not 1 <= runs <= 10**9:
        raise InputError(f"--runs must be from 1 to 1,000,000,000, not {runs}")
    if args.seed < 0:
        raise InputError(f"--seed must be 0 or more, not {args.seed}")
    if args.jobs < 1 and args.jobs != -1:
        raise InputError(f"--jobs must be 1 or more, or -1 for one on each core, not {args.jobs}")
    if args.output is not None:
        check_results_path(args.output)
    if args.figures is not None:
        args.figures = Path(args.figures).expanduser()
        check_writable(args.figures / f"figure.{args.format}")
    return range(args.seed, args.seed + runs)


def save_results(
    args: argparse.Namespace,
    certificate: Certificate,
    rows: Iterable[Mapping[str, Any]],
    about: dict[str, Any],
) -> None:
    """Go through the rows, and write them if there is an --output."""
    from dmpc_ros.simulation.results import write_results

    if args.output is None:
        deque(rows, maxlen=0)
    else:
        write_results(args.output, rows, {"certificate": certificate.digest, **about})


def save_figures(args: argparse.Namespace, drawn: Mapping[str, Chart]) -> None:
    """Write the charts into the folder of --figures."""
    from dmpc_ros.report import charts

    print("\nFigures:", *charts.save(drawn, args.figures, args.format))


def shown_error(problem: Problem, size: Any, is_angle: bool) -> tuple[Any, str]:
    """Return the size of an error, which is given in SI units, in the unit that people use, and that unit."""
    if not problem.is_spacecraft:
        return size, ""
    return size * (180 / math.pi), "deg" if is_angle else "deg/s"


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Treat SIGTERM, which job schedulers send, as Ctrl-C: workers end and no partial file is left."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a Markdown table that also reads well in a terminal."""
    body = list(rows)
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    for row in (header, ["-" * width for width in widths], *body):
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |")
