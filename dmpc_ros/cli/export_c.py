"""Write a certificate's controller as C99 for a flight computer."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="CERTIFICATE", help="a file written by `dmpc synthesize`")
    parser.add_argument(
        "-o", "--output", metavar="DIR", required=True, help="the folder for dmpc.h and dmpc.c"
    )


def run(args: argparse.Namespace) -> int:
    from dmpc_ros.certificate import load_certificate
    from dmpc_ros.control.export import export_c

    header, source = export_c(load_certificate(args.certificate), args.output, args.certificate)
    print(f"Proved the certificate, and wrote {header} and {source}")
    return 0
