"""Brake a running controller's spacecraft, and hold it where it comes to rest."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from dmpc_ros.cli import _operate

if TYPE_CHECKING:
    from dmpc_ros.nodes.client import Client


def add_arguments(parser: argparse.ArgumentParser) -> None:
    output = parser.add_mutually_exclusive_group()
    output.add_argument(
        "--enable", action="store_true", help="switch the output on, and clear a latched fault"
    )
    output.add_argument("--disable", action="store_true", help="do not brake: switch the output off at once")
    _operate.add_link_arguments(parser)


def run(args: argparse.Namespace) -> int:
    def act(link: Client) -> int:
        if not args.disable:
            return _operate.fly(link, None, args.enable)
        print(link.enable(False))
        return 0

    return _operate.operate(args, act)
