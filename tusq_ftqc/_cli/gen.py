"""`tusq gen`."""

import argparse
import itertools
import math
import pathlib
from collections.abc import Iterator
from typing import Any

from tusq_ftqc._api import Circuit
from tusq_ftqc._circuit.generators.catalogue import SETTINGS, generated_text
from tusq_ftqc._circuit.generators.memory import NOISE_ARGUMENTS, TASKS
from tusq_ftqc._cli.common import whole_number, write_text

_SHORT_NAMES = {"qubits": "n", "distance": "d", "escape_distance": "d2", "rounds": "r"}


def _rounds(text: str) -> int | str:
    """A number, or a multiple of the distance such as 3d."""
    if text.endswith("d"):
        return f"{whole_number(1)(text[:-1] or '1')}d"
    return whole_number(1)(text)


def _finite(text: str) -> float:
    if not math.isfinite(float(text)):
        raise argparse.ArgumentTypeError(f"expected a finite number, but got '{text}'")
    return float(text)


def _probability(text: str) -> float:
    if not 0 <= float(text) <= 1:
        raise argparse.ArgumentTypeError(f"expected a probability from 0 to 1, but got '{text}'")
    return float(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--code", required=True, choices=SETTINGS, help="What to generate.")
    parser.add_argument("--task", nargs="+", help="As in Stim. Default: rotated_memory_z, memory or memory_xyz.")
    parser.add_argument("--distance", nargs="+", type=whole_number(2), help="Default: 3.")
    parser.add_argument(
        "--escape_distance", nargs="+", type=whole_number(3), help="Go on from cultivation into a surface code so wide."
    )
    parser.add_argument("--qubits", nargs="+", type=whole_number(4), help="For an algorithm.")
    parser.add_argument("--rounds", nargs="+", type=_rounds, help="Such as 10, or 3d for 3 × distance. Default: d.")
    parser.add_argument("--p", nargs="+", type=_probability, help="The strength of all the Pauli noise. Default: 0.")
    for name in NOISE_ARGUMENTS:
        parser.add_argument(f"--{name}", nargs="+", type=_probability, metavar="P", help="As in Stim. Default: --p.")
    parser.add_argument(
        "--over_rotation", nargs="+", type=_finite, metavar="ANGLE", help="Half-turns on each qubit after each gate."
    )
    parser.add_argument("--over_rotation_axis", nargs="+", choices=["X", "Y", "Z"], help="Default: Z.")
    destination = parser.add_mutually_exclusive_group()
    destination.add_argument("--out", metavar="FILE", help="For one circuit. Default: standard output.")
    destination.add_argument("--out_dir", metavar="FOLDER", help="For a grid, in files named by their values.")


def _grid(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Defaults that shape a circuit are filled in, so that its file's name has them."""
    names = ["task", "qubits", "distance", "escape_distance", "rounds", "p", *NOISE_ARGUMENTS]
    defaults: dict[str, Any] = {"task": TASKS.get(args.code, [])[:1], "distance": [3], "rounds": ["1d"]}
    defaults = {name: values for name, values in defaults.items() if name in SETTINGS[args.code]}
    lists = {
        name: getattr(args, name) or defaults.get(name) for name in [*names, "over_rotation", "over_rotation_axis"]
    }
    given = {name: values for name, values in lists.items() if values}
    for values in itertools.product(*given.values()):
        point = dict(zip(given, values, strict=True))
        if isinstance(point.get("rounds"), str):
            point["rounds"] = int(point["rounds"][:-1]) * point.get("distance", 1)
        yield point


def run(args: argparse.Namespace) -> None:
    texts = {}
    for point in _grid(args):
        name = ",".join(f"{_SHORT_NAMES.get(key, key)}={value}" for key, value in {"code": args.code, **point}.items())
        try:
            texts[name] = generated_text(args.code, point, "--")
            Circuit(texts[name])._runnable()
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    if args.out_dir:
        pathlib.Path(args.out_dir).mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            path = pathlib.Path(args.out_dir, f"{name}.stim")
            path.write_text(text, "utf-8")
            print(path)
        return
    if len(texts) > 1:
        raise ValueError(f"These values make {len(texts)} circuits. Give --out_dir for their files.")
    (text,) = texts.values()
    write_text(args.out, text)
