"""The backward pass over a graph: finds the parities that a shot must carry past each point, and no others.

At a point a shot has *variables*: its Pauli frame (the sign of each stabilizer, and an X and a Z for each active
qubit), each observable so far (apart for each loop that it is in, as a failed try is forgotten), and the records by
lookback. A parity is a mask of them. Most variables are random, while the parities that matter seldom are, so shots
that carry only those can merge.
"""

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from tusq_ftqc import _core
from tusq_ftqc._circuit.formulas import Formula
from tusq_ftqc._circuit.targets import Bit
from tusq_ftqc._compile.memory import MOST_USEFUL_CACHE
from tusq_ftqc._compile.request import Outputs
from tusq_ftqc._compile.segment.dense import DensePlan
from tusq_ftqc._compile.segment.link import Linked, link
from tusq_ftqc._compile.segments.cutting import Form, Segment, reduced
from tusq_ftqc._compile.segments.graph import Control, Graph, Point
from tusq_ftqc._compile.segments.pieces import Pieces
from tusq_ftqc._support import limits
from tusq_ftqc._support.bits import bits_of
from tusq_ftqc._support.spans import Span, dot

Parities = tuple[int, ...]
# As in _native/flow/condition.h.
ZERO, _NOT, _CODES = -1, -2, {"^": -3, "&": -4, "|": -5}


class Masks(NamedTuple):
    """Those of a Request, over one segment's detectors."""

    reported: int
    blank: int
    postselected: int
    # Postselected too, but in a loop, where only the last try counts. They are judged at the program's end.
    late: int


class Traced:
    """A segment with its faults traced and its steps planned."""

    def __init__(self, pieces: Pieces, form: Form, masks: Masks, exported: tuple[int, ...]) -> None:
        self.form, self.masks, own = form, masks, reduced(pieces, form, exported)
        self.size = size = pieces.size_of(form.content)
        self.trace = trace = _core.trace(own.reduction, _core.Outputs.DETECTORS, limits.memory_bytes() // 8)
        self.outputs = Outputs(
            size.detectors + len(exported) + len(form.required), pieces.num_observables + pieces.frame_bits, size.probes
        )
        first_required = size.detectors + len(exported)
        self.postselected = masks.postselected | (1 << len(form.required)) - 1 << first_required
        self.constant = trace.constant >> trace.num_pauli_ops ^ sum(
            p.negated << at for at, p in enumerate(form.required, first_required)
        )
        self._shown = masks.reported & ~masks.blank | masks.late | self.postselected | self.outputs.probes
        handed_on = self.outputs.parities >> size.detectors << size.detectors
        self._plan = DensePlan(own, trace, trace.measurements_that_flip(self._shown | handed_on))
        self.k, keeps = self._plan.k, bool(form.leaving and form.leaving.num_active)
        self.passes_state = keeps and not self._plan.schedule_without_frame()[0].steps
        # Where paths meet, the frame is applied to the state, so that those that did the same by other means merge.
        self._carries_frame = self.passes_state or (keeps and form.is_cut)
        self._first_frame_output = self.outputs.num_detectors + pieces.num_observables

    def linked(self, cache: int) -> Linked:
        if self._carries_frame and self.form.leaving:
            schedule, actions = self._plan.schedule_without_frame()
            first = self._first_frame_output + len(self.form.leaving.stabilizers)
            # A flipped X is a Z in the frame.
            return link(
                schedule,
                self.trace,
                align_outputs=64,
                as_outputs={action: first + (at ^ 1) for at, action in enumerate(actions)},
            )
        kept_in_place = -1 if self.form.leaving else self.trace.measurements_that_flip(self.masks.postselected)
        schedule = self._plan.schedule(cache, kept_in_place & (1 << self.trace.num_pauli_ops) - 1)
        return link(schedule, self.trace, align_outputs=64)

    def dependence(self, inputs: Iterable[tuple[int, int]]) -> tuple[list[int], dict[int, int]]:
        """The parities that its steps and its own outputs depend on, and the one that flips each output.

        Args:
            inputs: Each variable, with its traced effect.
        """
        inputs, needed = list(inputs), list[int]()
        # The last segment has other steps if the cache is short.
        for cache in [MOST_USEFUL_CACHE] if self.form.leaving else [0, 1 << 30]:
            linked, of_bit = self.linked(cache), collections.defaultdict[int, int](int)
            for variable, effect in inputs:
                for bit in bits_of(linked.effects.image(effect)):
                    of_bit[bit - linked.first_output] |= 1 << variable
            needed += [parity for bit, parity in of_bit.items() if bit < 0 or self._shown >> bit & 1]
        return needed, of_bit


@dataclasses.dataclass(eq=False)
class Wiring:
    """How a segment makes the parities at its end."""

    traced: Traced
    # For each of them: the traced outputs in it, and the parity at the start that passes into it.
    own: Parities
    passed: Parities
    # The traced effect of each variable at the start.
    effects: dict[int, int]
    # The parities at the start that it cannot do without.
    needs: Parities

    def inputs(self, carried: Parities) -> tuple[tuple[int, int], ...]:
        """For each bit that is carried in: its traced effect, and the carried bits that it flips directly."""
        # Flipping these variables flips that bit and no other.
        flips: list[list[int]] = [[] for _ in carried]
        for vector, companion in _span_of(carried).reduced_basis():
            for bit in bits_of(companion):
                flips[bit].append(vector.bit_length() - 1)
        inputs = []
        for variables in flips:
            effect, mask = 0, sum(1 << variable for variable in variables)
            for variable in variables:
                effect ^= self.effects.get(variable, 0)
            inputs.append((effect, sum(dot(parity, mask) << at for at, parity in enumerate(self.passed) if parity)))
        return tuple(inputs)


class Carrying:
    """`at` gives the parities at each point, in the order of a shot's bits."""

    def __init__(
        self, graph: Graph, segments: list[list[Segment]], masks_of: Callable[[Segment], Masks], observables: list[int]
    ) -> None:
        """`segments` has a list for each node. The observables are carried to the end, in their order."""
        self._pieces = pieces = graph.pieces
        self._frame_bits, self._num_observables = pieces.frame_bits, pieces.num_observables
        self._first_record = self._frame_bits + self._num_observables * (2 + max(s.depth for s in graph.stretches))
        self._traced = functools.cache(functools.partial(Traced, pieces))
        self._dependence, self._wiring = functools.cache(self._find_dependence), functools.cache(self._find_wiring)
        self._parities_in, self.codes = functools.cache(self._find_parities), functools.cache(self._codes)
        extended = functools.cache(_extended)

        self.at: dict[Point, Parities] = collections.defaultdict(tuple)
        self.at[graph.end] = tuple(1 << self._frame_bits + index for index in observables)
        self.wirings: dict[Segment, Wiring] = {}
        heads = None
        # A failed try carries what its loop's head needs, which is known only after the body.
        while heads != (heads := [self.at[loop.head] for loop in graph.loops]):
            for node, own in zip(reversed(graph.nodes), reversed(segments), strict=True):
                if isinstance(node, Control):
                    self.at[node.point] = extended(self.at[node.point], self._parities_in(node.condition))
                for s in reversed(own):
                    gaps = s.first.records - s.start.records, s.end.records - s.first.records - s.size.records
                    place = s.depth, s.begins_try, s.follows_loop
                    self.wirings[s] = self._wiring(s.form, masks_of(s), gaps, place, self.at[s.end])
                    self.at[s.start] = extended(self.at[s.start], self.wirings[s].needs)

    def _find_wiring(
        self, form: Form, masks: Masks, gaps: tuple[int, int], place: tuple[int, bool, bool], wanted: Parities
    ) -> Wiring:
        """The gaps are the records that have places before and after it, and are not written on its path."""
        (depth, begins_try, follows_loop), size = place, self._pieces.size_of(form.content)
        frame_bits, num_observables, first_record = self._frame_bits, self._num_observables, self._first_record
        # A failed try goes back to before its own records.
        records = [parity >> first_record >> max(0, gaps[1]) << max(0, -gaps[1]) for parity in wanted]
        exported = sorted({bit for mask in records for bit in bits_of(mask & (1 << size.records) - 1)})
        output_of = {bit: size.detectors + at for at, bit in enumerate(exported)}
        traced = self._traced(form, masks, tuple(bit + 1 for bit in exported))
        effects, needs, of_output = self._dependence(traced, gaps[0])

        own, passed, pulled = [], [], []
        for parity, mask in zip(wanted, records, strict=True):
            sums, level = parity & (1 << first_record) - (1 << frame_bits), frame_bits + depth * num_observables
            observed, frame = sums >> level & (1 << num_observables) - 1, parity & (1 << frame_bits) - 1
            if begins_try:
                sums ^= observed << level
            if follows_loop:
                sums ^= observed << level + num_observables
            passed.append(sums | mask >> size.records + gaps[0] << first_record)
            own.append(traced.outputs.of_observables(observed | frame << num_observables))
            own[-1] |= sum(1 << output_of[bit] for bit in bits_of(mask & (1 << size.records) - 1))
            pulled.append(
                functools.reduce(int.__xor__, (of_output.get(bit, 0) for bit in bits_of(own[-1])), passed[-1])
            )
        # An empty segment keeps the order, as it need not run if it moves no bit. The others share one order.
        needs = pulled + needs if not form.content else [vector for vector, _ in Span(pulled + needs).reduced_basis()]
        return Wiring(traced, tuple(own), tuple(passed), effects, tuple(needs))

    def _find_dependence(self, traced: Traced, gap: int) -> tuple[dict[int, int], list[int], dict[int, int]]:
        effects = dict(enumerate(traced.trace.entering_frame))
        earlier = traced.trace.earlier_records.items()
        effects |= {self._first_record + back - gap - 1: effect for back, effect in earlier if back > gap}
        return effects, *traced.dependence(effects.items())

    def _postfix(self, formula: Formula) -> Iterator[int]:
        """Parities, and the codes of the operators between them."""
        parity = sum(1 << self._first_record + each.number - 1 for each in formula.operands if isinstance(each, Bit))
        is_xor = formula.operator == "^"
        if is_xor:
            yield parity
        for at, operand in enumerate(each for each in formula.operands if isinstance(each, Formula)):
            yield from self._postfix(operand)
            if at or is_xor:
                yield _CODES[formula.operator]
        if formula.negated:
            yield _NOT

    def _find_parities(self, formula: Formula) -> Parities:
        return tuple(code for code in self._postfix(formula) if code > 0)

    def _codes(self, formula: Formula, carried: Parities) -> list[int]:
        """The native form of a condition."""
        codes, span = [], _span_of(carried)
        for code in self._postfix(formula):
            first, *others = [code] if code < 0 else list(bits_of(span.companion_of(code) or 0)) or [ZERO]
            codes += [first, *(each for bit in others for each in (bit, _CODES["^"]))]
        return codes


def _span_of(carried: Parities) -> Span:
    span = Span()
    for bit, parity in enumerate(carried):
        span.add(parity, 1 << bit)
    return span


def _extended(carried: Parities, more: Parities) -> Parities:
    return (*carried, *filter(Span(carried).add, more))
