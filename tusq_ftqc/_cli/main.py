"""Picks the command, and turns failures into one line and an exit status."""

import argparse
import codecs
import contextlib
import functools
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, TextIO

from tusq_ftqc._support import system
from tusq_ftqc._support.arguments import suggestion

# Each with its module, and the functions there that add its arguments and run it. Only the chosen one is imported.
_COMMANDS = [
    ("sample", "Sample measurement records, like `stim sample`.", "sample", "add_sample_arguments", "sample"),
    ("detect", "Sample detection events, like `stim detect`.", "sample", "add_detect_arguments", "detect"),
    ("m2d", "Turn records into detection events, like `stim m2d`.", "analyse", "add_m2d_arguments", "m2d"),
    ("dem", "Write the detector error model that decoders get.", "analyse", "add_dem_arguments", "dem"),
    ("diagram", "Draw a circuit, like `stim diagram`.", "analyse", "add_diagram_arguments", "diagram"),
    ("estimate", "Estimate the mean of a sum of Pauli products.", "estimate", "add_arguments", "run"),
    ("collect", "Collect error rates in a CSV, like `sinter collect`.", "collect", "add_arguments", "run"),
    ("verify", "Find the fault distance and error rate of a circuit.", "verify", "add_arguments", "run"),
    ("plot", "Plot collected results.", "plot", "add_arguments", "run"),
    ("gen", "Write memory experiments, magic state protocols and algorithms.", "gen", "add_arguments", "run"),
    ("convert", "Write a circuit with real T gates or added noise.", "convert", "add_arguments", "run"),
    ("inspect", "Show a circuit's size, and what simulating it takes.", "inspect", "add_arguments", "run"),
    ("alpha", "Count the operations of the gate-level tree, and α(K).", "alpha", "add_arguments", "run"),
]
_ALLOCATIONS_A_COLLECTION = 100_000
# The statuses that a shell gives for SIGINT and SIGPIPE.
_INTERRUPTED, _PIPE_CLOSED = 130, 141
_SPELLED = {"±": "+-", "α": "alpha", "≥": ">=", "×": "x"}


class _SuggestingParser(argparse.ArgumentParser):
    """It suggests the nearest flag or choice."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # First, as a mistyped flag would otherwise be reported as a missing one.
        for word in args if self._subparsers is None else ():
            flag = word.partition("=")[0]
            if flag.startswith("--") and " " not in flag and flag not in self._option_string_actions:
                self.error(f"unrecognized arguments: {flag}.{suggestion(flag, self._option_string_actions)}")
        return super().parse_known_args(args, namespace)

    def print_help(self, file: Any = None) -> None:
        # argparse's own would hide a closed pipe.
        print(self.format_help(), end="", file=file, flush=True)

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        try:
            super()._check_value(action, value)
        except argparse.ArgumentError as error:
            hint = suggestion(str(value), action.choices or ())
            raise argparse.ArgumentError(action, f"{error.message}.{hint}") from None


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """For a terminal whose encoding lacks a character."""
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_SPELLED.get(c, ascii(c)[1:-1]) for c in error.object[error.start : error.end]), error.end


def _show_warning(command: str, message: Warning | str, *_: object, **__: object) -> None:
    print(f"tusq {command}: warning: {message}", file=sys.stderr)


def _parser_for(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = _SuggestingParser(prog="tusq", description="Exact simulation of Stim circuits with T gates.")
    parser.add_argument("--version", action="store_true", help="Print the version.")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    chosen = next((word for word in words if not word.startswith("-")), None)
    for name, summary, module_name, add_arguments, run in _COMMANDS:
        # An abbreviation that works today would break when a later flag begins the same way.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"tusq_ftqc._cli.{module_name}")
            getattr(module, add_arguments)(command)
            command.set_defaults(run=getattr(module, run))
    return parser


def _run_command(args: argparse.Namespace) -> int:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = functools.partial(_show_warning, args.command)
            status = args.run(args) or 0
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        status, problem = _INTERRUPTED, "interrupted."
    except BrokenPipeError:
        raise
    except OSError as error:
        status, problem = 1, f"{error.filename}: {system.cause_of(error)}." if error.filename else str(error)
    except MemoryError:
        status, problem = 1, "Out of memory. Use fewer threads or processes, or a smaller --cache."
    except ValueError as error:
        status, problem = 1, str(error)
    # A failure keeps its status, even if nobody reads the message.
    with contextlib.suppress(BrokenPipeError):
        print(f"tusq {args.command}: {problem}", file=sys.stderr)
    return status


def _run(words: Sequence[str]) -> int:
    parser = _parser_for(words)
    args = parser.parse_args(words)
    if args.version:
        print(importlib.import_module("importlib.metadata").version("tusq-ftqc"), flush=True)
        return 0
    if not args.command:
        parser.print_help(sys.stderr)
        return 2
    return _run_command(args)


def main(argv: Sequence[str] | None = None) -> int:
    codecs.register_error("tusq", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="tusq")
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except BrokenPipeError:
        # The reader has what it wants, as `head` does.
        return _PIPE_CLOSED


def _drop_unwritable(stream: TextIO) -> None:
    """Python would otherwise complain of a closed pipe or a full disk again, when it flushes the stream at its exit."""
    try:
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def run_as_process() -> int:
    """For a process that ends with the command. It spares a small job the search for garbage among its modules."""
    gc.set_threshold(_ALLOCATIONS_A_COLLECTION)
    sys.stdout, sys.stderr = system.raising_broken_pipe(sys.stdout), system.raising_broken_pipe(sys.stderr)
    try:
        return main()
    finally:
        _drop_unwritable(sys.stdout)
        _drop_unwritable(sys.stderr)
        gc.freeze()
