"""Builds an engine for each distinct segment, and the native flow that leads shots through them."""

import functools
import itertools

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._compile.memory import MOST_USEFUL_CACHE
from tusq_ftqc._compile.request import BITS_A_PROBE, Outputs, Request
from tusq_ftqc._compile.segment.layout import Carried, Layout
from tusq_ftqc._compile.segment.postselect import force_outcomes
from tusq_ftqc._compile.segment.steps import BackendMaker
from tusq_ftqc._compile.segments.carried import ZERO, Carrying, Masks, Parities, Traced, Wiring
from tusq_ftqc._compile.segments.cutting import Segment
from tusq_ftqc._compile.segments.graph import Control, Graph, Loop
from tusq_ftqc._core import NodeKind
from tusq_ftqc._support.bits import bits_of, to_bytes

# As in _native/flow/flow.h: the word before the carried bits, and the field that counts a loop's tries.
_TAG_BITS, BITS_A_LOOP = 64, 32
# From a segment's outputs, to the program's, and how many.
_Run = tuple[int, int, int]


class _Sliced:
    """A long mask, of which parts are read in a time that does not depend on its length."""

    def __init__(self, mask: int) -> None:
        self._bytes = to_bytes(mask)

    def part(self, first: int, count: int) -> int:
        whole_bytes = int.from_bytes(self._bytes[first // 8 : (first + count + 7) // 8], "little")
        return whole_bytes >> first % 8 & (1 << count) - 1


class Assembly:
    def __init__(self, graph: Graph, segments: list[list[Segment]], request: Request, outputs: Outputs) -> None:
        """`segments` has a list for each node of the graph."""
        self._graph, self._segments, self._use, self._outputs = graph, segments, request.goal.value[1], outputs
        reported = request.reported & outputs.parities
        self._masks = _Sliced(reported), _Sliced(request.blank & outputs.parities), _Sliced(request.postselected)
        self._shows_probes = bool(request.reported & outputs.probes)
        # For each detector and observable, and then for the probes: the reported bits before it.
        flags = np.zeros(outputs.num_parities, dtype=bool)
        flags[list(bits_of(reported))] = True
        self._places = [0, *np.cumsum(flags, dtype=np.int64).tolist()]
        self._num_bits = self._places[-1] + BITS_A_PROBE * outputs.num_probes * self._shows_probes
        self._first_extra = 64 * max(1, (self._num_bits + 63) // 64)

        self._late = request.postselected >> outputs.num_detectors
        self._observables = list(bits_of((reported & ~request.blank) >> outputs.num_detectors | self._late))
        self._carrying = Carrying(graph, segments, self._masks_of, self._observables)
        self._num_carried = max(map(len, self._carrying.at.values()))
        self._first_own = _TAG_BITS + self._num_carried + -self._num_carried % 64
        self.k = max(wiring.traced.k for wiring in self._carrying.wirings.values())

    def _masks_of(self, segment: Segment) -> Masks:
        reported, blank, postselected = (
            mask.part(segment.first.detectors, segment.size.detectors) for mask in self._masks
        )
        return Masks(reported, blank, 0, postselected) if segment.depth else Masks(reported, blank, postselected, 0)

    def num_forced_outcomes(self) -> int:
        @functools.cache
        def count(traced: Traced) -> int:
            return len(force_outcomes(traced.linked(MOST_USEFUL_CACHE), traced.masks.postselected))

        return sum(count(wiring.traced) for wiring in self._carrying.wirings.values())

    def flow(self, cache: int, backend: BackendMaker, flips: int) -> _core.Flow:
        """`flips` are the detectors and observables that are inverted wherever they run."""
        graph, carrying, sliced = self._graph, self._carrying, _Sliced(flips)
        inputs_of = functools.cache(Wiring.inputs)
        engine_of = functools.cache(functools.partial(self._engine, cache, backend))

        @functools.cache
        def is_idle(wiring: Wiring, carried: Parities) -> bool:
            return wiring.traced.form.is_empty and carried[: len(wiring.own)] == wiring.needs

        running = [[s for s in own if not is_idle(carrying.wirings[s], carrying.at[s.start])] for own in self._segments]
        sizes = [1 if isinstance(node, Control) else len(own) for node, own in zip(graph.nodes, running, strict=True)]
        entries = list(itertools.accumulate(sizes, initial=0))
        for index in reversed(range(len(sizes))):
            if not sizes[index]:
                entries[index] = entries[graph.nodes[index].next]

        nodes: list[_core.Node] = []
        for node, own in zip(graph.nodes, running, strict=True):
            if isinstance(node, Control):
                runs = self._runs_of_loop(graph.loops[node.loop], node.loop) if node.kind == NodeKind.RETRY else []
                codes = carrying.codes(node.condition, carrying.at[node.point])
                nodes.append((node.kind, entries[node.next], entries[node.other], node.loop, None, False, runs, codes))
            for s in own:
                wiring, own_flips = carrying.wirings[s], sliced.part(s.first.detectors, s.size.detectors)
                inverted = flips >> self._outputs.num_detectors if s.end is graph.end else 0
                inputs = inputs_of(wiring, carrying.at[s.start])
                engine = engine_of(wiring.traced, wiring.own, inputs, own_flips, inverted)
                other = entries[node.other] if node.other else 0
                following = entries[node.next] if s is own[-1] else len(nodes) + 1
                runs, passes_state = self._runs_of(s), wiring.traced.passes_state
                nodes.append((NodeKind.SEGMENT, following, other, node.loop, engine, passes_state, runs, [ZERO]))
        most_tries = [loop.most_tries for loop in graph.loops]
        return _core.Flow(tuple(nodes), most_tries, self._num_carried, self._num_bits, self._use)

    def _engine(
        self,
        cache: int,
        backend: BackendMaker,
        traced: Traced,
        own: Parities,
        inputs: tuple[tuple[int, int], ...],
        flips: int,
        inverted_observables: int,
    ) -> _core.Engine:
        images: dict[int, int] = {}
        for bit, outputs in enumerate(own):
            for output in bits_of(outputs):
                images[output] = images.get(output, 0) | 1 << _TAG_BITS + bit
        reported, blank, _, late = traced.masks
        reported |= traced.outputs.probes * self._shows_probes
        carried = Carried(self._first_own, images)
        layout = Layout(traced.linked(cache), traced.outputs, reported, blank, traced.postselected, carried, late)
        inverted = sum((inverted_observables >> index & 1) << at for at, index in enumerate(self._observables))
        passed = [(effect, bits << _TAG_BITS) for effect, bits in inputs]
        return layout.engine(
            traced.trace.copy(), flips ^ traced.constant, backend, self._use, passed, inverted << _TAG_BITS
        )

    def _shown(self, first_detector: int, end_detector: int, first_probe: int, end_probe: int) -> list[tuple[int, int]]:
        """The place and the number of the reported bits of these detectors, and of these probes."""
        places, width = self._places, BITS_A_PROBE * self._shows_probes
        detectors = places[first_detector], places[end_detector] - places[first_detector]
        return [detectors, (places[-1] + width * first_probe, width * (end_probe - first_probe))]

    def _runs_of(self, segment: Segment) -> list[_Run]:
        first, last = segment.first, segment.first.plus(segment.size)
        masks = self._carrying.wirings[segment].traced.masks
        parts = self._shown(first.detectors, last.detectors, first.probes, last.probes)
        parts += [(self._first_extra, masks.late.bit_count())]
        starts = itertools.accumulate((count for _, count in parts), initial=self._first_own)
        runs = [(start, place, count) for start, (place, count) in zip(starts, parts, strict=False) if count]
        for at, index in enumerate(self._observables if segment.end is self._graph.end else ()):
            is_late = self._late >> index & 1
            runs.append(
                (_TAG_BITS + at, self._first_extra if is_late else self._places[self._outputs.num_detectors + index], 1)
            )
        return runs

    def _runs_of_loop(self, loop: Loop, index: int) -> list[_Run]:
        parts = self._shown(loop.first.detectors, loop.last.detectors, loop.first.probes, loop.last.probes)
        parts.append((self._first_extra + BITS_A_LOOP * (index + 2), BITS_A_LOOP * (loop.inner_end - index - 1)))
        return [(0, place, count) for place, count in parts if count]
