"""`tusq gen`."""

import argparse
import itertools
import math
import pathlib
import sys
from collections.abc import Iterator
from typing import Any

from tusq_ftqc._api import Circuit
from tusq_ftqc._circuit.generators.algorithms import ALGORITHMS
from tusq_ftqc._circuit.generators.cultivation import cultivation
from tusq_ftqc._circuit.generators.distillation import distillation
from tusq_ftqc._circuit.generators.memory import NOISE_ARGUMENTS, TASKS, memory
from tusq_ftqc._circuit.passes.noise_model import NoiseModel
from tusq_ftqc._cli.common import whole_number

# Stim builds the circuit before its size can be checked.
_MOST_DISTANCE, _MOST_ESCAPE_DISTANCE = 101, 51
_MOST_QUBITS = 400
# The values of --distance that each protocol takes.
_PROTOCOLS = {"cultivation": [3, 5], "distillation": [3]}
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
    parser.add_argument("--code", required=True, choices=[*TASKS, *_PROTOCOLS, *ALGORITHMS])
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
    names = ["task", "qubits", "distance", "escape_distance", "rounds", "p", *NOISE_ARGUMENTS]
    names += ["over_rotation", "over_rotation_axis"]
    lists = {name: getattr(args, name) for name in names}
    taken = {"distance", "p"} if args.code in _PROTOCOLS else set(names) - {"qubits", "escape_distance"}
    taken = {"qubits", "p"} if args.code in ALGORITHMS else taken
    taken |= {"escape_distance"} if args.code == "cultivation" else set()
    if unused := [name for name in names if lists[name] and name not in taken]:
        raise ValueError(f"--{unused[0]} does not apply to {args.code}.")
    if args.code in ALGORITHMS:
        if not args.qubits or max(args.qubits) > _MOST_QUBITS:
            raise ValueError(f"{args.code} needs --qubits, from 4 to {_MOST_QUBITS}.")
    elif args.code in _PROTOCOLS:
        lists["distance"] = args.distance or [3]
        if not set(lists["distance"]) <= set(_PROTOCOLS[args.code]):
            raise ValueError(f"For {args.code}, --distance must be {' or '.join(map(str, _PROTOCOLS[args.code]))}.")
        if not set(args.escape_distance or []) <= set(range(max(lists["distance"]), _MOST_ESCAPE_DISTANCE + 1, 2)):
            raise ValueError(f"--escape_distance must be odd, and from --distance to {_MOST_ESCAPE_DISTANCE}.")
    else:
        lists |= {
            "task": args.task or TASKS[args.code][:1],
            "rounds": args.rounds or ["1d"],
            "distance": args.distance or [3],
        }
        if unknown := set(lists["task"]) - set(TASKS[args.code]):
            raise ValueError(f"{args.code} has no task '{unknown.pop()}'. Choose from {', '.join(TASKS[args.code])}.")
        if max(lists["distance"]) > _MOST_DISTANCE:
            raise ValueError(f"--distance {max(lists['distance'])} is above the limit of {_MOST_DISTANCE}.")
    given = {name: values for name, values in lists.items() if values}
    for values in itertools.product(*given.values()):
        point = dict(zip(given, values, strict=True))
        if isinstance(point.get("rounds"), str):
            point["rounds"] = int(point["rounds"][:-1]) * point["distance"]
        yield {"code": args.code, **point}


def _text_of(point: dict[str, Any]) -> str:
    p = point.get("p", 0.0)
    if point["code"] in ALGORITHMS:
        text = ALGORITHMS[point["code"]](point["qubits"])
        return str(Circuit(text).with_noise(NoiseModel(depolarize1=p, depolarize2=p, measure_flip=p))) if p else text
    if point["code"] == "cultivation":
        return cultivation(point["distance"], p, point.get("escape_distance"))
    if point["code"] == "distillation":
        return distillation(p)
    noise = {name: point.get(name, p) for name in NOISE_ARGUMENTS}
    turn = point.get("over_rotation", 0.0), point.get("over_rotation_axis", "Z")
    return memory(point["code"], point["task"], point["distance"], min(point["rounds"], 1 << 62), noise, *turn)


def run(args: argparse.Namespace) -> None:
    texts = {}
    for point in _grid(args):
        name = ",".join(f"{_SHORT_NAMES.get(key, key)}={value}" for key, value in point.items())
        try:
            texts[name] = _text_of(point)
            Circuit(texts[name])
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
    if args.out:
        pathlib.Path(args.out).write_text(text, "utf-8")
    else:
        sys.stdout.write(text)
