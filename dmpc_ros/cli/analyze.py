"""Judge a recorded run: did every limit hold, and how well did it fly?"""

import argparse
import json
from pathlib import Path

from dmpc_ros.cli import _bag
from dmpc_ros.errors import InputError
from dmpc_ros.files import check_writable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Exit status: 0 if every limit held; 1 if one was broken, or the bag cannot vouch for the run; "
        "2 for bad input."
    )
    parser.add_argument(
        "--certificate",
        metavar="FILE",
        help="the run's certificate, or a shipped one's name (default: the bag's own)",
    )
    output = parser.add_argument_group("output")
    output.add_argument("-o", "--output", metavar="REPORT.html", help="write a self-contained report")
    output.add_argument("--json", action="store_true", help="print JSON in place of the tables")
    output.add_argument("--csv", metavar="FILE", help="write the time series")
    output.add_argument("--figures", metavar="FOLDER", help="write each plot as a file")
    output.add_argument(
        "--format", type=str.lower, choices=("png", "pdf"), default="png", help="of the figures"
    )
    _bag.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from dmpc_ros import analysis
    from dmpc_ros.analysis import summary
    from dmpc_ros.report import charts
    from dmpc_ros.report.run_charts import run_charts

    _check_outputs(args)
    with _bag.printable_errors():
        recorded = analysis.load_run(args.bag, args.certificate, **_bag.options(args))
    result = analysis.analyze(recorded)
    written = []
    if args.csv:
        analysis.write_csv(result, args.csv)
        written.append(f"CSV: {args.csv}")
    if args.figures:
        charts.save(run_charts(result), args.figures, args.format)
        written.append(f"Figures: {args.figures}")
    if args.output:
        analysis.write_report(result, args.output)
        written.append(f"Report: {args.output}")
    if args.json:
        print(json.dumps(result.to_dict(), indent=2, allow_nan=False))
    else:
        _bag.show("\n".join([summary.as_text(result), *([""] if written else []), *written]))
    return 0 if result.verdict == "pass" else 1


def _check_outputs(args: argparse.Namespace) -> None:
    """Refuse before the work, and never write over an input or over another output."""
    taken = {Path(path).expanduser().resolve() for path in (args.bag, args.certificate) if path}
    for output in filter(None, (args.output, args.csv)):
        check_writable(output)
        path = Path(output).expanduser().resolve()
        if path in taken or _bag.is_part_of_a_bag(path):
            raise InputError(
                f"{output}: would overwrite a bag, the certificate or another output; choose a new name"
            )
        taken.add(path)
    if args.figures:
        check_writable(Path(args.figures, f"rates.{args.format}"))
