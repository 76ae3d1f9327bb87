"""`tusq inspect`."""

import argparse

from tusq_ftqc._backends.choice import NAMES, Wishes, place
from tusq_ftqc._circuit.operations import total
from tusq_ftqc._cli.common import add_input, read_circuit
from tusq_ftqc._compile import memory
from tusq_ftqc._compile.program import Compilation, Goal, Request
from tusq_ftqc._run.runner import working_bytes
from tusq_ftqc._support import limits


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input(parser)
    parser.add_argument("--backend", choices=NAMES, default="auto")


def run(args: argparse.Namespace) -> None:
    circuit = read_circuit(args, args.path)
    source = circuit._source()
    records = Compilation(source, Request(Goal.MEASUREMENTS, with_probes=True))
    counts = Compilation(source, Request(Goal.COUNTS, postselected=(1 << circuit.num_detectors) - 1))
    forced = counts.num_forced_outcomes()
    k = max(records.k, counts.k)
    try:
        placement = place(k, Wishes(args.backend), 1, None)
        verdict = f"{placement.backend}, with a cache of K = {placement.cache}, as {placement.reason}"
    except ValueError as error:
        verdict = f"none. {error}"
    facts = {
        "qubits": circuit.num_qubits,
        "measurements": circuit.num_measurements,
        "detectors": circuit.num_detectors,
        "observables": circuit.num_observables,
        "rotations": total(
            source.statements, lambda instruction: len(instruction.rotations) * len(instruction.targets)
        ),
        "k": f"{k} active qubits" + (f" ({counts.k} for detectors and observables alone)" if counts.k < k else ""),
        "checks": f"{circuit.num_detectors - forced} ({forced} more detectors force an outcome)",
        "memory": f"{limits.format_bytes(memory.state_bytes(k))} a state, "
        f"and up to about {limits.format_bytes(working_bytes())} for shots",
        "back end": verdict,
    }
    for name, value in facts.items():
        print(f"{name + ':':14}{value}")
