"""`tusq convert`."""

import argparse
import os

from tusq_ftqc._cli.common import add_input, read_circuit, write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input(parser)
    parser.add_argument("--out", metavar="FILE", help="Default: standard output.")


def run(args: argparse.Namespace) -> None:
    if args.out and args.path and os.path.exists(args.out) and os.path.samefile(args.out, args.path):
        raise ValueError(f"--out would replace {args.path}, and lose its comments. Give another name.")
    circuit = read_circuit(args)
    heading = ["Changed from the original, whose lines these are:"] if circuit.changes else []
    write_text(args.out, "".join(f"# {line}\n" for line in heading + circuit.changes) + str(circuit))
