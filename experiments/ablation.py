"""Counts gate applications with TUSQ's stages switched on one after another.

The program is the literal one, so that the Clifford frame, which the paper lacks, takes no credit. It runs on a state
that holds nothing, as only the shape of the tree matters.
"""

import types
from collections.abc import Sequence

from tusq_ftqc import Circuit, _core
from tusq_ftqc._compile.program import Program
from tusq_ftqc._compile.request import Goal, Request
from tusq_ftqc._run.settings import PRUNE_SAMPLES, PRUNE_THRESHOLD, random_streams
from tusq_ftqc._workflows.sweeps.gate_tree import count_operations

STAGES = ("tally", "commute", "prune", "DFTT")


def _nothing(*_) -> None:
    pass


_EMPTY_STATE = types.SimpleNamespace(
    **dict.fromkeys(["reset", "apply", "undo", "project", "save", "restore"], _nothing),
    weigh=lambda step: (1.0, 0.0),
    sample=lambda shots, seed: [(0, shots)],
)


def operations(circuit: Circuit, shots: int, stages: Sequence[str]) -> int:
    """Each stage works on what the one before it leaves, so `stages` is a beginning of STAGES."""
    detectors = "".join(f"DETECTOR rec[-{k + 1}]\n" for k in range(circuit.num_measurements))
    program = Program(Circuit(f"{circuit}{detectors}")._source(), Request(Goal.COUNTS, reference=None), literal=True)
    backend = types.SimpleNamespace(can_undo=True, new_state=lambda: _EMPTY_STATE)
    engine = program.build(64, lambda _: backend).program
    options = _core.RunOptions(64, 1 << 30, PRUNE_THRESHOLD * ("prune" in stages), PRUNE_SAMPLES)
    walk = engine.count(shots if "commute" in stages else 1, next(random_streams(1)), 1, options, False).walk
    if "commute" in stages:
        return walk.cached_ops if "DFTT" in stages else walk.naive_ops
    runs = count_operations(circuit._operations, shots, trees=1, seed=1).leaves if "tally" in stages else shots
    return runs * walk.naive_ops
