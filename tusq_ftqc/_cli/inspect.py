"""`tusq inspect`."""

import argparse

from tusq_ftqc._backends.choice import NAMES, StateSettings, place
from tusq_ftqc._cli.common import add_input, read_circuit
from tusq_ftqc._compile import memory
from tusq_ftqc._compile.program import Program
from tusq_ftqc._compile.request import Goal, Request
from tusq_ftqc._run.runner import working_bytes
from tusq_ftqc._support import limits
from tusq_ftqc._support.arguments import collected_warnings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input(parser)
    parser.add_argument("--backend", choices=NAMES, default="auto", help="The one to plan for. Default: auto.")


def run(args: argparse.Namespace) -> None:
    circuit = read_circuit(args)
    source = circuit._source()
    records = Program(source, Request(Goal.MEASUREMENTS, with_probes=True))
    counts = Program(source, Request(Goal.COUNTS, postselected=source.outputs.detectors))
    forced = counts.num_forced_outcomes()
    larger = max(records, counts, key=lambda program: program.k)
    k = larger.k
    try:
        # The verdict says what a warning would.
        with collected_warnings():
            placement = place(k, StateSettings(args.backend), 1, None, larger.advice_for_memory)
        verdict = f"{placement.backend}, with a cache of K = {placement.cache}, as {placement.reason}"
    except ValueError as error:
        verdict = f"none. {error}"
    facts = {
        "qubits": circuit.num_qubits,
        "measurements": circuit.num_measurements,
        "detectors": circuit.num_detectors,
        "observables": circuit.num_observables,
        "rotations": source.sizes.rotations,
        "k": f"{k} active qubits" + (f" ({counts.k} for detectors and observables alone)" if counts.k < k else ""),
        "checks": f"{circuit.num_detectors - forced} ({forced} more detectors force an outcome)",
        "memory": f"{limits.format_bytes(memory.state_bytes(k))} a state, "
        f"and up to about {limits.format_bytes(working_bytes())} for shots",
        "back end": verdict,
    }
    for name, value in facts.items():
        print(f"{name + ':':14}{value}")
