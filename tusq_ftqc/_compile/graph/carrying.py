"""The backward pass over a graph: finds the parities that a shot must carry past each point, and no others.

Most variables are random, while the parities that matter seldom are. So shots that carry only those can merge.
"""

from collections.abc import Callable, Iterator

from tusq_ftqc._circuit.formulas import Formula
from tusq_ftqc._circuit.targets import Bit
from tusq_ftqc._compile.graph import slots
from tusq_ftqc._compile.graph.instruction_table import InstructionTable
from tusq_ftqc._compile.graph.nodes import Control, Graph, Point, Section, Segment
from tusq_ftqc._compile.graph.slots import Slots, SlotTable
from tusq_ftqc._compile.graph.transfer import Context, Transfer, Wiring
from tusq_ftqc._compile.graph.variables import Variables
from tusq_ftqc._compile.request import Goal
from tusq_ftqc._compile.segment.compiled import CompiledSegment, Masks
from tusq_ftqc._compile.segment.template import Template
from tusq_ftqc._support.bits import bits_of
from tusq_ftqc._support.caching import cached_method
from tusq_ftqc._support.spans import Span

# As in _native/program/condition.h.
ZERO, _NOT, _OPERATORS = -1, -2, {"^": -3, "&": -4, "|": -5}
# The lookback and the variable of each record in a condition.
_Reads = tuple[tuple[int, int], ...]


class Carrying:
    """It also compiles the segments, as what they depend on is known only then."""

    def __init__(
        self, graph: Graph, table: InstructionTable, goal: Goal, masks_of: Callable[[int, Segment], Masks]
    ) -> None:
        """`masks_of` takes the index of a segment's node too."""
        self._graph, self._table, self._goal = graph, table, goal
        self._variables, self._slot_table = Variables(graph, table), SlotTable()
        # For each node, those of its segments.
        self.transfers = [
            [self._transfer_of(node, segment, masks_of(index, segment)) for segment in node.segments]
            if isinstance(node, Section)
            else []
            for index, node in enumerate(graph.nodes)
        ]
        self._reads = {node: self._variables.read_at(node) for node in graph.nodes if isinstance(node, Control)}
        # A failed try carries what its loop's head needs, which is known only after the body.
        heads: dict[Point, Slots] = {loop.head: () for loop in graph.loops}
        self._at = self._slots_at_points(heads)
        while any(self._at[head] != held for head, held in heads.items()):
            heads = {head: self._at[head] for head in heads}
            self._at = self._slots_at_points(heads)
        self.num_words = max(map(len, self._at.values()))

    def wiring(self, segment: Segment, transfer: Transfer) -> Wiring:
        return self._wiring(transfer, self._at[segment.start], self._at[segment.end])

    def postfix(self, control: Control) -> list[int]:
        """The native form of its condition."""
        return self._postfix_of_slots(control.condition, self._reads[control], self._at[control.point])

    def _transfer_of(self, section: Section, segment: Segment, masks: Masks) -> Transfer:
        is_first = segment is section.segments[0]
        context = Context(
            self._variables.read_by(segment),
            self._variables.written_by(segment),
            depth=len(section.loops),
            added_to=self._table.observables_of(segment.content),
            restarted=section.loops[-1].observables if is_first and section.begins_try else 0,
            completed=section.follows.observables if is_first and section.follows else 0,
        )
        return self._transfer(segment.template, masks, context)

    @cached_method
    def _transfer(self, template: Template, masks: Masks, context: Context) -> Transfer:
        exported = tuple(lookback for lookback, _ in context.written_records if lookback)
        return Transfer(self._compiled(template, masks, exported), context, self._variables)

    @cached_method
    def _compiled(self, template: Template, masks: Masks, exported: tuple[int, ...]) -> CompiledSegment:
        return CompiledSegment(template, self._goal, masks, exported)

    @cached_method
    def _wiring(self, transfer: Transfer, before: Slots, after: Slots) -> Wiring:
        return transfer.wiring(before, after)

    def _slots_at_points(self, heads: dict[Point, Slots]) -> dict[Point, Slots]:
        """The heads of the loops hold at least what they are given."""
        nodes = self._graph.nodes
        at: dict[Point, Slots] = {**heads, self._graph.sections[-1].end: ()}
        for node, transfers in zip(reversed(nodes), reversed(self.transfers), strict=True):
            if isinstance(node, Control):
                at[node.point] = self._with_condition(at.get(node.point, ()), node.condition, self._reads[node])
                continue
            for segment, transfer in zip(reversed(node.segments), reversed(transfers), strict=True):
                held = self._slots_before(transfer, at[segment.end])
                if for_other_paths := at.get(segment.start):
                    # An empty segment need not run if the slots are in its order.
                    both = (held, for_other_paths) if segment.template.is_empty else (for_other_paths, held)
                    held = self._slot_table.united(*both)
                at[segment.start] = held
        return at

    @cached_method
    def _slots_before(self, transfer: Transfer, after: Slots) -> Slots:
        rewritten = slots.holding(after, transfer.touched)
        untouched = self._slot_table.without(after, rewritten)
        sources = {slot: transfer.origin_of(parity).depends_on for slot, parity in rewritten.items()}
        if transfer.compiled.template.is_empty:
            # It need not run at all if every parity can stay in its slot.
            return self._slot_table.including(untouched, sources.items())
        # The reduced basis depends only on the span, so a repeated segment is wired alike each time.
        basis = Span([*sources.values(), *transfer.needs]).reduced_basis()
        return self._slot_table.including(untouched, [(None, parity) for parity, _ in basis])

    @cached_method
    def _with_condition(self, held: Slots, condition: Formula, reads: _Reads) -> Slots:
        parities = (item for item in _postfix_of_parities(condition, dict(reads)) if item > 0)
        return self._slot_table.including(held, [(None, parity) for parity in parities])

    @cached_method
    def _postfix_of_slots(self, condition: Formula, reads: _Reads, held: Slots) -> list[int]:
        postfix = []
        for item in _postfix_of_parities(condition, dict(reads)):
            if item <= 0:
                postfix.append(item or ZERO)
                continue
            first, *others = bits_of(slots.summing_to(held, item))
            postfix.append(first)
            for slot in others:
                postfix += [slot, _OPERATORS["^"]]
        return postfix


def _postfix_of_parities(formula: Formula, variable_of: dict[int, int]) -> Iterator[int]:
    """Parities, which are not negative, and the operators between them."""
    is_xor = formula.operator == "^"
    if is_xor:
        parity = 0
        for operand in formula.operands:
            if isinstance(operand, Bit):
                parity ^= 1 << variable_of[operand.number]
        yield parity
    for at, operand in enumerate(each for each in formula.operands if isinstance(each, Formula)):
        yield from _postfix_of_parities(operand, variable_of)
        if at or is_xor:
            yield _OPERATORS[formula.operator]
    if formula.negated:
        yield _NOT
