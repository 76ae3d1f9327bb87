"""The forward pass over a graph: follows the stabilizers, and cuts long sections into segments."""

import bisect
import itertools
from typing import NamedTuple

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._circuit.formulas import Formula
from tusq_ftqc._circuit.operations import CircuitError
from tusq_ftqc._compile.graph.instruction_table import Content, InstructionTable
from tusq_ftqc._compile.graph.liveness import Live, live_qubits
from tusq_ftqc._compile.graph.nodes import Graph, Point, Section, Segment
from tusq_ftqc._compile.graph.stabilizers import Stabilizers, StabilizerTable
from tusq_ftqc._compile.request import Run
from tusq_ftqc._compile.segment.basis import Basis
from tusq_ftqc._compile.segment.dense import DensePlan
from tusq_ftqc._compile.segment.template import Template
from tusq_ftqc._support import limits
from tusq_ftqc._support.bits import bits_of, lowest_bits
from tusq_ftqc._support.caching import cached_method

# The cost of a segment, in rotations. Small states are cheap to hand on and often merge. Each further qubit doubles it.
_LEAST_COST, _MOST_COST, _SMALL_K = 512, 8192, 10
# Above this k, a cut must not need more qubits than the circuit would have anyway.
_HARMLESS_K = 16


class Part(NamedTuple):
    """Of a section. It becomes a segment."""

    content: Content
    before: Stabilizers
    # None at the program's end.
    after: Stabilizers | None
    # As for a template.
    resets: int = 0
    required: tuple[Formula, ...] = ()
    ends_at_cut: bool = False


class Cutter:
    def __init__(self, table: InstructionTable, run: Run = Run.SHOTS, most_abandoned: int | None = None) -> None:
        """It resets the qubits that nothing reads again. That changes no distribution, but it can change which outcome
        is the likelier one. So with `most_abandoned` it spares entangled qubits, unless more than so many are active.
        """
        self._table, self._run, self._most_abandoned = table, run, most_abandoned
        self.stabilizers = StabilizerTable(len(table.qubits))
        self._costs = np.array([facts.cost for facts in table.facts])
        # Whether it has spared any.
        self.has_spared = False

    @cached_method
    def parts(
        self, content: Content, before: Stabilizers, live: Live | None, required: tuple[Formula, ...]
    ) -> list[Part]:
        """`live` is for the end of the section, and None if the program ends there."""
        parts = [] if required else self._parts_before_last(content, before)
        if parts:
            assert parts[-1].after
            content, before = content[sum(len(part.content) for part in parts) :], parts[-1].after
        if live is None:
            return [*parts, Part(content, before, None)]
        resets = self._early_resets(content, before, live)
        return [*parts, Part(content, before, self._after(content, before, resets), resets, required)]

    def _parts_before_last(self, content: Content, before: Stabilizers) -> list[Part]:
        parts: list[Part] = []
        costs = self._costs[np.fromiter(content, dtype=np.intp, count=len(content))]
        cost_before = np.concatenate([[0.0], np.cumsum(costs)]).data
        first, least_cost = 0, _LEAST_COST
        while cost_before[-1] - cost_before[first] > 2 * least_cost:
            shortest = bisect.bisect_left(cost_before, cost_before[first] + least_cost) - first
            longest = bisect.bisect_left(cost_before, cost_before[first] + 2 * least_cost) - first
            k, length = self._best_cut(content[first : first + longest + 1], shortest, before)
            worthwhile_cost = min(_MOST_COST, _LEAST_COST << max(0, k - _SMALL_K))
            if length and worthwhile_cost <= least_cost:
                own = content[first : first + length]
                after = self._after(own, before, 0)
                parts.append(Part(own, before, after, ends_at_cut=True))
                before, first = after, first + length
            elif least_cost < _MOST_COST:
                least_cost *= 2
            else:
                break
        return parts

    @cached_method
    def _best_cut(self, window: Content, shortest: int, before: Stabilizers) -> tuple[int, int]:
        """The fewest active qubits at a cut, and the instructions before it; 0 of them if no cut will do."""
        table, basis = self._table, self.stabilizers.basis_on(before, self._table.qubits_of(window))
        marked = table.lowered_with_marks(window, basis.qubits).reduced(self._run, ends=(basis.entry, b""))
        active_after, leaked_after = marked.reduction.active_at_marks, _leaked_after_each(table, window)
        # A tie goes by the next instruction, so that a repeated round is always cut at the same place.
        cuts = (
            (active_after[length - 1], window[length], length)
            for length in range(max(1, shortest), len(window))
            if not leaked_after[length - 1] and table.facts[window[length]].op.name != "ELSE_CORRELATED_ERROR"
        )
        k, _, length = min(cuts, default=(0, 0, 0))
        if k > _HARMLESS_K and self._costs[list(window)].sum() >= _MOST_COST:
            trace = _core.trace(marked.reduction, _core.Outputs.REFERENCE, limits.memory_bytes() // 8)
            needed = trace.measurements_that_flip(lowest_bits(table.size_of(window).detectors))
            if DensePlan(marked, trace, needed).k < k:
                return k, 0
        return k, length

    def _early_resets(self, content: Content, before: Stabilizers, live: Live) -> int:
        after = self._after(content, before, 0)
        unentangled = after.x_or_y & ~live.read
        resets = unentangled | (after.not_z & ~live.probed)
        if self._most_abandoned is None or resets == unentangled:
            return resets
        room = after.num_active - self._most_abandoned
        if room > 0 and self._after(content, before, resets).num_active < room:
            return resets
        self.has_spared = True
        return unentangled

    @cached_method
    def _after(self, content: Content, before: Stabilizers, resets: int) -> Stabilizers:
        if not (content or resets):
            return before
        entering = self.stabilizers.basis_on(before, self._table.qubits_of(content) | resets)
        return self.stabilizers.replaced(before, entering.qubits, self._generators_after(content, entering, resets))

    @cached_method
    def _generators_after(self, content: Content, entering: Basis, resets: int) -> tuple[int, ...]:
        template = self._template(content, entering, None, resets, (), False)
        return tuple(template.reduced(self._run).reduction.stabilizers)

    @cached_method
    def template(self, part: Part) -> Template:
        content, before, after, resets, required, ends_at_cut = part
        if after is before and not (content or resets or required):
            no_qubits = self.stabilizers.basis((), ())
            return self._template((), no_qubits, no_qubits, 0, (), False)
        qubits = self._table.qubits_of(content) | resets | (after.active if after else 0)
        entering = self.stabilizers.basis_on(before, qubits)
        leaving = self.stabilizers.basis_on(after, sum(1 << qubit for qubit in entering.qubits)) if after else None
        return self._template(content, entering, leaving, resets, required, ends_at_cut)

    @cached_method
    def _template(
        self,
        content: Content,
        entering: Basis,
        leaving: Basis | None,
        resets: int,
        required: tuple[Formula, ...],
        ends_at_cut: bool,
    ) -> Template:
        table = self._table
        return Template(
            table.lowered(content, entering.qubits),
            table.size_of(content),
            table.source.sizes.observables,
            entering,
            leaving,
            resets=resets,
            required=required,
            ends_at_cut=ends_at_cut,
        )


def cut_into_segments(graph: Graph, table: InstructionTable) -> None:
    """Gives each section its segments. Where paths join, they keep the stabilizers that all of them have."""
    cutter, live, sections = Cutter(table), live_qubits(graph, table), graph.sections
    at = {sections[0].start: cutter.stabilizers.initial}
    parts: dict[Section, list[Part]] = {}
    # A loop's head can lose stabilizers to its own body, which must then be followed again.
    while any(section not in parts or parts[section][0].before is not at[section.start] for section in sections):
        for section in sections:
            parts[section] = cutter.parts(section.content, at[section.start], live.get(section.end), section.required)
            if reached := parts[section][-1].after:
                earlier = at.setdefault(section.end, reached)
                if earlier is not reached:
                    at[section.end] = shared = cutter.stabilizers.shared(earlier, reached)
                    section.end.num_lost += shared.num_active - max(earlier.num_active, reached.num_active)

    has_leaks = any(facts.leaks for facts in table.facts)
    for section in sections:
        *first_parts, last = parts[section]
        if last.after:
            if has_leaks:
                _refuse_open_leaks(table, section, live[section.end])
            last = last._replace(after=at[section.end])
        section.segments = _placed(section, [*first_parts, last], cutter)


def _placed(section: Section, parts: list[Part], cutter: Cutter) -> list[Segment]:
    segments, start, first = [], section.start, section.first
    for part in parts:
        template = cutter.template(part)
        following = first.plus(template.size)
        end = Point(following.records) if part.ends_at_cut else section.end
        segments.append(Segment(template, part.content, start, end, first))
        start, first = end, following
    return segments


def _leaked_after_each(table: InstructionTable, content: Content) -> list[int]:
    all_facts = map(table.facts.__getitem__, content)
    masks = itertools.accumulate(all_facts, lambda leaked, facts: (leaked & ~facts.resets) | facts.leaks, initial=0)
    return list(masks)[1:]


def _refuse_open_leaks(table: InstructionTable, section: Section, live: Live) -> None:
    if section.content and (leaked := _leaked_after_each(table, section.content)[-1] & live.read):
        assert section.end.cause
        raise CircuitError(
            section.end.cause.line,
            f"Qubit {table.qubits[next(bits_of(leaked))]} may be leaked here, and a leak cannot be followed into or "
            "out of a block. Reset the qubit first, or use HERALDED_ERASE.",
        )
