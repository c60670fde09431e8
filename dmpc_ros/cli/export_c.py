"""Write a certificate's controller as C99 for a flight computer."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="CERTIFICATE", help="a file written by `dmpc synthesize`")
    parser.add_argument("-o", "--output", metavar="DIR", required=True, help="the folder for the C files")


def run(args: argparse.Namespace) -> int:
    from dmpc_ros.certificate import load_certificate
    from dmpc_ros.control.export import export_c
    from dmpc_ros.control.export.writer import CHECKS

    header, source = export_c(load_certificate(args.certificate), args.output, args.certificate)
    print(f"Proved the certificate, and wrote {header} and {source}")
    print(f"For CMake, include {header.with_suffix('.cmake')}")
    print(f"An example and a self-test are in {header.parent / CHECKS}")
    return 0
