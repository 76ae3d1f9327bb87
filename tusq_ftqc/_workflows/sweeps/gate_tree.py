"""The operation counts of the TUSQ paper: its tree of uncommuted error realizations, at the level of gates.

No amplitude is needed, only how many distinct realizations there are up to each point of the circuit.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import CHAIN_LINKS, GATES, Instruction, Operation, unrolled
from tusq_ftqc._circuit.passes.noise import cases_of

MAX_SHOTS = 100_000_000
# Of one channel.
_MOST_CASES = 16


@dataclasses.dataclass(frozen=True)
class TreeCounts:
    leaves: int
    # N1 and N2.
    naive_ops: int
    ideal_ops: int
    # N_K, for K from 0 to the number of measurement layers; a larger cache does no better.
    _cached_ops: list[int]

    def cached_ops(self, cache: int) -> int:
        return self._cached_ops[min(cache, len(self._cached_ops) - 1)]


class _Realizations:
    """Keeps, for each shot, which of the distinct realizations so far it has."""

    def __init__(self, shots: int, rng: np.random.Generator) -> None:
        self.count = 1
        self._rng = rng
        self._node_of_shot = np.zeros(shots, dtype=np.int32)
        self._sizes = np.zeros(shots + 1, dtype=np.int32)
        self._sizes[0] = shots
        # The shots that still share their realization, and perhaps some that no longer do.
        self._shared = np.arange(shots, dtype=np.int32)
        self._has_correlated_error = np.zeros(shots, dtype=bool)

    def forget_lone_shots(self) -> None:
        self._shared = self._shared[self._sizes[self._node_of_shot[self._shared]] > 1]

    def draw(self, probabilities: Sequence[float]) -> None:
        """One channel, with these exclusive cases."""
        if len(hit := self._hits(math.fsum(probabilities))):
            cumulative = np.cumsum(probabilities)
            self._split(hit, np.searchsorted(cumulative[:-1], self._rng.random(len(hit)) * cumulative[-1], "right"))

    def draw_correlated_error(self, probability: float, is_first: bool) -> None:
        """An E, or an ELSE_CORRELATED_ERROR, which spares the shots that have had an error since the last E."""
        if is_first:
            self._has_correlated_error[:] = False
        hit = self._hits(probability)
        hit = hit[~self._has_correlated_error[hit]]
        self._has_correlated_error[hit] = True
        self._split(hit, np.zeros(len(hit), dtype=int))

    def _hits(self, probability: float) -> np.ndarray:
        number = self._rng.binomial(len(self._shared), min(1.0, probability))
        return self._shared[self._rng.choice(len(self._shared), number, replace=False, shuffle=False)]

    def _split(self, shots: np.ndarray, cases: np.ndarray) -> None:
        pairs, child_of_shot, sizes = np.unique(
            self._node_of_shot[shots].astype(np.int64) * _MOST_CASES + cases, return_inverse=True, return_counts=True
        )
        parents = pairs // _MOST_CASES
        np.subtract.at(self._sizes, parents, sizes.astype(np.int32))
        # A parent that lost all its shots passes its number on to its first child.
        is_new = (self._sizes[parents] > 0) | (np.diff(parents, prepend=-1) == 0)
        children = np.where(is_new, self.count + np.cumsum(is_new) - 1, parents)
        self.count += int(is_new.sum())
        self._sizes[children] = sizes
        self._node_of_shot[shots] = children[child_of_shot]


def count_operations(operations: Sequence[Operation], shots: int, trees: int, seed: int | None) -> TreeCounts:
    """The mean counts of independent trees, each of this many shots, to the nearest whole number."""
    rng = np.random.default_rng(seed)
    columns = zip(*(_count_one_tree(operations, shots, rng) for _ in range(trees)), strict=True)
    leaves, naive_ops, ideal_ops, *cached_ops = ((sum(column) + trees // 2) // trees for column in columns)
    return TreeCounts(leaves, naive_ops, ideal_ops, cached_ops)


def _count_one_tree(operations: Sequence[Operation], shots: int, rng: np.random.Generator) -> list[int]:
    """The fields of TreeCounts, in one list.

    A one-qubit gate costs 1, a two-qubit gate 4, and a layer of measurements and resets 1 forward and 0 back.
    The resets before the first gate and the final readout are no layers, and the faults themselves are free.
    """
    instructions = list(unrolled(operations))
    changes = [at for at, i in enumerate(instructions) if _gate_cost(i) or GATES[i.name].is_reset]
    last_change = max(changes, default=-1)
    realizations = _Realizations(shots, rng)
    path_cost = walk_cost = 0
    # At each layer: the cost of replaying to every node there, less that of walking the tree above it.
    replay_surcharges = []
    in_layer = True
    for at, instruction in enumerate(instructions):
        if cost := _gate_cost(instruction):
            path_cost += cost
            walk_cost += 2 * cost * realizations.count
            in_layer = False
        elif isinstance(instruction, ops.Measurement) and instruction.collapses and not in_layer and at <= last_change:
            path_cost += 1
            walk_cost += realizations.count
            replay_surcharges.append(path_cost * realizations.count - walk_cost)
            in_layer = True
            realizations.forget_lone_shots()

        if instruction.name in CHAIN_LINKS:
            realizations.draw_correlated_error(instruction.args[0], instruction.name == "E")
        elif instruction.is_noisy and not isinstance(instruction, ops.CoherentNoise):
            is_one_event = isinstance(instruction, ops.Damping | ops.Leak)
            probabilities = (
                instruction.args[:1] if is_one_event else [*cases_of(instruction.kind, instruction.args).values()]
            )
            for _ in instruction.applications():
                realizations.draw(probabilities)
    naive_cost = path_cost * realizations.count
    # A cache of K holds the last K layers, and each subtree that begins at the first of them is reached by replay.
    short_caches = [naive_cost, *(walk_cost + surcharge for surcharge in reversed(replay_surcharges))]
    return [realizations.count, naive_cost, walk_cost, *short_caches[:-1], walk_cost]


def _gate_cost(op: Instruction) -> int:
    if isinstance(op, ops.Conditional):
        return sum(map(_gate_cost, op.steps))
    if not isinstance(op, ops.Gate | ops.Turning) or op.kind in ("I", "II"):
        return 0
    # A product of w Paulis counts as w - 1 two-qubit gates, and feedback as a one-qubit gate.
    return sum(4 * (len(part.qubits) - 1) if len(part.qubits) > 1 else 1 for part in op.applications())
