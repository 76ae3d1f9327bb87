"""The desaturation decoder of Gidney, Shutty and Jones (arXiv:2409.17595), for a colour code that escapes.

Postselecting one colour in each basis leaves the colour code's errors close enough to edges for a matching.
"""

import collections
import heapq
import itertools
import math

import stim

from tusq_ftqc._decode.graph import NONE, Edge, MatchingGraph, ends_of, merged_errors
from tusq_ftqc._support.probabilities import either

# By a detector's fifth coordinate: its basis, and its colour if it has one.
_KINDS = dict(enumerate(["Xr", "Xg", "Xb", "Zr", "Zg", "Zb", "X-", "Z-"]))
_CULTIVATION = -9
_POSTSELECTED_KINDS = ("Xr", "Zg")
_Edges = dict[Edge, float]


def desaturated(model: stim.DetectorErrorModel, num_own_observables: int) -> tuple[MatchingGraph, int]:
    """The matching graph, and a mask of the detectors to postselect. Further observables do not shape either."""
    kinds = _kinds_of(model)
    own_observables = (1 << num_own_observables) - 1
    errors = {(tuple(detectors), flips): chance for (flips, *detectors), chance in merged_errors(model).items()}
    # The observables that the likeliest error on these detectors flips, if they are all of one basis.
    one_basis_flips = {
        detectors: flips
        for detectors, flips in sorted(errors, key=errors.__getitem__)
        if {kinds.get(detector, "-")[0] for detector in detectors} in ({"X"}, {"Z"})
    }
    # Each of these pairs gets a node that stands for both detectors, and never fires.
    node_of_pair: dict[tuple[int, ...], int] = {}
    num_detectors = model.num_detectors
    for detectors in one_basis_flips:
        if _has_distinct_colours(detectors, kinds):
            for pair in itertools.combinations(detectors, 2):
                node_of_pair.setdefault(pair, num_detectors + len(node_of_pair))

    edges: _Edges = collections.defaultdict(float)
    for (detectors, flips), probability in errors.items():
        for nodes, part_flips in _parts(detectors, flips, kinds, one_basis_flips, node_of_pair, own_observables):
            a, b = ends_of(nodes)
            edges[a, b, part_flips] = either(edges[a, b, part_flips], probability)

    # The decoder postselects both ends of each edge that flips an observable, so they are hidden from the matching.
    hidden = {
        d
        for detectors, flips in one_basis_flips.items()
        if len(detectors) == 2 and flips & own_observables
        for d in detectors
    }
    graph = MatchingGraph(num_detectors, model.num_observables, _cut_at(edges, hidden))
    hidden |= {d for d in range(num_detectors) if d not in kinds or kinds[d] in _POSTSELECTED_KINDS}
    return graph, sum(1 << detector for detector in hidden)


def _kinds_of(model: stim.DetectorErrorModel) -> dict[int, str]:
    """Of all detectors but those of cultivation."""
    marks = {detector: at[4] for detector, at in model.get_detector_coordinates().items() if len(at) > 4}
    unknown = [detector for detector, mark in marks.items() if mark not in _KINDS and mark != _CULTIVATION]
    if unknown or not marks:
        found = f"that of D{unknown[0]} is {marks[unknown[0]]:g}" if unknown else "no detector has one"
        raise ValueError(
            f"Desaturation reads each detector's fifth coordinate, and {found}. Give 0, 1, 2 for red, green, blue X; "
            "3, 4, 5 for those in Z; 6 and 7 for plain X and Z; and -9 for cultivation. Or use 'pymatching-gap'."
        )
    return {detector: _KINDS[mark] for detector, mark in marks.items() if mark != _CULTIVATION}


def _has_distinct_colours(detectors: tuple[int, ...], kinds: dict[int, str]) -> bool:
    colours = {kinds[detector][1] for detector in detectors} - {"-"}
    return len(detectors) > 1 and len(colours) == len(detectors)


def _parts(
    whole: tuple[int, ...],
    flips: int,
    kinds: dict[int, str],
    one_basis_flips: dict[tuple[int, ...], int],
    node_of_pair: dict[tuple[int, ...], int],
    own_observables: int,
) -> list[tuple[tuple[int, ...], int]]:
    """The edges that an error adds its probability to. An error that fits no rule is left out."""
    if whole not in one_basis_flips:
        halves = [tuple(d for d in whole if kinds.get(d, "-")[0] == basis) for basis in "XZ"]
        fits = all(len(half) <= 2 and half in one_basis_flips for half in halves)
        adds_up = fits and not (one_basis_flips[halves[0]] ^ one_basis_flips[halves[1]] ^ flips) & own_observables
        return [(half, one_basis_flips[half]) for half in halves] if adds_up else []
    if len(whole) <= 2:
        return [(whole, flips)] + ([((node_of_pair[whole],), flips)] if whole in node_of_pair else [])
    if _has_distinct_colours(whole, kinds):
        return [((d, node_of_pair[tuple(other for other in whole if other != d)]), flips) for d in whole]
    return []


def _cut_at(edges: _Edges, hidden: set[int]) -> _Edges:
    """Without the edges between hidden detectors. One that has no boundary edge gets its shortest path as that."""
    neighbours = collections.defaultdict(list)
    for (a, b, flips), probability in edges.items():
        edge_weight = math.log((1 - probability) / probability) if 0 < probability < 0.5 else 0.0
        neighbours[a].append((edge_weight, b, flips))
        neighbours[b].append((edge_weight, a, flips))
    nearest: dict[int, tuple[float, int]] = {}
    queue = [(0.0, NONE, 0)]
    while queue:
        distance, node, flips = heapq.heappop(queue)
        if node not in nearest:
            nearest[node] = distance, flips
            for edge_weight, other, more_flips in neighbours[node]:
                if other not in nearest:
                    heapq.heappush(queue, (distance + edge_weight, other, flips ^ more_flips))
    result = {edge: probability for edge, probability in edges.items() if not hidden.issuperset(edge[:2])}
    on_boundary = {other for _, other, _ in neighbours[NONE]}
    for detector in sorted(hidden & (nearest.keys() - on_boundary)):
        distance, flips = nearest[detector]
        result[NONE, detector, flips] = 1 / (1 + math.exp(min(distance, 700)))
    return result
