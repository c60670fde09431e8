"""The `dmpc` command. Each module here is one subcommand, with `add_arguments` and `run`."""

import argparse
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from dmpc_ros import __version__
from dmpc_ros.errors import InputError, InputWarning, SynthesisError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="dmpc", description="Provably safe spacecraft attitude control.")
    parser.add_argument("--version", action="version", version=f"dmpc {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(__path__):
        if not found.name.startswith("_"):
            module = import_module(f"{__name__}.{found.name}")
            summary = (module.__doc__ or "").strip().partition("\n")[0]
            command = commands.add_parser(found.name.replace("_", "-"), help=summary, description=summary)
            module.add_arguments(command)
            command.set_defaults(_run=module.run)
    return parser


def _run(args: argparse.Namespace) -> int:
    """Run a command, showing each warning about its input as one line."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, InputWarning):
            print(f"dmpc {args.command}: warning: {message}", file=sys.stderr)
        else:
            usual(message, category, *where, **more)

    with warnings.catch_warnings():
        warnings.showwarning = show
        warnings.simplefilter("default", InputWarning)
        return int(args._run(args))


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Exit status: 0 success, 1 a negative answer, 2 bad input, 130 interrupted."""
    args = _parser().parse_args(argv)
    try:
        return _run(args)
    except (InputError, SynthesisError) as error:
        print(f"dmpc {args.command}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print(f"dmpc {args.command}: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has gone; silence the flush at exit too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
