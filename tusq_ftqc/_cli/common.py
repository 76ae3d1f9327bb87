"""Arguments and input that several commands share."""

import argparse
import decimal
import sys
from collections.abc import Callable
from typing import Any

import sinter

from tusq_ftqc._api import Circuit
from tusq_ftqc._circuit.files import read_text


def whole_number(least: int) -> Callable[[str], int]:
    """An argument type that takes 1000000, 1_000_000 and 1e6."""

    def convert(text: str) -> int:
        try:
            number = decimal.Decimal(text)
            if least <= number < 10**30 and number == int(number):
                return int(number)
        except decimal.InvalidOperation:
            pass
        raise argparse.ArgumentTypeError(f"expected a whole number from {least} to below 1e30, but got '{text}'")

    return convert


def add_s_to_t(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--s_to_t",
        nargs="?",
        const=True,
        default=False,
        metavar="TAG",
        help="Read S as T: all, or those with this tag.",
    )


def add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--in", dest="path", metavar="FILE", help="The circuit. Default: standard input.")
    add_s_to_t(parser)


def read_circuit(args: argparse.Namespace) -> Circuit:
    if args.path is None:
        return Circuit(read_text(sys.stdin.buffer), s_to_t=args.s_to_t)
    return Circuit.from_file(args.path, s_to_t=args.s_to_t)


def expression(flag: str, text: str) -> Callable[..., Any]:
    """A flag's Python expression, as in sinter, as a function of the names that it may use."""
    try:
        code = compile(text.strip(), flag, "eval")
    except SyntaxError as error:
        raise ValueError(f"{flag} must be a Python expression, but {text!r} is not: {error.msg}.") from None

    def evaluate(**names: Any) -> Any:
        try:
            return eval(code, {"sinter": sinter, **names})
        except Exception as error:
            raise ValueError(
                f"{flag} {text!r} failed with {type(error).__name__}: {error} (it can use {', '.join(names)})."
            ) from None

    return evaluate
