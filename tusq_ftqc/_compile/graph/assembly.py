"""Builds an engine for each distinct segment, and the native program that leads shots through them."""

import functools
import itertools
import math
from typing import NamedTuple

from tusq_ftqc import _core
from tusq_ftqc._compile.graph.carrying import ZERO, Carrying
from tusq_ftqc._compile.graph.nodes import Control, Graph, Section, Segment
from tusq_ftqc._compile.graph.places import OutputRange, Places, SegmentMask
from tusq_ftqc._compile.graph.transfer import Wiring
from tusq_ftqc._compile.request import Goal, Outputs, Request
from tusq_ftqc._compile.segment.compiled import CompiledSegment, Masks
from tusq_ftqc._compile.segment.layout import Carried
from tusq_ftqc._compile.segment.steps import BackendMaker
from tusq_ftqc._core import NodeKind

# Shots merge if their states are no further apart than this, which is a few times what rounding does to a segment.
_STATE_TOLERANCE = 2.0**-48
_CARRIES_NOTHING = Wiring((), (), 0, 0)


class NativeNode(NamedTuple):
    """As a Node in _native/program/program.h."""

    kind: NodeKind
    next: int
    other: int
    loops: list[int]
    postfix: list[int]
    ranges: list[OutputRange]
    copied_to: int = 0
    engine: _core.Engine | None = None
    passes_state: bool = False
    kept_slots: int = 0
    first_site: int = 0
    end_site: int = 0


class Built(NamedTuple):
    program: _core.Program
    # The only one of a whole circuit.
    last_engine: _core.Engine


class _Wired(NamedTuple):
    segment: Segment
    compiled: CompiledSegment
    wiring: Wiring


class Assembly:
    def __init__(self, graph: Graph, request: Request, outputs: Outputs, literal: bool) -> None:
        self._graph, self._request, self._outputs = graph, request, outputs
        self._places = Places(request, outputs)
        # A discarded shot must still run the loops that are left, if their tries are counted.
        self._discards_end = graph.loops_end if request.with_tries else 0
        self._carrying = Carrying(graph, graph.table, request.goal, self._masks_of) if graph.table else None
        # In the order of the text.
        if self._carrying:
            self.compiled = [transfer.compiled for transfers in self._carrying.transfers for transfer in transfers]
        else:
            whole = graph.sections[0].segments[0]
            self.compiled = [CompiledSegment(whole.template, request.goal, self._masks_of(0, whole), (), literal)]
        self.smallest_angle = min(compiled.template.lowered.smallest_angle for compiled in self.compiled)

    @functools.cached_property
    def k(self) -> int:
        return max(compiled.k for compiled in self.compiled)

    def _masks_of(self, node: int, segment: Segment) -> Masks:
        return self._places.masks_of(segment, bool(self._graph.nodes[node].loops) or node < self._discards_end)

    @functools.cached_property
    def _running(self) -> list[list[_Wired]]:
        """For each node of the graph, its segments, without the empty ones that write no slot."""
        if not self._carrying:
            return [[_Wired(self._graph.sections[0].segments[0], self.compiled[0], _CARRIES_NOTHING)]]
        running = []
        for node, transfers in zip(self._graph.nodes, self._carrying.transfers, strict=True):
            pairs = zip(node.segments if isinstance(node, Section) else [], transfers, strict=True)
            wired = (_Wired(s, transfer.compiled, self._carrying.wiring(s, transfer)) for s, transfer in pairs)
            running.append([each for each in wired if each.wiring.written or not each.segment.template.is_empty])
        return running

    @functools.cached_property
    def native_index(self) -> list[int]:
        """For each node of the graph, and for its end: the native node at which a shot that is sent there arrives."""
        nodes = self._graph.nodes
        sizes = [1 if isinstance(node, Control) else len(own) for node, own in zip(nodes, self._running, strict=True)]
        indices = list(itertools.accumulate(sizes, initial=0))
        for at in reversed(range(len(nodes))):
            if not sizes[at]:
                indices[at] = indices[nodes[at].next]
        return indices

    def build(
        self, cache: int, backend: BackendMaker, flips: int, opening: _core.Opening | None, most_tries: float
    ) -> Built:
        """`flips` are the detectors and observables that are inverted wherever they run."""
        graph, native_index, inverted = self._graph, self.native_index, SegmentMask(flips, self._outputs)
        carrying = self._carrying
        # Given faults are matched with their shots by the header, so for those even a whole circuit has one.
        width = 1 + carrying.num_words if carrying else int(self._request.goal == Goal.GIVEN_FAULTS)
        engines: dict[tuple[CompiledSegment, Carried, int], _core.Engine] = {}
        nodes: list[NativeNode] = []
        for node, running in zip(graph.nodes, self._running, strict=True):
            following, other = native_index[node.next], native_index[node.other] if node.other else 0
            loops = [loop.index for loop in node.loops]
            if isinstance(node, Control):
                assert carrying
                copied_to = native_index[node.copied_to] if node.copied_to else 0
                ranges = self._places.ranges_to_forget(node.loops[-1]) if node.kind == NodeKind.RETRY else []
                nodes.append(NativeNode(node.kind, following, other, loops, carrying.postfix(node), ranges, copied_to))
            for segment, compiled, wiring in running:
                carried, own_flips = Carried(64 * width, wiring.output_images, wiring.inputs), inverted.of(segment)
                if not (engine := engines.get(key := (compiled, carried, own_flips))):
                    engine = engines[key] = compiled.engine(cache, backend, own_flips, carried, opening)
                nodes.append(
                    NativeNode(
                        NodeKind.SEGMENT,
                        following if segment is running[-1].segment else len(nodes) + 1,
                        other,
                        loops,
                        [ZERO],
                        self._places.ranges_of(segment, compiled.masks, carried.num_bits) if width else [],
                        engine=engine,
                        passes_state=compiled.passes_state,
                        kept_slots=wiring.kept,
                        first_site=segment.first.sites,
                        end_site=segment.first.sites + segment.template.size.sites,
                    )
                )
        program = _core.Program(
            tuple(nodes),
            [int(min(loop.select.most_tries, most_tries)) for loop in graph.loops],
            width,
            self._places.num_bits,
            native_index[self._discards_end],
            self._state_tolerance(),
            self._request.goal.use,
        )
        assert engine
        return Built(program, engine)

    def _state_tolerance(self) -> float:
        """It is well below the distance by which the program's smallest rotation moves a state."""
        return min(_STATE_TOLERANCE, self.smallest_angle * math.pi / 8)
