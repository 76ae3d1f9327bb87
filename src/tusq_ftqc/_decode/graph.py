"""The graph that an error model gives a matching decoder, read from the model's own errors."""

import collections
import math
import re
from collections.abc import Iterator

import numpy as np
import stim

from tusq_ftqc._support.bits import from_flags

# In the place of a detector: the boundary.
NONE = -1
_ERROR = re.compile(r"^error(?:\[.*\])?\((.*)\)(.*)", re.M)


def errors_of(model: stim.DetectorErrorModel) -> Iterator[tuple[float, str]]:
    """Each error's probability and targets. Stim's own iterator is many times slower than its printing."""
    return ((float(probability), targets) for probability, targets in _ERROR.findall(str(model.flattened())))


def symptoms(targets: str) -> tuple[list[int], int]:
    """The detectors, in order, and a mask of the observables."""
    detectors: set[int] = set()
    observables = 0
    for target in targets.split():
        if target[0] == "D":
            detectors ^= {int(target[1:])}
        elif target[0] == "L":
            observables ^= 1 << int(target[1:])
    return sorted(detectors), observables


def either(first: float, second: float) -> float:
    """The probability that exactly one of two independent errors happens."""
    return first + second - 2 * first * second


class Graph:
    """Errors between the same detectors are one edge only if they also flip the same observables."""

    def __init__(self, num_detectors: int, num_observables: int, edges: dict[tuple[int, int, int], float]) -> None:
        """The edges' probabilities, by two detectors (the first may be NONE, or both) and a mask of observables."""
        self.num_detectors, self.num_observables = num_detectors, num_observables
        self.weights = {edge: math.log((1 - p) / p) for edge, p in edges.items() if p}
        self.neighbours: dict[int, list[tuple[int, int]]] = collections.defaultdict(list)
        for a, b, observables in self.weights:
            if a != NONE:
                self.neighbours[a].append((b, observables))
                self.neighbours[b].append((a, observables))

    @classmethod
    def from_model(cls, model: stim.DetectorErrorModel) -> "Graph":
        """No part of an error may have more than two detectors."""
        by_text: dict[str, float] = collections.defaultdict(float)
        for probability, targets in errors_of(model):
            if probability == 1:
                raise ValueError(
                    f"The error '{targets.strip()}' has probability 1, which gives a matching no finite weight. Write "
                    "it as a gate, or lower its probability."
                )
            for part in targets.split(" ^"):
                by_text[part] = either(by_text[part], probability)
        edges: dict[tuple[int, int, int], float] = collections.defaultdict(float)
        for part, probability in by_text.items():
            detectors, observables = symptoms(part)
            a, b = [NONE, NONE, *detectors][-2:]
            edges[a, b, observables] = either(edges[a, b, observables], probability)
        return cls(model.num_detectors, model.num_observables, edges)

    def observed_components(self) -> Iterator[dict[int, int]]:
        """Those in which some edge flips an observable: in a memory experiment, half of the graph.

        Each detector comes with the observables that a path to it from the component's first one flips.
        """
        seen: set[int] = set()
        for root in sorted({b for _, b, observables in self.weights if observables and b != NONE}):
            if root not in seen:
                paths, queue = {root: 0}, [root]
                for node in queue:
                    for other, observables in self.neighbours[node]:
                        if other not in paths:
                            paths[other] = paths[node] ^ observables
                            queue.append(other)
                seen.update(paths)
                yield paths

    def unread_detectors(self) -> int:
        """A mask of the others. Components are matched independently, so clearing these changes no result."""
        unread = np.ones(self.num_detectors, dtype=bool)
        for component in self.observed_components():
            unread[list(component)] = False
        return from_flags(unread)

    def has_edges_that_pymatching_loses(self) -> bool:
        """It keeps only one of two parallel edges, and none that has no detector."""
        ends = [(a, b) for a, b, observables in self.weights if b != NONE or observables]
        return (NONE, NONE) in ends or len(set(ends)) < len(ends)
