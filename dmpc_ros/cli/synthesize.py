"""Find a certificate for a problem file, prove it, and write it."""

import argparse
import time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a problem file, such as config/attitude.yaml")
    parser.add_argument("-o", "--output", metavar="CERTIFICATE", required=True, help="the file to write")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> int:
    from dmpc_ros.certificate.description import describe
    from dmpc_ros.files import check_writable
    from dmpc_ros.problem import load_problem
    from dmpc_ros.synthesis import synthesize

    problem = load_problem(args.problem)
    check_writable(args.output, args.problem)
    start = time.monotonic()

    def progress(line: str) -> None:
        print(f"{time.monotonic() - start:6.1f} s  {line}", flush=True)

    certificate = synthesize(problem, None if args.quiet else progress)
    certificate.save(args.output)
    print(f"{describe(certificate)}\nWrote {args.output}")
    return 0
