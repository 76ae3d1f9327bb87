"""The matching graph that chains are planted along, if the model has one."""

from collections.abc import Mapping

import numpy as np
import stim

from tusq_ftqc import _core
from tusq_ftqc._decode.graph import NONE, MatchingGraph
from tusq_ftqc._decode.model import has_hyperedges
from tusq_ftqc._rare import tuning
from tusq_ftqc._run.runner import Runner
from tusq_ftqc._support import limits
from tusq_ftqc._support.bits import from_flags

# An edge's observables are the bits of one word.
_MOST_OBSERVABLES = 64


def graph_of(model: stim.DetectorErrorModel, postselected: int) -> MatchingGraph | None:
    """For a decoder that has none of its own."""
    return None if has_hyperedges(model, postselected) else MatchingGraph.from_model(model)


def guide_for(graph: MatchingGraph, runner: Runner, sign_bits: Mapping[int, int]) -> tuple[_core.Guide | None, bool]:
    """Also tells whether a loop of errors flips an observable, as on a torus. No chain follows such a loop.

    Args:
        sign_bits: For some of the graph's observables, a bit of a shot that flips them too.
    """
    outputs = runner.outputs
    components = list(graph.observed_components())
    paths = {detector: flips for component in components for detector, flips in component.items()}
    # Neighbours in time get near numbers, which keeps the table of distances narrow.
    node_of = {d: node for node, d in enumerate(d for component in components for d in sorted(component))}
    component_of_node = [index % tuning.MOST_COMPONENTS for index, nodes in enumerate(components) for _ in nodes]
    edges, has_loops = [], False
    for (a, b, observables), edge_weight in graph.edge_weights.items():
        if b not in node_of:
            continue
        # With the observables moved off a spanning tree, as for the gap.
        flips = observables ^ paths[b] ^ paths.get(a, 0)
        if a != NONE and flips:
            has_loops = True
        else:
            edges.append((node_of[b], node_of.get(a, NONE), edge_weight, flips))
    has_boundary = any(other_end == NONE for _, other_end, _, _ in edges)
    if graph.num_observables > _MOST_OBSERVABLES or (has_loops and not has_boundary):
        return None, has_loops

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
    return _core.guide(edges, node_of_output, component_of_node, parities, limits.memory_bytes() // 4), has_loops
