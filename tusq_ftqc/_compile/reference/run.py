"""The reference run: one noiseless shot, which takes the likelier outcome of each measurement, and 0 on a tie.

It follows its own records through the branches, and makes one try of each loop. A copy of it is forced through each
side of a branch that it does not take.
"""

import functools
from typing import NamedTuple

from tusq_ftqc import _core
from tusq_ftqc._circuit.formulas import Formula
from tusq_ftqc._compile.graph.cutting import Cutter
from tusq_ftqc._compile.graph.liveness import live_qubits
from tusq_ftqc._compile.graph.nodes import Control, Loop, Point, Section
from tusq_ftqc._compile.graph.stabilizers import Stabilizers
from tusq_ftqc._compile.program import Program
from tusq_ftqc._compile.reference.segment_run import ReferenceSettings, SegmentRun
from tusq_ftqc._compile.request import Run
from tusq_ftqc._compile.segment.template import Position, Template
from tusq_ftqc._core import NodeKind
from tusq_ftqc._support.bits import bits_of, lowest_bits
from tusq_ftqc._support.caching import cached_method

# A program repeats a few segments, from a few states.
_REMEMBERED_RESULTS = 16


class _Shot(NamedTuple):
    # None in a whole circuit.
    stabilizers: Stabilizers | None
    # How many sides of branches it has been forced into.
    num_forced: int = 0
    state: bytes = b""
    # Masks: of the stabilizers' signs by their names, of the records from the first on, and of the observables.
    signs: int = 0
    records: int = 0
    observables: int = 0

    def meets(self, condition: Formula, point: Point) -> bool:
        return bool(condition.value(lambda bit: (self.records >> (point.records - bit.number)) & 1))


class ReferenceRun:
    """
    Attributes:
        parities: The values of the detectors and observables, as a mask of outputs.
        off_path: The detectors that only copies reach.
        failed_loops: The loops in which the shot fails a requirement. It goes on as if it had not.
        first_after_failure: The first output after the shot's first failure.
        opening: For a whole circuit, its state at the first measurement, if that fits in the bytes that are given.
    """

    def __init__(
        self,
        program: Program,
        run: Run,
        settings: ReferenceSettings,
        most_abandoned: int | None = None,
        opening_bytes: int = 0,
    ) -> None:
        """`most_abandoned` is as for a Cutter."""
        self._program, self._run, self._settings, self._opening_bytes = program, run, settings, opening_bytes
        self.parities, self.first_after_failure = 0, program.outputs.num_parities
        self.off_path = self._detectors_so_far = 0
        self.failed_loops: set[Loop] = set()
        self.opening: _core.Opening | None = None
        self._result_of = functools.lru_cache(_REMEMBERED_RESULTS)(SegmentRun.run)
        # Its own path has more stabilizers than the program's segments, which serve all paths. So it cuts its own.
        table = program.graph.table
        self._cutter = Cutter(table, run, most_abandoned) if table else None
        self._live = live_qubits(program.graph, table) if table else {}
        last = self._through_graph(_Shot(self._cutter.stabilizers.initial if self._cutter else None))
        self.parities |= program.outputs.of_observables(last.observables)
        self.has_spared_qubits = bool(self._cutter and self._cutter.has_spared)

    def _through_graph(self, first: _Shot) -> _Shot:
        nodes, arrived = self._program.graph.nodes, {0: first}

        def send(index: int, shot: _Shot) -> None:
            # A copy ends where it meets the shot that it was made from.
            if index not in arrived or shot.num_forced < arrived[index].num_forced:
                arrived[index] = shot

        for index, node in enumerate(nodes):
            if (shot := arrived.pop(index, None)) is None:
                continue
            if isinstance(node, Section):
                send(node.next, self._through_section(shot, node))
            elif node.kind == NodeKind.BRANCH:
                is_met = shot.meets(node.condition, node.point)
                copy = shot._replace(num_forced=shot.num_forced + 1)
                send(node.other, shot if is_met else copy)
                send(node.next, copy if is_met else shot)
            else:
                if node.kind == NodeKind.REQUIRE and shot.meets(node.condition, node.point):
                    self._note_failure(shot, node)
                send(node.next, shot)
        return arrived[len(nodes)]

    def _note_failure(self, shot: _Shot, node: Section | Control) -> None:
        if not shot.num_forced:
            self.failed_loops.add(node.loops[-1])
            self.first_after_failure = min(self.first_after_failure, self._detectors_so_far)

    def _through_section(self, shot: _Shot, section: Section) -> _Shot:
        if not self._cutter:
            return self._through_segment(shot, section.segments[0].template, section.first)
        assert shot.stabilizers
        first = section.first
        for part in self._cutter.parts(section.content, shot.stabilizers, self._live.get(section.end), ()):
            template = self._cutter.template(part)
            if not template.is_empty:
                shot = self._through_segment(shot, template, first)._replace(stabilizers=part.after)
                first = first.plus(template.size)
        self._detectors_so_far = first.detectors
        if any(shot.meets(parity, section.end) for parity in section.required):
            self._note_failure(shot, section)
        return shot

    def _through_segment(self, shot: _Shot, template: Template, first: Position) -> _Shot:
        segment, size = self._segment_run(template), template.size
        entering_names = template.entering.sign_names if template.entering else []
        effect, signs = 0, shot.signs
        for name, own_effect in zip(entering_names, segment.entering_frame, strict=False):
            if (signs >> name) & 1:
                effect, signs = effect ^ own_effect, signs ^ (1 << name)
        if segment.earlier_records:
            reach = max(segment.earlier_records)
            recent = shot.records >> (first.records - reach)
            for lookback, own_effect in segment.earlier_records.items():
                if (recent >> (reach - lookback)) & 1:
                    effect ^= own_effect

        outputs, state = self._result_of(segment, effect, shot.state)
        self.opening = segment.opening
        fields = []
        for width in (size.detectors, size.records if template.leaving else 0, template.num_observables):
            fields.append(outputs & lowest_bits(width))
            outputs >>= width
        detectors, records, observables = fields
        if template.leaving:
            signs |= sum(1 << template.leaving.sign_names[at] for at in bits_of(outputs))
        self.parities |= detectors << first.detectors
        if shot.num_forced and size.detectors:
            self.off_path |= lowest_bits(size.detectors) << first.detectors
        return shot._replace(
            state=state,
            signs=signs,
            records=shot.records | (records << first.records),
            observables=shot.observables ^ observables,
        )

    @cached_method
    def _segment_run(self, template: Template) -> SegmentRun:
        """It hands on every record."""
        exported = tuple(range(template.size.records, 0, -1)) if template.leaving else ()
        num_outputs, whole = template.outputs(len(exported)).num_parities, self._program.whole
        if whole and whole.reduced.numbers == template.lowered.numbers[self._run] and not whole.outputs.num_probes:
            # The shots have the same steps, so they can start from its opening.
            return SegmentRun(self._settings, whole.reduced, num_outputs, opening_bytes=self._opening_bytes)
        reduced = template.reduced(self._run, exported)
        # A run that is all Clifford needs no state, on any back end.
        if self._program.literal and reduced.reduction.num_pauli_ops:
            reduced = template.reduced(self._run, literal=True)
        return SegmentRun(self._settings, reduced, num_outputs, template.keeps_state)
