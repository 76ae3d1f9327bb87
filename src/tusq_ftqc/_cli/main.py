"""Picks the command, and turns failures into one line and an exit status."""

import argparse
import codecs
import functools
import importlib.metadata
import io
import os
import sys
import warnings
from collections.abc import Sequence

from tusq_ftqc._cli import alpha, collect, convert, estimate, gen, inspect, plot, sample, verify

_COMMANDS = [
    ("sample", "Sample measurement records, like `stim sample`.", sample.add_sample_arguments, sample.sample),
    ("detect", "Sample detection events, like `stim detect`.", sample.add_detect_arguments, sample.detect),
    ("estimate", "Estimate the mean of a sum of Pauli products.", estimate.add_arguments, estimate.run),
    ("collect", "Collect error rates in a CSV, like `sinter collect`.", collect.add_arguments, collect.run),
    ("verify", "Find the fault distance and error rate of a circuit.", verify.add_arguments, verify.run),
    ("plot", "Plot collected results.", plot.add_arguments, plot.run),
    ("gen", "Write memory experiments, magic state protocols and algorithms.", gen.add_arguments, gen.run),
    ("convert", "Write a circuit with real T gates or added noise.", convert.add_arguments, convert.run),
    ("inspect", "Show a circuit's size, and what simulating it takes.", inspect.add_arguments, inspect.run),
    ("alpha", "Count the operations of the gate-level tree, and α(K).", alpha.add_arguments, alpha.run),
]
_SPELLED = {"±": "+-", "α": "alpha", "≥": ">=", "×": "x"}


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """For a terminal whose encoding lacks a character."""
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_SPELLED.get(c, ascii(c)[1:-1]) for c in error.object[error.start : error.end]), error.end


def _show_warning(command: str, message: Warning | str, *_: object, **__: object) -> None:
    print(f"tusq {command}: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    codecs.register_error("tusq", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="tusq")
    parser = argparse.ArgumentParser(prog="tusq", description="Exact simulation of Stim circuits with T gates.")
    parser.add_argument("--version", action="store_true", help="Print the version.")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary, add_arguments, run in _COMMANDS:
        # An abbreviation that works today would break when a later flag begins the same way.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add_arguments(command)
        command.set_defaults(run=run)
    args = parser.parse_args(argv)
    if args.version:
        print(importlib.metadata.version("tusq-ftqc"))
        return 0
    if not args.command:
        parser.print_help(sys.stderr)
        return 2

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = functools.partial(_show_warning, args.command)
            status = args.run(args) or 0
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        print(f"tusq {args.command}: interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has what it wants, as `head` does. Python would complain again when it closes the stream.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        problem = f"{error.filename}: {error.strerror}." if error.filename else str(error)
    except MemoryError:
        problem = "Out of memory. Use fewer threads or processes, or a smaller --cache."
    except ValueError as error:
        problem = str(error)
    print(f"tusq {args.command}: {problem}", file=sys.stderr)
    return 1
