"""The forward pass over a graph: cuts long stretches into segments, and finds the basis at each point."""

import collections
import dataclasses
import functools
import itertools

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._circuit.formulas import Formula
from tusq_ftqc._circuit.operations import CircuitError
from tusq_ftqc._compile.request import Run
from tusq_ftqc._compile.segment.dense import DensePlan
from tusq_ftqc._compile.segment.lower import Reduced, as_detectors, on_paulis
from tusq_ftqc._compile.segments.bases import Bases, Basis
from tusq_ftqc._compile.segments.graph import Graph, Point, Stretch
from tusq_ftqc._compile.segments.pieces import Content, Pieces, Position
from tusq_ftqc._support import limits
from tusq_ftqc._support.bits import bits_of

# The rotations in a segment. Small states are cheap to hand on and often merge. Each further qubit doubles it.
_LEAST_WEIGHT, _MOST_WEIGHT, _SMALL_K = 512, 8192, 10
# Above this k, a cut must not need more qubits than the circuit would have anyway.
_HARMLESS_K = 16


@dataclasses.dataclass(frozen=True)
class Form:
    """A segment apart from its place, so that equal ones are compiled once."""

    content: Content
    entering: Basis
    # None at the program's end.
    leaving: Basis | None = None
    # Qubits that nothing reads again are reset at its end, so that paths agree on them.
    resets: int = 0
    # Whether its stretch goes on.
    is_cut: bool = False
    # As for its stretch.
    required: tuple[Formula, ...] = ()

    @property
    def is_empty(self) -> bool:
        return not (self.content or self.resets or self.required) and self.leaving is self.entering


@dataclasses.dataclass(eq=False)
class Segment:
    """A form, at its place in the program."""

    form: Form
    start: Point
    end: Point
    first: Position
    size: Position
    # As for its stretch.
    depth: int
    begins_try: bool
    follows_loop: bool


class Cutter:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._pieces, self._bases = graph, graph.pieces, Bases(len(graph.pieces.qubits))
        self._has_leaks = any(piece.leaks for piece in self._pieces.list)
        self._weights = np.array([piece.weight for piece in self._pieces.list])
        self._after, self._best_cut = functools.cache(self._basis_after), functools.cache(self._find_cut)
        self._forms, self._reads = functools.cache(self._find_forms), functools.cache(self._find_reads)

    def segments(self) -> dict[Stretch, list[Segment]]:
        graph, unread = self._graph, self._unread_qubits()
        at: dict[Point, Basis] = {graph.start: self._bases.initial}
        forms: dict[Stretch, list[Form]] = {}
        # A loop's head can lose stabilizers to its own body, which must then be followed again.
        while any(
            stretch not in forms or forms[stretch][0].entering is not at[stretch.start] for stretch in graph.stretches
        ):
            for stretch in graph.stretches:
                forms[stretch] = self._forms(
                    stretch.content, at[stretch.start], unread.get(stretch.end), stretch.required
                )
                if reached := forms[stretch][-1].leaving:
                    at[stretch.end] = self._bases.shared(at.get(stretch.end, reached), reached)
                    self._refuse_open_leaks(stretch, unread[stretch.end][0])
        return {stretch: self._placed(stretch, forms[stretch], at.get(stretch.end)) for stretch in graph.stretches}

    def _placed(self, stretch: Stretch, forms: list[Form], leaving: Basis | None) -> list[Segment]:
        segments, start, first = list[Segment](), stretch.start, stretch.first
        for index, form in enumerate([*forms[:-1], dataclasses.replace(forms[-1], leaving=leaving)]):
            size = self._pieces.size_of(form.content)
            end = stretch.end if index + 1 == len(forms) else Point(first.records + size.records)
            starts = stretch.begins_try and not index, stretch.follows_loop and not index
            segments.append(Segment(form, start, end, first, size, stretch.depth, *starts))
            start, first = end, first.plus(size)
        return segments

    def _find_reads(self, content: Content) -> tuple[int, int, int]:
        """The qubits that it reads before it resets them, the same if a probe reads all, and those that it resets."""
        read = probed = reset = 0
        for piece in map(self._pieces.list.__getitem__, content):
            read |= piece.reads & ~reset
            probed |= (-1 if piece.size.probes else piece.reads) & ~reset
            reset |= piece.resets
        return read, probed, reset

    def _unread_qubits(self) -> dict[Point, tuple[int, int]]:
        """For each point but the last: the qubits that no path reads, and those whose collapse no probe would show."""
        live: dict[Point, tuple[int, int]] = collections.defaultdict(lambda: (0, 0))
        has_changed = len(self._graph.stretches) > 1
        while has_changed:
            has_changed = False
            for stretch in reversed(self._graph.stretches):
                read, probed, reset = self._reads(stretch.content)
                before, after = live[stretch.start], live[stretch.end]
                live[stretch.start] = before[0] | read | after[0] & ~reset, before[1] | probed | after[1] & ~reset
                has_changed |= live[stretch.start] != before
        every = (1 << len(self._pieces.qubits)) - 1
        return {point: (every & ~a, every & ~b) for point, (a, b) in live.items() if point is not self._graph.end}

    def _refuse_open_leaks(self, stretch: Stretch, unread: int) -> None:
        if self._has_leaks and (leaked := [0, *self._leaked_after(stretch.content)][-1] & ~unread):
            raise CircuitError(
                stretch.end.line,
                f"Qubit {self._pieces.qubits[next(bits_of(leaked))]} may be leaked here, and a leak cannot be followed "
                "into or out of a block. Reset the qubit first, or use HERALDED_ERASE.",
            )

    def _leaked_after(self, content: Content) -> list[int]:
        pieces = map(self._pieces.list.__getitem__, content)
        return list(itertools.accumulate(pieces, lambda mask, p: mask & ~p.resets | p.leaks, initial=0))[1:]

    def _basis_after(self, form: Form) -> Basis:
        if not (form.content or form.resets):
            return form.entering
        return self._bases.of(reduced(self._pieces, form).reduction.stabilizers)

    def _find_forms(
        self, content: Content, basis: Basis, unread: tuple[int, int] | None, required: tuple[Formula, ...]
    ) -> list[Form]:
        """The last one leaves in the basis that it reaches by itself, unless `unread` is None."""
        forms: list[Form] = []
        weights = np.concatenate([[0], np.cumsum(self._weights[list(content)])])
        first, least = 0, _LEAST_WEIGHT
        while weights[-1] - weights[first] > 2 * least and not required:
            middle, end = np.searchsorted(weights, weights[first] + [least, 2 * least]) - first
            k, length = self._best_cut(content[first : first + end + 1], int(middle), basis)
            wanted = min(_MOST_WEIGHT, _LEAST_WEIGHT << max(0, k - _SMALL_K))
            if length and wanted <= least:
                form = Form(content[first : first + length], basis)
                basis, first = self._after(form), first + length
                forms.append(dataclasses.replace(form, leaving=basis, is_cut=True))
            elif least >= _MOST_WEIGHT:
                break
            else:
                least *= 2
        last = Form(content[first:], basis, required=required)
        if unread is None:
            return [*forms, last]
        span, resets = self._after(last).span, 0
        for qubit in bits_of(unread[0]):
            is_alone = 1 << 2 * qubit in span or 3 << 2 * qubit in span
            if 2 << 2 * qubit not in span and (is_alone or unread[1] >> qubit & 1):
                resets |= 1 << qubit
        last = dataclasses.replace(last, resets=resets)
        return [*forms, dataclasses.replace(last, leaving=self._after(last))]

    def _find_cut(self, window: Content, least_length: int, basis: Basis) -> tuple[int, int]:
        """The fewest active qubits at a cut, and the pieces before it; 0 if no cut will do."""
        marked = self._pieces.lowered(window, True).reduced(Run.SHOTS, ends=(basis.entry, b""))
        active, leaked = marked.reduction.active_at_marks, self._leaked_after(window)
        # A tie goes by the next piece, so that a repeated round is always cut at the same place.
        k, _, length = min(
            (
                (active[at - 1], window[at], at)
                for at in range(max(1, least_length), len(window))
                if not leaked[at - 1] and self._pieces.list[window[at]].op.name != "ELSE_CORRELATED_ERROR"
            ),
            default=(0, 0, 0),
        )
        if k > _HARMLESS_K and self._weights[list(window)].sum() >= _MOST_WEIGHT:
            trace = _core.trace(marked.reduction, _core.Outputs.REFERENCE, limits.memory_bytes() // 8)
            needed = trace.measurements_that_flip((1 << self._pieces.size_of(window).detectors) - 1)
            if DensePlan(marked, trace, needed).k < k:
                return k, 0
        return k, length


def reduced(pieces: Pieces, form: Form, exported: tuple[int, ...] = ()) -> Reduced:
    """Further detectors are the exported records and then the required parities. Observables are the final signs."""
    after = as_detectors([*([back] for back in exported), *([bit.number for bit in p.bits()] for p in form.required)])
    after += on_paulis(_core.Opcode.RESET, 0, [2 << 2 * q for q in bits_of(form.resets)])
    if form.leaving:
        after += form.leaving.observed(pieces.num_observables) + form.leaving.exit
    return pieces.lowered(form.content).reduced(Run.SHOTS, with_probes=True, ends=(form.entering.entry, after))
