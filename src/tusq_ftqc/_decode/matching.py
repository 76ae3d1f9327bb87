"""PyMatching, and which detectors its predictions depend on."""

import collections

import numpy as np
import stim

from tusq_ftqc._support.bits import from_flags


class MatchingGraph:
    def __init__(self, model: stim.DetectorErrorModel) -> None:
        # It takes half a second to load, which only decoding should pay.
        import pymatching

        self.num_detectors, self.num_observables = model.num_detectors, model.num_observables
        self._matching = pymatching.Matching.from_detector_error_model(model)
        # Two detectors (the second None for the boundary), a weight, and a mask of observables.
        self.edges: list[tuple[int, int | None, float, int]] = [
            (a, b, data["weight"], sum(1 << index for index in data["fault_ids"]))
            for a, b, data in self._matching.edges()
        ]
        self.neighbours: dict[int, list[tuple[int, int]]] = collections.defaultdict(list)
        for a, b, _, observables in self.edges:
            if b is not None:
                self.neighbours[a].append((b, observables))
                self.neighbours[b].append((a, observables))

    def decode(self, syndromes: np.ndarray) -> tuple[np.ndarray, None]:
        return self._matching.decode_batch(syndromes, bit_packed_shots=True, bit_packed_predictions=True), None

    def unread_detectors(self) -> int:
        """A mask of the detectors in components that no observable touches: half of a memory experiment's.

        Components are matched independently, so clearing these changes no prediction and no gap. It halves the
        decoder's work, and lets many more shots merge.
        """
        stack = list({a for a, _, _, observables in self.edges if observables})
        unread = np.ones(self.num_detectors, dtype=bool)
        unread[stack] = False
        while stack:
            for other, _ in self.neighbours[stack.pop()]:
                if unread[other]:
                    unread[other] = False
                    stack.append(other)
        return from_flags(unread)
