"""Arguments and input that several commands share."""

import argparse
import dataclasses
import decimal
import os
import pathlib
import sys
from collections.abc import Callable, Sequence
from typing import Any

from tusq_ftqc._api import Circuit
from tusq_ftqc._backends.choice import NAMES
from tusq_ftqc._circuit.passes.noise_model import NoiseModel
from tusq_ftqc._circuit.passes.noise_presets import NoisePreset
from tusq_ftqc._run.settings import PRUNE_SAMPLES, PRUNE_THRESHOLD, Options

_PRESETS = {
    "si1000": NoiseModel.si1000,
    "uniform": NoiseModel.uniform_depolarizing,
    "uniform_depolarizing": NoiseModel.uniform_depolarizing,
}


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


def add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--in", dest="path", metavar="FILE", help="A circuit or OpenQASM file. Default: standard input."
    )
    add_reading(parser)


def check_distinct(*given: str | None) -> None:
    paths = [os.path.realpath(path) for path in given if path]
    for path in paths:
        if paths.count(path) > 1 and (os.path.isfile(path) or not os.path.exists(path)):
            raise ValueError(f"{path} is named twice, so one use would overwrite the other. Choose another output.")


def write_text(path: str | None, text: str) -> None:
    """None is standard output."""
    if path:
        pathlib.Path(path).write_text(text, "utf-8")
    else:
        sys.stdout.write(text)


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("changes to the circuit").add_argument
    add(
        "--s_to_t",
        nargs="?",
        const=True,
        default=False,
        metavar="TAG",
        help="Turn a proxy into the real protocol: all S gates become T, or those with this tag.",
    )
    add(
        "--infidelity", action="store_true", help="Take the error of a random observable to be the output's infidelity."
    )
    add(
        "--noise",
        nargs="+",
        default=[],
        metavar="KEY=VALUE",
        help="Add noise: si1000=P, uniform=P, or settings such as depolarize2=0.01 t1=50 T=0.001.",
    )
    add("--logical_noise", metavar="CSV", help="Add the logical error rate of a memory experiment in this file.")
    add("--logical_noise_row", nargs="+", default=[], metavar="KEY=VALUE", help="Its metadata, such as d=5 p=0.001.")
    add(
        "--rotations_as_noise", action="store_true", help="Take each rotation as an error on the nearest Clifford gate."
    )


def read_circuits(args: argparse.Namespace, paths: Sequence[str | None]) -> list[Circuit]:
    """None is standard input."""
    model, circuits = _noise_model(args), []
    for path in paths:
        if path is None:
            circuit = Circuit.from_file(sys.stdin.buffer, s_to_t=args.s_to_t)
        else:
            circuit = Circuit.from_file(path, s_to_t=args.s_to_t)
        circuit = circuit.with_noise(model) if model else circuit
        circuit = circuit._with_rotations_as_noise() if args.rotations_as_noise else circuit
        try:
            circuits.append(circuit.with_infidelity_readout() if args.infidelity else circuit)
        except ValueError as error:
            raise ValueError(f"{path}: {error}" if path else error) from None
        for change in () if getattr(args, "quiet", False) else circuits[-1].changes:
            place = f"{path}: " if len(paths) > 1 else ""
            print(f"tusq {args.command}: {place}{change}", file=sys.stderr)
    return circuits


def read_circuit(args: argparse.Namespace) -> Circuit:
    return read_circuits(args, [args.path])[0]


def _noise_model(args: argparse.Namespace) -> NoiseModel | NoisePreset | None:
    values = _key_values("--noise", args.noise)
    for name in values.keys() & _PRESETS:
        rule = {key: value for key, value in values.items() if key == "only_if_run"}
        if len(values) > 1 + len(rule) or args.logical_noise:
            raise ValueError(f"{name} is a whole noise model. Give no other noise with it.")
        return _PRESETS[name](values[name], only_if_run=NoiseModel(**rule).only_if_run)
    fields = {field.name for field in dataclasses.fields(NoiseModel)} - {"gates"}
    model = {key: value for key, value in values.items() if key in fields}
    model["gates"] = {key: value for key, value in values.items() if key not in fields}
    if args.logical_noise:
        where = _key_values("--logical_noise_row", args.logical_noise_row)
        model["layer_flip"] = NoiseModel.from_sinter_csv(args.logical_noise, where=where).layer_flip
    elif args.logical_noise_row:
        raise ValueError("--logical_noise_row picks a row of --logical_noise. Give that too.")
    return NoiseModel(**model) if values or args.logical_noise else None


def _key_values(flag: str, texts: list[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals:
            raise ValueError(f"{flag} takes KEY=VALUE, but got '{text}'.")
        try:
            values[key] = float(value)
        except ValueError:
            values[key] = value
    return values


def add_engine(parser: argparse.ArgumentParser, with_resources: bool = True) -> None:
    add = parser.add_argument_group("the engine").add_argument
    add("--seed", type=whole_number(0), help="Makes the run repeatable. Default: fresh entropy.")
    add("--backend", choices=NAMES, default="auto", help="Default: auto, which is never lossy.")
    if with_resources:
        add("--threads", type=whole_number(1), default=1, help="Default: 1.")
        add("--cache", type=whole_number(0), metavar="K", help="Default: what memory allows.")
    add = parser.add_argument_group("lossy settings, all off by default").add_argument
    add("--prune_threshold", type=float, metavar="X", help=f"Prune. With only the next flag: {PRUNE_THRESHOLD}.")
    add("--prune_samples", type=whole_number(1), metavar="N", help=f"Prune. With only the last flag: {PRUNE_SAMPLES}.")
    add("--precision", choices=["double", "single"], default="double", help="Of the amplitudes. Default: double.")
    add("--max_bond", type=whole_number(1), metavar="N", help="For an MPS.")
    add("--cutoff", type=float, metavar="X", help="For an MPS: the share of the weight that each bond may drop.")


def engine_options(args: argparse.Namespace, with_resources: bool = True) -> Options:
    options = Options(
        seed=args.seed,
        backend=args.backend,
        precision=args.precision,
        max_bond=args.max_bond,
        cutoff=args.cutoff,
        prune=None,
    )
    if args.prune_threshold is not None or args.prune_samples:
        threshold = PRUNE_THRESHOLD if args.prune_threshold is None else args.prune_threshold
        options["prune"] = threshold, args.prune_samples or PRUNE_SAMPLES
    return options | Options(threads=args.threads, cache=args.cache) if with_resources else options


def expression(flag: str, text: str) -> Callable[..., Any]:
    """A flag's Python expression, as in sinter, as a function of the names that it may use."""
    import sinter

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
