"""The id by which a task's stored rows are found."""

import hashlib
import itertools
import json
from collections.abc import Iterator
from typing import Any

from tusq_ftqc._circuit.operations import Damping, Leak, instructions_of
from tusq_ftqc._circuit.printing import to_text, without_hints
from tusq_ftqc._count.counter import Counting
from tusq_ftqc._count.scoring import Rules
from tusq_ftqc._decode.decoders import GAP
from tusq_ftqc._run.settings import Settings


def strong_id_of(counting: Counting, rules: Rules, decoder_name: str, metadata: Any, settings: Settings) -> str:
    identity = {
        "circuit": to_text(without_hints(counting.source.operations)),
        "decoder": decoder_name,
        "decoder_class": None if isinstance(rules.decoder, str) else type(rules.decoder).__qualname__,
        "decoder_error_model": None if counting.model is None else str(counting.model),
        "postselected_detectors": hex(rules.postselected_detectors),
        "postselected_observables": hex(rules.postselected_observables),
        "count_detection_events": rules.count_detection_events,
        "count_observable_error_combos": rules.count_observable_error_combos,
        "cache": settings.cache,
        "json_metadata": metadata,
        # A key may be added only where it changes the result, or stored rows would no longer be found.
        **settings.approximations(),
        **({"rare": True} if rules.rare else {}),
        **dict.fromkeys(_corrections(counting), True),
    }
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


def _corrections(counting: Counting) -> Iterator[str]:
    """What version 0.1 got wrong in this task. Its rows must not merge with new ones."""
    if counting.has_moved_reference:
        yield "proxy_reference"
    graph = counting.decoder and counting.decoder.graph
    if graph and counting.rules.decoder == GAP and graph.has_edges_that_pymatching_loses():
        yield "gap_from_all_errors"
    if counting.decoder_is_random():
        yield "decoded_shot_by_shot"
    if measured := counting.runner.measured_observables:
        operations = list(instructions_of(counting.source.operations))
        if any(isinstance(op, Damping) and op.args[0] == 1 for op in operations):
            yield "full_damping_observed"
        leaky = {qubit for op in operations if isinstance(op, Leak) and op.is_noisy for qubit in op.qubits}
        includes = [op for op in operations if op.name == "OBSERVABLE_INCLUDE"]
        supports = [{qubit for op in includes if op.args[0] == index for qubit in op.qubits} for index in measured]
        if any(first & leaky and first & second for first, second in itertools.permutations(supports, 2)):
            yield "observation_spreads_no_leak"
