"""Prove every condition of a certificate in exact arithmetic."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="CERTIFICATE", help="a file that `dmpc synthesize` wrote")


def run(args: argparse.Namespace) -> int:
    from dmpc_ros.certificate import load_certificate, verify

    verdict = verify(load_certificate(args.certificate))
    print(verdict)
    return 0 if verdict.proved else 1
