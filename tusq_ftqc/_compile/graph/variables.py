"""Numbers the bits that a shot has at a point, beside its state. A parity is a mask of these variables.

They are the shot's Pauli frame, its observables so far, and the records that are still to be read. A record takes over
the variable of one that is no longer needed, so a repeated round has the same parities each time.
"""

import bisect
import heapq

from tusq_ftqc._circuit.formulas import Formula
from tusq_ftqc._compile.graph.instruction_table import InstructionTable
from tusq_ftqc._compile.graph.nodes import Control, Graph, Loop, Point, Segment
from tusq_ftqc._compile.segment.basis import Basis
from tusq_ftqc._compile.segment.template import Template
from tusq_ftqc._support.caching import cached_method


class Variables:
    def __init__(self, graph: Graph, table: InstructionTable) -> None:
        self._table, self._num_observables, num_qubits = table, table.source.sizes.observables, len(table.qubits)
        # First come the signs of the stabilizers, by their names.
        self._first_active = 2 * num_qubits
        self._first_observable = self._first_active + 2 * num_qubits
        first_record = self.first_observable(1 + max(len(node.loops) for node in graph.nodes))

        self._lookbacks_by_template: dict[Template, list[int]] = {}
        self._of_record = _allocated(self._last_reads(graph), first_record)
        self._held_records = list(self._of_record)

    def of_frame(self, basis: Basis | None) -> list[int]:
        """The sign of each stabilizer, and then an X and a Z for each active qubit."""
        if basis is None:
            return []
        return [*basis.sign_names, *range(self._first_active, self._first_active + 2 * basis.num_active)]

    def first_observable(self, depth: int) -> int:
        """A failed try is forgotten, so what a try adds to the observables is held apart, for each depth of loops."""
        return self._first_observable + depth * self._num_observables

    def read_by(self, segment: Segment) -> tuple[tuple[int, int], ...]:
        """The lookback, from its first instruction, and the variable of each earlier record that it reads."""
        first, variable_of = segment.first.records, self._of_record
        return tuple([(lookback, variable_of[first - lookback]) for lookback in self._lookbacks_read_by(segment)])

    def read_at(self, control: Control) -> tuple[tuple[int, int], ...]:
        """The same for a condition."""
        first = control.point.records
        return tuple((back, self._of_record[first - back]) for back in self._lookbacks_of(control.condition))

    def written_by(self, segment: Segment) -> tuple[tuple[int, int], ...]:
        """The lookback, from its last instruction, and the variable of each record that it hands on.

        It also writes the records of blocks that its path leaves out. Those read 0, and have the lookback 0 here.
        """
        first, end = segment.first.records, segment.first.records + segment.template.size.records
        low, high = (bisect.bisect_left(self._held_records, point.records) for point in (segment.start, segment.end))
        # Of two records with one variable, only the later is still needed.
        latest = {self._of_record[record]: record for record in self._held_records[low:high]}
        return tuple([(end - record if first <= record < end else 0, variable) for variable, record in latest.items()])

    def _lookbacks_read_by(self, segment: Segment) -> list[int]:
        template = segment.template
        if (lookbacks := self._lookbacks_by_template.get(template)) is None:
            found, size = set(self._table.earlier_records_of(segment.content)), template.size.records
            for parity in template.required:
                found.update(back - size for back in self._lookbacks_of(parity) if back > size)
            lookbacks = self._lookbacks_by_template[template] = sorted(found)
        # The records between its start and its first instruction are in a block that did not run.
        return lookbacks[bisect.bisect_right(lookbacks, segment.first.records - segment.start.records) :]

    @cached_method
    def _lookbacks_of(self, formula: Formula) -> list[int]:
        return sorted({bit.number for bit in formula.bits()})

    def _last_reads(self, graph: Graph) -> dict[int, int]:
        """For each record that is read beyond its own segment: the number of records when it is last needed."""
        last_reads: dict[int, int] = {}

        def note(first: int, lookbacks: list[int], point: Point, loops: tuple[Loop, ...]) -> None:
            for lookback in lookbacks:
                record, until = first - lookback, point.records
                # A loop that began after the record may read it again in its next try.
                for loop in reversed(loops):
                    until = loop.end.records if loop.first.records > record else until
                if until > last_reads.get(record, 0):
                    last_reads[record] = until

        for node in graph.nodes:
            if isinstance(node, Control):
                note(node.point.records, self._lookbacks_of(node.condition), node.point, node.loops)
            else:
                for segment in node.segments:
                    note(segment.first.records, self._lookbacks_read_by(segment), segment.start, node.loops)
        return last_reads


def _allocated(last_reads: dict[int, int], first_variable: int) -> dict[int, int]:
    """For each record, in order, the lowest variable that is free when it is written."""
    variable_of: dict[int, int] = {}
    # Both are heaps. A variable is in use until its record's last read.
    free: list[int] = []
    in_use: list[tuple[int, int]] = []
    for record in sorted(last_reads):
        while in_use and in_use[0][0] <= record:
            heapq.heappush(free, heapq.heappop(in_use)[1])
        variable_of[record] = heapq.heappop(free) if free else first_variable + len(in_use)
        heapq.heappush(in_use, (last_reads[record], variable_of[record]))
    return variable_of
