"""Complementary-gap decoding: how much likelier the best matching is than the best with another logical outcome."""

import math

import numpy as np

from tusq_ftqc._decode.matching import MatchingGraph

# Each of the 2^n logical outcomes takes a matching of its own.
_MOST_OBSERVABLES = 4
MOST_DECIBELS = 999
_DECIBELS_PER_WEIGHT = 10 / math.log(10)


class GapDecoder:
    """Makes each observable a detector, and matches once for each value of them.

    That needs the observables on boundary edges alone. Adding detectors to an observable moves it there, without
    changing any matching, unless it wraps around a closed surface.
    """

    def __init__(self, graph: MatchingGraph) -> None:
        import pymatching

        self._num_detectors, self._num_observables = graph.num_detectors, graph.num_observables
        if not 1 <= self._num_observables <= _MOST_OBSERVABLES:
            raise ValueError(f"Gap decoding needs 1 to {_MOST_OBSERVABLES} observables, not {self._num_observables}.")
        shifts = self._shifts_to_boundary(graph)
        self._matching = pymatching.Matching()
        for a, b, weight, observables in graph.edges:
            if b is None and (observables := observables ^ shifts[a]):
                if observables.bit_count() > 1:
                    raise ValueError(
                        f"Gap decoding needs each boundary to flip at most one observable, and that at D{a} flips "
                        "more. Use the decoder 'pymatching'."
                    )
                b = self._num_detectors + observables.bit_length() - 1
            if b is None:
                self._matching.add_boundary_edge(a, weight=weight)
            else:
                self._matching.add_edge(a, b, weight=weight)
        # A way out at a price, so that an outcome which no errors can explain still has a matching.
        for node in range(self._num_detectors, self._num_detectors + self._num_observables):
            self._matching.add_boundary_edge(node, weight=10 * MOST_DECIBELS / _DECIBELS_PER_WEIGHT)
        self._added_detectors = [
            np.packbits([shift >> index & 1 for shift in shifts], bitorder="little").astype(np.uint8)
            for index in range(self._num_observables)
        ]

    def _shifts_to_boundary(self, graph: MatchingGraph) -> list[int]:
        """For each detector the observables to add it to, so that no edge between two detectors flips any."""
        shifts: dict[int, int] = {}
        for root in range(self._num_detectors):
            stack = [] if root in shifts else [root]
            shifts.setdefault(root, 0)
            while stack:
                node = stack.pop()
                for other, observables in graph.neighbours[node]:
                    if other not in shifts:
                        shifts[other] = shifts[node] ^ observables
                        stack.append(other)
                    elif shifts[other] != shifts[node] ^ observables:
                        raise ValueError(
                            f"Gap decoding needs observables that end on a boundary, but a loop of errors through "
                            f"D{other} flips one. Use the decoder 'pymatching'."
                        )
        return [shifts[node] for node in range(self._num_detectors)]

    def decode(self, syndromes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bit-packed predictions, and the gaps in whole decibels."""
        shots = np.zeros((len(syndromes), (self._num_detectors + self._num_observables + 7) // 8), dtype=np.uint8)
        weights = np.empty((len(syndromes), 1 << self._num_observables))
        for outcome in range(weights.shape[1]):
            shots[:] = np.frombuffer((outcome << self._num_detectors).to_bytes(shots.shape[1], "little"), np.uint8)
            shots[:, : syndromes.shape[1]] |= syndromes
            weights[:, outcome] = self._matching.decode_batch(shots, bit_packed_shots=True, return_weights=True)[1]
        predictions = weights.argmin(axis=1).astype(np.uint8)
        for index, detectors in enumerate(self._added_detectors):
            parity_bytes = np.bitwise_xor.reduce(syndromes & detectors, axis=1, keepdims=True)
            predictions ^= np.bitwise_xor.reduce(np.unpackbits(parity_bytes, axis=1), axis=1) << index
        weights.sort(axis=1)
        gaps = np.rint((weights[:, 1] - weights[:, 0]) * _DECIBELS_PER_WEIGHT)
        return predictions[:, None], np.minimum(gaps, MOST_DECIBELS).astype(int)
