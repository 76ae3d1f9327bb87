"""Complementary-gap decoding: how much likelier the best matching is than the best with another logical outcome.

Every weight here is that of an edge of the matching graph, or the sum of those in a matching.
"""

import functools
import itertools
import math
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._decode.graph import NONE, Edge, MatchingGraph
from tusq_ftqc._support.bits import bits_of

_MOST_OBSERVABLES = 4
# A component takes a matching for each value of its switches. With more, its gaps are only bounded.
_MOST_SWITCHES = 10
MOST_DECIBELS = 999
DECIBELS_PER_WEIGHT = 10 / math.log(10)


class GapDecoder:
    """Finds the lightest explanation of a syndrome for each value of the observables."""

    def __init__(self, graph: MatchingGraph) -> None:
        if not 1 <= graph.num_observables <= _MOST_OBSERVABLES:
            raise ValueError(f"Gap decoding needs 1 to {_MOST_OBSERVABLES} observables, not {graph.num_observables}.")
        self._num_nodes, self._outcomes = graph.num_nodes, np.arange(1 << graph.num_observables)
        # For each value of the observables, the least weight of errors that give it and flip no detector.
        self._undetected = np.where(self._outcomes, np.inf, 0.0)
        for (_, b, observables), weight in graph.edge_weights.items():
            if b == NONE:
                self._undetected = np.minimum(self._undetected, self._undetected[self._outcomes ^ observables] + weight)
        components = list(graph.observed_components())
        component_of = {node: index for index, paths in enumerate(components) for node in paths}
        edges: list[dict[Edge, float]] = [{} for _ in components]
        for edge, weight in graph.edge_weights.items():
            if edge[1] in component_of:
                edges[component_of[edge[1]]][edge] = weight
        self._components = list(map(_Component, components, edges))
        self.is_exact = not any(component.cycles for component in self._components)

    def weights(self, syndromes: np.ndarray) -> np.ndarray:
        """For each bit-packed syndrome and each value of the observables; infinite if no errors can give it."""
        assert self.is_exact
        return self._match(syndromes, True)[1]

    def decode(self, syndromes: np.ndarray, with_gaps: bool = True) -> tuple[np.ndarray, np.ndarray | None]:
        """The bit-packed predictions, and the gaps in whole decibels. The gaps cost about 25 times the rest."""
        predictions, weights, bounds = self._match(syndromes, with_gaps)
        if not with_gaps:
            return predictions[:, None], None
        weights.sort(axis=1)
        gaps = np.rint(np.minimum(weights[:, 1] - weights[:, 0], bounds) * DECIBELS_PER_WEIGHT)
        return predictions[:, None], np.minimum(gaps, MOST_DECIBELS).astype(int)

    def _match(self, syndromes: np.ndarray, with_weights: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The weights leave out the components whose gaps are only bounded. The least of those bounds comes last."""
        bounds = np.full(len(syndromes), np.inf)
        events = np.unpackbits(syndromes, axis=1, count=self._num_nodes, bitorder="little")
        weights, shifts = np.tile(self._undetected, (len(events), 1)), np.zeros(len(events), dtype=np.uint8)
        predictions = np.full(len(events), self._undetected.argmin(), dtype=np.uint8)
        for component in self._components:
            own = events[:, component.detectors]
            shifts ^= np.bitwise_xor.reduce(own * component.shifts, axis=1)
            if not component.has_choice:
                continue
            flips, weight = component.lightest(own)
            predictions ^= flips
            if with_weights and component.cycles:
                bounds = np.minimum(bounds, component.cycles.gaps(own))
            elif with_weights:
                # Each matching here gives some of an outcome, and the earlier components give the rest.
                totals = (
                    weights[:, self._outcomes ^ own_flips] + own_weights[:, None]
                    for own_flips, own_weights in component.matchings(own, flips, weight)
                )
                weights = functools.reduce(np.minimum, totals)
        return predictions ^ shifts, np.take_along_axis(weights, self._outcomes ^ shifts[:, None], axis=1), bounds


class _Switch(NamedTuple):
    # Those whose detection events it toggles.
    nodes: list[int]
    # A mask of observables.
    flips: int
    weight: float


class _Cycles:
    """Bounds the gaps from above, by the lightest cycles that flip an observable once the matched edges are free."""

    def __init__(self, num_detectors: int, edges: list[tuple[int, int, float, int]]) -> None:
        """The edges are lightest first."""
        import pymatching

        if edges[0][2] < 0:
            raise ValueError(
                "Where loops of errors flip an observable, as on a torus, gap decoding needs each error's probability "
                "to be at most a half. Write the likelier errors as gates, or use the decoder 'pymatching'."
            )
        self._search, self._matching = _core.flipping_cycles(num_detectors + 1, edges), pymatching.Matching()
        for index, (a, b, weight, _) in enumerate(edges):
            options = {"weight": weight, "fault_ids": index, "merge_strategy": "keep-original"}
            if b == num_detectors:
                self._matching.add_boundary_edge(a, **options)
            else:
                self._matching.add_edge(a, b, **options)
        self._matching.ensure_num_fault_ids(len(edges))

    def gaps(self, events: np.ndarray) -> np.ndarray:
        matched = self._matching.decode_batch(events, bit_packed_predictions=True)
        return np.array(self._search.gaps(matched.ravel()))


class _Component:
    """One connected part of the graph.

    Adding detectors to the observables moves them off a spanning tree, and changes no matching.

    What still flips one is a switch, which is tried both off and on. A switch is either a boundary, which becomes a
    node, or an edge that closes a loop around an observable, which leaves the graph.
    """

    def __init__(self, paths: dict[int, int], edges: dict[Edge, float]) -> None:
        # It takes half a second to load, which only decoding should pay.
        import pymatching

        self.detectors = sorted(paths)
        # One boundary stays a boundary, and flips nothing.
        base = next((observables ^ paths[b] for a, b, observables in edges if a == NONE), 0)
        # For each detector, the observables that it is added to.
        self.shifts = np.array([paths[node] ^ base for node in self.detectors], dtype=np.uint8)
        place = {node: index for index, node in enumerate(self.detectors)}
        # The second has no switches, and finds only the lightest matching of all.
        self._matching, self._whole = pymatching.Matching(), pymatching.Matching()
        boundaries: dict[int, int] = {}
        self._switches: list[_Switch] = []
        # The boundary is the last node.
        moved: list[tuple[int, int, float, int]] = []
        # Lightest first, as PyMatching can lose the observables of an edge that replaces another.
        for (a, b, observables), weight in sorted(edges.items(), key=lambda edge: edge[1]):
            flips = observables ^ paths[b] ^ (base if a == NONE else paths[a])
            moved.append((place[b], place.get(a, len(place)), weight, flips))
            options = {"weight": weight, "fault_ids": set(bits_of(flips)), "merge_strategy": "keep-original"}
            if a == NONE:
                self._whole.add_boundary_edge(place[b], **options)
            else:
                self._whole.add_edge(place[a], place[b], **options)
            if a != NONE and flips:
                self._switches.append(_Switch([place[a], place[b]], flips, weight))
            elif a != NONE:
                self._matching.add_edge(place[a], place[b], weight=weight)
            elif flips:
                boundary_node = boundaries.setdefault(flips, len(place) + len(boundaries))
                self._matching.add_edge(place[b], boundary_node, weight=weight)
            else:
                self._matching.add_boundary_edge(place[b], weight=weight)
        self._switches += [_Switch([node], flips, 0.0) for flips, node in boundaries.items()]
        self._num_nodes, self.has_choice = len(place) + len(boundaries), bool(self._switches)
        self._has_negative_weights = min(edges.values()) < 0
        self.cycles = _Cycles(len(place), moved) if len(self._switches) > _MOST_SWITCHES else None

    def lightest(self, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The observables that each shot's lightest matching flips, and its weight."""
        if self._has_negative_weights:
            # A lightest matching can then take two parallel edges, of which the whole graph keeps one.
            none_known = np.full(len(events), -1)
            all_flips, all_weights = zip(*self.matchings(events, none_known, np.zeros(len(events))), strict=True)
            return np.array(all_flips, dtype=np.uint8)[np.argmin(all_weights, axis=0)], np.min(all_weights, axis=0)
        packed = np.packbits(events, axis=1, bitorder="little")
        flips, weights = self._whole.decode_batch(
            packed, bit_packed_shots=True, bit_packed_predictions=True, return_weights=True
        )
        return flips.sum(axis=1, dtype=np.uint8), weights

    def matchings(self, events: np.ndarray, best: np.ndarray, least: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """For each value of the switches: the observables that it flips, and each shot's lightest weight with those.

        `best` and `least` are the result of `lightest`, which saves those matchings.
        """
        for chosen in itertools.product([False, True], repeat=len(self._switches)):
            switches = list(itertools.compress(self._switches, chosen))
            flips = functools.reduce(operator.xor, (switch.flips for switch in switches), 0)
            weights = least.copy()
            others = np.flatnonzero(best != flips)
            shots = np.zeros((len(others), self._num_nodes), dtype=np.uint8)
            shots[:, : events.shape[1]] = events[others]
            for switch in switches:
                shots[:, switch.nodes] ^= 1
            packed = np.packbits(shots, axis=1, bitorder="little")
            weights[others] = self._matching.decode_batch(packed, bit_packed_shots=True, return_weights=True)[1]
            weights[others] += sum(switch.weight for switch in switches)
            yield flips, weights
