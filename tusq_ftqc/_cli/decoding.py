"""The flags by which `collect` and `verify` choose decoders, error models and postselection."""

import argparse
import importlib
import os
import sys
from collections.abc import Mapping
from typing import Any

import stim

from tusq_ftqc._api import Circuit
from tusq_ftqc._cli.common import expression
from tusq_ftqc._support.text_files import read_text, split_lines


def add_custom_decoders(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--custom_decoders_module_function", nargs="+", default=[], metavar="MODULE:FUNCTION", help="More decoders."
    )


def add_postselection(group: Any) -> None:
    """To a group of flags that exclude each other."""
    group.add_argument("--postselect_detectors_with_non_zero_4th_coord", action="store_true", help="As in sinter.")
    group.add_argument("--postselected_detectors_predicate", metavar="EXPR", help="Of index, coords, tag and metadata.")


def postselected_detectors(args: argparse.Namespace, circuit: Circuit, metadata: Any = None) -> list[int] | None:
    """None if neither flag is given."""
    text = args.postselected_detectors_predicate
    if args.postselect_detectors_with_non_zero_4th_coord:
        text = "len(coords) > 3 and coords[3]"
    if not text:
        return None
    is_chosen = expression("--postselected_detectors_predicate", text)
    coordinates = circuit.to_stim().get_detector_coordinates()
    return [
        index
        for index, op in enumerate(circuit._detectors())
        if not op.is_in_ideal_round and is_chosen(index=index, coords=coordinates[index], tag=op.tag, metadata=metadata)
    ]


def custom_decoders(args: argparse.Namespace) -> dict[str, Any]:
    return {key: value for name in args.custom_decoders_module_function for key, value in _load_decoders(name).items()}


def read_model(path: str) -> stim.DetectorErrorModel:
    with open(path, "rb") as file:
        # Comments may be in any encoding, and Stim reads only ASCII elsewhere.
        lines = split_lines(read_text(file).replace("\xa0", " ").encode("ascii", "replace").decode())
    try:
        return stim.DetectorErrorModel("".join(f"{line}\n" for line in lines))
    except (ValueError, IndexError) as error:
        raise ValueError(f"{path} is not a detector error model: {' '.join(str(error).split())}") from None


def _load_decoders(name: str) -> dict[str, Any]:
    module, colon, function = name.partition(":")
    if not (module and colon and function):
        raise ValueError(f"--custom_decoders_module_function takes MODULE:FUNCTION, but got '{name}'.")
    # After the installed packages, so that a stray file here cannot stand in for one.
    sys.path.append(os.getcwd())
    try:
        make_decoders = getattr(importlib.import_module(module), function)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"--custom_decoders_module_function {name}: {error}.") from None
    if not isinstance(decoders := make_decoders(), Mapping):
        raise ValueError(f"{name} must return a dict from names to decoders, not {type(decoders).__name__}.")
    return dict(decoders)
