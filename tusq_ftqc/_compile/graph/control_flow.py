"""Turns a tree of blocks into a graph of sections and control nodes."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.formulas import FALSE, TRUE, Formula, combined, of_bit
from tusq_ftqc._circuit.operations import Operation, first_adaptive
from tusq_ftqc._circuit.targets import Bit
from tusq_ftqc._compile.graph.instruction_table import InstructionTable
from tusq_ftqc._compile.graph.nodes import Control, Graph, Loop, Point, Section
from tusq_ftqc._compile.request import Goal, Request
from tusq_ftqc._compile.segment.template import Position
from tusq_ftqc._core import NodeKind

# A postselected try is one segment, so it must not cost more rotations than a segment may.
_MOST_POSTSELECTED_COST = 8192


def graph_of(table: InstructionTable, request: Request) -> Graph:
    """Its sections have no segments yet."""
    return _Builder(table, request).graph()


class _Requirement(NamedTuple):
    op: ops.Require
    # The records before it.
    records: int


class _OpenLoop:
    def __init__(self, loop: Loop) -> None:
        self.loop = loop
        # The nodes at which a try can fail.
        self.requirements: list[Control] = []
        self.postselected_try: Section | None = None
        # The qubits that a try has read so far, and those that every try resets before it reads them.
        self.read = self.fresh = 0


class _Builder:
    def __init__(self, table: InstructionTable, request: Request) -> None:
        self._table, self._request = table, request
        self._nodes: list[Section | Control] = []
        self._loops: list[Loop] = []
        self._open_loops: list[_OpenLoop] = []
        self._loops_end, self._position = 0, Position()
        self._begin_section(Point(0))

    def graph(self) -> Graph:
        self._add_block(self._table.source.operations, is_try=False)
        self._end_section(Point(self._position.records))
        return Graph(self._nodes, self._loops, self._loops_end, self._table)

    def _enclosing(self) -> tuple[Loop, ...]:
        return tuple(each.loop for each in self._open_loops)

    def _begin_section(self, start: Point) -> Section:
        self._section, self._content = Section(start, self._position, self._enclosing()), list[int]()
        return self._section

    def _end_section(self, end: Point) -> Section:
        section = self._section
        section.content, section.end = tuple(self._content), end
        for loop in section.loops:
            loop.observables |= self._table.observables_of(section.content)
        self._append(section)
        return section

    def _append(self, node: Section | Control) -> None:
        """It leads to whatever is appended next."""
        self._nodes.append(node)
        node.next = len(self._nodes)

    def _add_block(self, operations: Sequence[Operation], is_try: bool) -> None:
        """`is_try` if they are the whole body of a loop.

        A failed try may as well go on while it touches only qubits that the next try resets first. So requirements
        with only such operations between them are tested together, and the section stays whole.
        """
        untested: list[_Requirement] = []
        # What follows the last of those. It comes after their test, unless another requirement joins them.
        since: list[Operation] = []
        for op in ops.with_repeats_opened(operations, lambda repeat: first_adaptive(repeat.body)):
            if isinstance(op, ops.Require):
                self._add_straight(since)
                untested.append(_Requirement(op, self._position.records))
                since = []
                continue
            is_straight = not isinstance(op, ops.Branch | ops.Select)
            is_harmless = is_straight and self._note_qubits(op, is_try)
            # Faults are listed only at places that a shot really reaches.
            if untested and is_harmless and self._request.goal != Goal.GIVEN_FAULTS:
                since.append(op)
                continue
            if untested:
                self._add_test(untested)
                self._add_straight(since)
                untested, since = [], []
            if isinstance(op, ops.Branch):
                self._add_branch(op)
            elif isinstance(op, ops.Select):
                self._add_loop(op)
            else:
                self._add_straight([op])
        if untested:
            self._add_test(untested)
            self._add_straight(since)

    def _add_straight(self, operations: Sequence[Operation]) -> None:
        for op in operations:
            content = self._table.content_of(op)
            self._content += content
            size = self._table.facts[content[0]].size if len(content) == 1 else self._table.size_of(content)
            if any(size):
                self._position = self._position.plus(size)

    def _note_qubits(self, op: Operation, is_try: bool) -> bool:
        """Whether it is in a loop, and touches only qubits that are fresh in every try."""
        if not self._open_loops:
            return False
        innermost, qubits = self._open_loops[-1], 0
        for number in dict.fromkeys(self._table.content_of(op)):
            facts = self._table.facts[number]
            if is_try:
                innermost.fresh |= facts.resets & ~facts.reads & ~innermost.read
            for each in self._open_loops:
                each.read |= facts.reads
            qubits |= facts.qubits
        return not qubits & ~innermost.fresh

    def _condition_here(self, formula: Formula, records: int) -> Formula:
        """It was written when there were so many records. The result has no sweep bits."""
        sweep_bits, since = self._table.source.sweep_bits, self._position.records - records

        def value_of(bit: Bit) -> Formula:
            if bit.is_sweep:
                return TRUE if bit.number < len(sweep_bits) and sweep_bits[bit.number] else FALSE
            return of_bit(Bit(bit.number + since))

        return formula.substituted(value_of) if since or _has_sweep_bits(formula) else formula

    def _add_branch(self, branch: ops.Branch) -> None:
        fork, join = Point(self._position.records, branch), Point(0, branch)
        self._end_section(fork)
        node = Control(NodeKind.BRANCH, fork, self._enclosing(), self._condition_here(branch.condition, fork.records))
        self._append(node)

        node.other = len(self._nodes)
        self._begin_section(fork)
        self._add_block(branch.body, is_try=False)
        last_of_body = self._end_section(join)

        node.next = len(self._nodes)
        self._begin_section(fork)
        self._add_block(branch.otherwise, is_try=False)
        last_of_body.next = self._end_section(join).next

        join.records = self._position.records
        self._begin_section(join)

    def _add_test(self, requirements: list[_Requirement]) -> None:
        fails = combined("|", [self._condition_here(each.op.condition, each.records) for each in requirements])
        point = Point(self._position.records, requirements[-1].op)
        test = Control(NodeKind.REQUIRE, point, self._enclosing(), fails)
        if self._request.goal == Goal.COUNTS and (parities := _parities_in(fails)) and self._leaves_no_trace():
            self._end_postselected_try(parities, test)
        else:
            self._end_section(point)
            self._append(test)
            self._open_loops[-1].requirements.append(test)
        self._begin_section(point)

    def _leaves_no_trace(self) -> bool:
        """Whether a shot that fails at the end of this section can start again as if it had never run it."""
        all_facts, fresh = [self._table.facts[number] for number in self._content], self._open_loops[-1].fresh
        is_short = sum(facts.cost for facts in all_facts) <= _MOST_POSTSELECTED_COST
        return self._section.begins_try and is_short and not any(facts.qubits & ~fresh for facts in all_facts)

    def _end_postselected_try(self, parities: tuple[Formula, ...], test: Control) -> None:
        section, innermost = self._section, self._open_loops[-1]
        section.required, innermost.postselected_try = parities, section
        is_last_loop = len(self._open_loops) == 1 and innermost.loop.index + 1 == self._table.source.sizes.loops
        if is_last_loop or not self._request.with_tries:
            self._end_section(test.point)
            return
        # A shot that fails its last try goes on to other loops, so that try must run in full.
        self._append(choice := Control(NodeKind.LAST_TRY, section.start, section.loops))
        self._end_section(test.point)
        choice.other = len(self._nodes)
        in_full = Section(section.start, section.first, section.loops)
        in_full.content, in_full.end, in_full.begins_try = section.content, section.end, True
        self._append(in_full)
        self._append(test)
        section.next = test.other = test.next

    def _add_loop(self, select: ops.Select) -> None:
        loop = Loop(len(self._loops), select, Point(self._position.records, select), self._position)
        self._end_section(loop.head)
        self._loops.append(loop)
        self._open_loops.append(_OpenLoop(loop))
        self._append(Control(NodeKind.FIRST_TRY, loop.head, self._enclosing()))

        first_node = len(self._nodes)
        self._begin_section(loop.head).begins_try = True
        self._add_block(select.body, is_try=True)
        success = self._end_section(Point(self._position.records, select))
        self._add_ways_back(first_node)
        self._open_loops.pop()

        success.next = self._loops_end = len(self._nodes)
        loop.end, loop.inner_end = self._position, len(self._loops)
        self._begin_section(success.end).follows = loop

    def _add_ways_back(self, first_node: int) -> None:
        """From each requirement an empty section leads to the loop's head, and then one retry to its first node."""
        innermost, loops = self._open_loops[-1], self._enclosing()
        head, retry_node = innermost.loop.head, len(self._nodes) + len(innermost.requirements)
        if innermost.postselected_try:
            innermost.postselected_try.other = retry_node
        elif not innermost.requirements:
            return
        for test in innermost.requirements:
            way_back = Section(test.point, Position(test.point.records), loops)
            test.other, way_back.end, way_back.next = len(self._nodes), head, retry_node
            self._nodes.append(way_back)
        retry = Control(NodeKind.RETRY, head, loops)
        retry.next = first_node
        self._nodes.append(retry)


def _parities_in(condition: Formula) -> tuple[Formula, ...]:
    """Those of which it is the OR; none if it is anything else."""
    is_or = condition.operator == "|" and not condition.negated
    parts = condition.operands if is_or else (condition,)
    parities = tuple(part for part in parts if isinstance(part, Formula) and part.depth == 1)
    return parities if len(parities) == len(parts) else ()


@functools.lru_cache(maxsize=4096)
def _has_sweep_bits(formula: Formula) -> bool:
    return any(bit.is_sweep for bit in formula.bits())
