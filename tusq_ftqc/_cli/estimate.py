"""`tusq estimate`."""

import argparse
import dataclasses
import json
import math

from tusq_ftqc._cli.common import add_engine, add_input, engine_options, read_circuit, whole_number
from tusq_ftqc._run.estimator import read_hamiltonian
from tusq_ftqc._support.text_files import read_text, split_lines


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input(parser)
    parser.add_argument("--hamiltonian", required=True, metavar="FILE", help="A term a line, such as '-0.5 X0*Z1'.")
    parser.add_argument("--shots", type=whole_number(2), default=10**6, help="Default: 1e6.")
    parser.add_argument("--postselect_all", action="store_true", help="Keep only the shots in which no detector fires.")
    parser.add_argument("--json", action="store_true", help="Print the result as JSON.")
    add_engine(parser)


def _read_terms(path: str) -> list[tuple[str, float]]:
    with open(path, "rb") as file:
        lines = split_lines(read_text(file))
    terms = []
    for number, line in enumerate(lines, start=1):
        if words := line.partition("#")[0].split():
            product = "*".join(" ".join(words[1:]).upper().replace("*", " ").split())
            try:
                terms += read_hamiltonian([(product, float(words[0]))])
            except ValueError as error:
                raise ValueError(f"{path}: line {number}: expected a number and a Pauli product ({error})") from None
    if not terms:
        raise ValueError(f"{path} has no terms. Write one on each line, such as '-0.5 X0*Z1'.")
    return terms


def run(args: argparse.Namespace) -> None:
    terms, circuit = _read_terms(args.hamiltonian), read_circuit(args)
    postselect = range(circuit.num_detectors) if args.postselect_all else None
    estimator = circuit.compile_estimator(terms, postselect=postselect, **engine_options(args))
    result = estimator.estimate(args.shots)
    if args.json:
        data = dataclasses.asdict(result)
        print(json.dumps({key: None if isinstance(v, float) and math.isnan(v) else v for key, v in data.items()}))
        return
    print(f"{result.mean:.10g} ± {result.standard_error:.2g}, from {result.shots - result.discards} shots")
    if result.loss:
        print(result.loss)
