"""The graph that an error model gives a matching decoder, read from the model's own errors."""

import collections
import itertools
import math
import operator
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import stim

from tusq_ftqc._support.bits import from_flags
from tusq_ftqc._support.probabilities import either

# In the place of a detector: the boundary.
NONE = -1
# Two nodes, of which the first may be NONE, or both, and a mask of the observables that it flips.
Edge = tuple[int, int, int]
_ERROR = re.compile(r"^error(?:\[.*\])?\(([^)]*)\)(.*)", re.M)


def errors_of(model: stim.DetectorErrorModel) -> Iterator[tuple[float, str]]:
    """Each error's probability and targets. Stim's own iterator is many times slower than its printing."""
    found = _ERROR.findall(str(model.flattened()))
    return zip(map(float, map(operator.itemgetter(0), found)), map(operator.itemgetter(1), found), strict=True)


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


def ends_of(detectors: Sequence[int]) -> tuple[int, int]:
    """The nodes of the edge that flips these detectors, of which there are at most two."""
    a, b = [NONE, NONE, *detectors][-2:]
    return a, b


def merged_errors(model: stim.DetectorErrorModel) -> dict[tuple[int, ...], float]:
    """The probabilities of whole errors, however they are decomposed: by their observables' mask, then detectors."""
    merged: dict[tuple[int, ...], float] = collections.defaultdict(float)
    for probability, targets in errors_of(model):
        detectors, observables = symptoms(targets)
        merged[observables, *detectors] = either(merged[observables, *detectors], probability)
    return merged


def _edges_of(lines: Iterator[str]) -> tuple[dict[Edge, float], bool, int]:
    """Reads a model or a loop's body, which is read only once however often it repeats.

    It gives the edges' probabilities, whether it has left out larger parts, and how far it shifts the detectors.
    """
    edges: dict[Edge, float] = {}
    by_text: dict[str, float] = {}
    has_hyperedges, shift = False, 0

    def add(found: Iterable[tuple[Edge, float]]) -> None:
        for (a, b, observables), probability in found:
            edge = (a if a == NONE else a + shift, b if b == NONE else b + shift, observables)
            edges[edge] = either(edges[edge], probability) if edge in edges else probability

    for line in itertools.chain(lines, ["}"]):
        if error := _ERROR.match(line := line.strip()):
            probability = float(error[1])
            for part in error[2].split(" ^"):
                # As `either`, but this loop is most of the time to compile a decoder.
                before = by_text.get(part, 0.0)
                by_text[part] = before + probability * (1 - 2 * before)
        elif line.startswith(("shift_detectors", "repeat", "}")):
            parts = [(*symptoms(part), probability) for part, probability in by_text.items()]
            add(((*ends_of(detectors), observables), p) for detectors, observables, p in parts if len(detectors) <= 2)
            has_hyperedges, by_text = has_hyperedges or any(len(detectors) > 2 for detectors, _, _ in parts), {}
            if line == "}":
                break
            count = int(line.removesuffix("{").split()[-1])
            if line.startswith("shift_detectors"):
                shift += count
                continue
            body, has_larger_parts, body_shift = _edges_of(lines)
            has_hyperedges |= has_larger_parts
            for _ in range(count):
                add(body.items())
                shift += body_shift
    return edges, has_hyperedges, shift


class MatchingGraph:
    """The edges of an error model, each weighted by the log of the odds against it.

    Errors between the same detectors are one edge only if they also flip the same observables.
    """

    def __init__(
        self,
        num_detectors: int,
        num_observables: int,
        edges: dict[Edge, float],
        has_hyperedges: bool = False,
    ) -> None:
        """`edges` holds their probabilities. A node beyond the detectors never fires."""
        self.num_detectors, self.num_observables = num_detectors, num_observables
        # Whether the model had errors that are left out.
        self.has_hyperedges = has_hyperedges
        self.edge_weights = {edge: math.log((1 - p) / p) if p < 1 else -math.inf for edge, p in edges.items() if p}
        self.num_nodes = max(num_detectors, 1 + max((b for _, b, _ in self.edge_weights), default=0))
        self.neighbours: dict[int, list[tuple[int, int]]] = collections.defaultdict(list)
        for a, b, observables in self.edge_weights:
            if a != NONE:
                self.neighbours[a].append((b, observables))
                self.neighbours[b].append((a, observables))

    @classmethod
    def from_model(cls, model: stim.DetectorErrorModel) -> "MatchingGraph":
        """An edge for each part of each error. It leaves out the parts that have more than two detectors."""
        edges, has_hyperedges, _ = _edges_of(iter(str(model).splitlines()))
        return cls(model.num_detectors, model.num_observables, edges, has_hyperedges)

    def observed_components(self) -> Iterator[dict[int, int]]:
        """The components in which some edge flips an observable: in a memory experiment, half of the graph.

        Each detector comes with the observables that a path to it from the component's first one flips.
        """
        seen: set[int] = set()
        for root in sorted({b for _, b, observables in self.edge_weights if observables and b != NONE}):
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
        """A mask of those in no observed component. Components are matched apart, so clearing them changes nothing."""
        unread = np.ones(self.num_nodes, dtype=bool)
        for component in self.observed_components():
            unread[list(component)] = False
        return from_flags(unread[: self.num_detectors])

    def has_edges_that_pymatching_loses(self) -> bool:
        """It keeps only one of two parallel edges, and none that has no detector."""
        ends = [(a, b) for a, b, observables in self.edge_weights if b != NONE or observables]
        return (NONE, NONE) in ends or len(set(ends)) < len(ends)
