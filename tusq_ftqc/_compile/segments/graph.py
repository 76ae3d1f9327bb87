"""A program's control flow: straight stretches, and the nodes at which shots part, meet or try again."""

import dataclasses
import functools
from collections.abc import Sequence

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.formulas import FALSE, TRUE, Formula, combined, of_bit
from tusq_ftqc._circuit.operations import Operation, first_adaptive
from tusq_ftqc._circuit.targets import Bit
from tusq_ftqc._compile.segments.pieces import Content, Pieces, Position
from tusq_ftqc._core import NodeKind

_MOST_POSTSELECTED_WEIGHT = 8192


@dataclasses.dataclass(eq=False)
class Point:
    """A place between stretches, where all shots share one basis."""

    # Lookbacks at the point count from here.
    records: int
    line: int = 0


@dataclasses.dataclass(eq=False)
class Stretch:
    """A run of operations with one path."""

    start: Point
    # Later than the start, after the side of a branch that has not run.
    first: Position
    # The loops around it.
    depth: int
    # Whether it is the first of a try, or the first after a loop.
    begins_try: bool = False
    follows_loop: bool = False
    content: Content = ()
    end: Point = dataclasses.field(default_factory=lambda: Point(0))
    next: int = 0
    # For a try that is postselected: the parities at its end that must be 0, its loop, and where a failure goes.
    required: tuple[Formula, ...] = ()
    loop: int = 0
    other: int = 0


@dataclasses.dataclass(eq=False)
class Control:
    """As a Node in _native/flow/flow.h."""

    kind: NodeKind
    point: Point
    loop: int = 0
    condition: Formula = FALSE
    next: int = 0
    other: int = 0


@dataclasses.dataclass
class Loop:
    most_tries: int
    head: Point
    first: Position
    last: Position = dataclasses.field(default_factory=Position)
    # One past the last loop inside it.
    inner_end: int = 0
    requirements: list[Control] = dataclasses.field(default_factory=list)
    # The qubits that a try has touched so far, and those of them that every try resets first.
    touched: int = 0
    fresh: int = 0


class Graph:
    """Only a retry leads to an earlier node. The last node is a stretch, and ends the program."""

    def __init__(self, pieces: Pieces, postselects: bool = False) -> None:
        """If it `postselects`, a try that leaves no trace when it fails needs no node for its requirements."""
        self.pieces, self._postselects = pieces, postselects
        self.nodes: list[Stretch | Control] = []
        self.loops: list[Loop] = []
        self.start = Point(0)
        self._open_loops: list[int] = []
        self._position, self._content = Position(), list[int]()
        self._begin(self.start)
        self._add(pieces.source.operations, False)
        self.end = self._end().end
        self.stretches = [node for node in self.nodes if isinstance(node, Stretch)]

    def _begin(self, start: Point, begins_try: bool = False, follows_loop: bool = False) -> None:
        self._stretch = Stretch(start, self._position, len(self._open_loops), begins_try, follows_loop)

    def _end(self, end: Point | None = None, line: int = 0) -> Stretch:
        stretch = self._stretch
        stretch.content, self._content = tuple(self._content), []
        stretch.end = end or Point(self._position.records, line)
        self._append(stretch)
        return stretch

    def _append(self, node: Stretch | Control) -> None:
        self.nodes.append(node)
        node.next = len(self.nodes)

    def _add(self, operations: Sequence[Operation], is_try: bool) -> None:
        """`is_try` if they are the whole body of a loop.

        A failed try may as well go on while it touches only qubits that the next try resets first. So requirements
        with only such operations between them are tested together, and the stretch stays whole.
        """
        pending: list[tuple[ops.Require, int]] = []
        held: list[Operation] = []
        # A REPEAT block with one path stays whole.
        for op in ops.with_repeats_opened(operations, lambda block: first_adaptive(block.body)):
            if isinstance(op, ops.Require):
                self._add_straight(held)
                pending, held = [*pending, (op, self._position.records)], []
                continue
            is_straight = not isinstance(op, ops.Branch | ops.Select)
            if not (is_straight and self._touches_only_fresh(op, is_try) and pending):
                self._require(pending)
                self._add_straight(held)
                pending, held = [], []
            if isinstance(op, ops.Branch):
                self._add_branch(op)
            elif isinstance(op, ops.Select):
                self._add_loop(op)
            elif pending:
                held.append(op)
            else:
                self._add_straight([op])
        self._require(pending)
        self._add_straight(held)

    def _add_straight(self, operations: Sequence[Operation]) -> None:
        for op in operations:
            content = self.pieces.content_of(op)
            self._content += content
            if any(size := self.pieces.size_of(content)):
                self._position = self._position.plus(size)

    def _touches_only_fresh(self, op: Operation, is_try: bool) -> bool:
        if not self._open_loops:
            return False
        loop, qubits = self.loops[self._open_loops[-1]], 0
        for piece in map(self.pieces.list.__getitem__, dict.fromkeys(self.pieces.content_of(op))):
            if is_try:
                loop.fresh |= piece.resets & ~piece.reads & ~loop.touched
            for index in self._open_loops:
                self.loops[index].touched |= piece.reads
            qubits |= piece.qubits
        return not qubits & ~loop.fresh

    def _condition(self, formula: Formula, records: int) -> Formula:
        """It was written when there were so many records. The result has no sweep bits."""
        sweep_bits, since = self.pieces.source.sweep_bits, self._position.records - records

        def value_of(bit: Bit) -> Formula:
            if bit.is_sweep:
                return TRUE if bit.number < len(sweep_bits) and sweep_bits[bit.number] else FALSE
            return of_bit(Bit(bit.number + since))

        return formula.substituted(value_of) if since or _has_sweep_bits(formula) else formula

    def _add_branch(self, branch: ops.Branch) -> None:
        fork = self._end(line=branch.line).end
        node = Control(NodeKind.BRANCH, fork, condition=self._condition(branch.condition, fork.records))
        self._append(node)
        node.other, join = node.next, Point(0, branch.line)
        self._begin(fork)
        self._add(branch.body, False)
        taken, node.next = self._end(join), len(self.nodes)
        self._begin(fork)
        self._add(branch.otherwise, False)
        taken.next, join.records = self._end(join).next, self._position.records
        self._begin(join)

    def _require(self, pending: list[tuple[ops.Require, int]]) -> None:
        if pending:
            condition = combined("|", [self._condition(op.condition, records) for op, records in pending])
            stretch, loop = self._end(line=pending[-1][0].line), self.loops[self._open_loops[-1]]
            parts = condition.operands if (condition.operator, condition.negated) == ("|", False) else (condition,)
            parities = tuple(part for part in parts if isinstance(part, Formula) and part.depth == 1)
            if self._postselects and len(parities) == len(parts) and self._leaves_no_trace(stretch, loop):
                stretch.required, stretch.loop = parities, self._open_loops[-1]
            else:
                self._append(node := Control(NodeKind.REQUIRE, stretch.end, self._open_loops[-1], condition))
                loop.requirements.append(node)
            self._begin(stretch.end)

    def _leaves_no_trace(self, stretch: Stretch, loop: Loop) -> bool:
        """It must also be short enough for one segment."""
        pieces = [self.pieces.list[piece] for piece in stretch.content]
        is_short = sum(piece.weight for piece in pieces) <= _MOST_POSTSELECTED_WEIGHT
        return stretch.begins_try and is_short and not any(piece.qubits & ~loop.fresh for piece in pieces)

    def _add_loop(self, select: ops.Select) -> None:
        loop, index = Loop(select.most_tries, self._end(line=select.line).end, self._position), len(self.loops)
        self.loops.append(loop)
        self._append(Control(NodeKind.FIRST_TRY, loop.head, index))
        first_node = len(self.nodes)
        self._open_loops.append(index)
        self._begin(loop.head, begins_try=True)
        self._add(select.body, True)
        success = self._end(line=select.line)
        retry = len(self.nodes) + len(loop.requirements)
        if isinstance(first := self.nodes[first_node], Stretch) and first.required:
            first.other = retry
        for node in loop.requirements:
            node.other = len(self.nodes)
            self.nodes.append(
                Stretch(node.point, Position(node.point.records), success.depth, end=loop.head, next=retry)
            )
        self.nodes.append(Control(NodeKind.RETRY, loop.head, index, next=first_node))
        success.next, loop.last, loop.inner_end = len(self.nodes), self._position, len(self.loops)
        self._open_loops.pop()
        self._begin(success.end, follows_loop=True)


@functools.lru_cache(maxsize=4096)
def _has_sweep_bits(formula: Formula) -> bool:
    return any(bit.is_sweep for bit in formula.bits())
