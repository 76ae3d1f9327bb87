"""What planting can cover: it needs Pauli faults, and a matching graph with boundaries."""

from collections.abc import Mapping

import numpy as np
import stim

from tusq_ftqc import _core
from tusq_ftqc._circuit.operations import Rotation, instructions_of
from tusq_ftqc._circuit.passes.noise import first_non_pauli_noise
from tusq_ftqc._compile.request import Source
from tusq_ftqc._decode.graph import NONE, MatchingGraph, errors_of, symptoms
from tusq_ftqc._run.runner import Runner, noiseless_counts
from tusq_ftqc._run.settings import Settings
from tusq_ftqc._support import limits
from tusq_ftqc._support.bits import from_flags

SAMPLE_DIRECTLY = "Sample it directly: use `tusq collect` without --rare, or compile_counter without rare=True."
# Of the probability of all errors that reach the decoder.
_MOST_IN_HYPEREDGES = 0.1
# Each component of the graph has its own chains, which the pilot must try. Further ones share the first ones'.
_MOST_COMPONENTS = 8


def check_circuit(source: Source, runner: Runner, settings: Settings) -> None:
    if noise := first_non_pauli_noise(source.operations):
        kind = {"AMPLITUDE_DAMPING": "damping", "LEAKAGE": "leakage"}.get(noise.kind, "coherent noise")
        raise ValueError(
            f"line {noise.line}: {noise.kind} is {kind}, whose failures cannot be planted as faults. {SAMPLE_DIRECTLY}"
        )
    has_rotations = any(isinstance(op, Rotation) or op.bits for op in instructions_of(source.operations))
    if runner.k and has_rotations and (runner.disputed or noiseless_counts(source, settings)[1].flipped):
        raise ValueError(
            "The circuit's detectors or observables flip even with no fault, as they do under coherent noise, and such "
            f"failures cannot be planted. If an observable reads a magic state, pass --infidelity. {SAMPLE_DIRECTLY}"
        )


def check_model(model: stim.DetectorErrorModel, postselected: int) -> None:
    total = in_hyperedges = 0.0
    for probability, targets in errors_of(model):
        if not any((postselected >> detector) & 1 for detector in symptoms(targets)[0]):
            total += probability
            if any(part.count("D") > 2 for part in targets.split("^")):
                in_hyperedges += probability
    if in_hyperedges > _MOST_IN_HYPEREDGES * total:
        raise ValueError(
            f"The error model has no matching graph to plant faults along: {in_hyperedges / total:.0%} of its errors "
            f"do not split into parts of at most two detectors. {SAMPLE_DIRECTLY}"
        )


def planter_for(graph: MatchingGraph, runner: Runner, sign_bits: Mapping[int, int]) -> tuple[_core.Planter, int | None]:
    """A planter of chains along the graph, and a detector on a loop of errors that flips an observable, if any.

    No chain follows such a loop.

    Args:
        sign_bits: For some of the graph's observables, a bit of a shot that flips them too.
    """
    outputs = runner.outputs
    components = list(graph.observed_components())
    paths = {detector: flips for component in components for detector, flips in component.items()}
    # Neighbours in time get near numbers, which keeps the table of distances narrow.
    node_of = {d: node for node, d in enumerate(d for component in components for d in sorted(component))}
    component_of_node = [index % _MOST_COMPONENTS for index, component in enumerate(components) for _ in component]
    edges, on_loop = [], None
    for (a, b, observables), edge_weight in graph.edge_weights.items():
        if b not in node_of:
            continue
        # With the observables moved off a spanning tree, as for the gap.
        flips = observables ^ paths[b] ^ paths.get(a, 0)
        if a != NONE and flips:
            on_loop = b
        else:
            edges.append((node_of[b], node_of.get(a, NONE), edge_weight, flips))
    if graph.num_observables > 64:
        raise ValueError(f"Planting takes at most 64 observables, not {graph.num_observables}. {SAMPLE_DIRECTLY}")

    detectors = [detector for detector in node_of if detector < graph.num_detectors]
    node_of_output = np.full(runner.engine.num_output_bits, NONE, dtype=np.int64)
    node_of_output[detectors] = [node_of[detector] for detector in detectors]
    path_flips = np.zeros(graph.num_detectors, dtype=np.uint64)
    path_flips[detectors] = [paths[detector] for detector in detectors]
    # For each observable, the outputs whose parity is that observable after the move off the spanning tree.
    parities = []
    for index in range(graph.num_observables):
        added_detectors = from_flags((path_flips >> np.uint64(index)) & np.uint64(1))
        # An observable that only the decoder predicts has no bit of its own.
        own_bit = outputs.of_observables([index]) & outputs.observables
        sign_bit = 1 << sign_bits[index] if index in sign_bits else 0
        parities.append(added_detectors | own_bit | sign_bit)
    max_bytes = limits.memory_bytes() // 4
    return _core.planter(runner.engine, edges, node_of_output, component_of_node, parities, max_bytes), on_loop
