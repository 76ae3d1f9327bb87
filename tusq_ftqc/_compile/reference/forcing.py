"""Sends copies of the noiseless shots into the sides of branches that only faults lead to."""

import collections
import copy
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from tusq_ftqc._circuit.formulas import FALSE
from tusq_ftqc._compile.graph.nodes import Control, Graph, Section
from tusq_ftqc._compile.segment.template import Position
from tusq_ftqc._core import NodeKind
from tusq_ftqc._support.bits import lowest_bits, truth_table

# Conditions on more records than this are not compared, and are taken to be able to hold together.
_MOST_COMPARED_RECORDS = 14


class Side(NamedTuple):
    """Of the branch at a node."""

    branch: int
    is_body: bool
    nodes: range
    detectors: range
    records: range

    def holds_any(self, detectors: int) -> bool:
        return bool((detectors >> self.detectors.start) & lowest_bits(len(self.detectors)))


def sides_of(graph: Graph) -> Iterator[Side]:
    def position_of(index: int) -> Position:
        section = graph.nodes[index]
        assert isinstance(section, Section)
        return section.first

    for index, node in enumerate(graph.nodes):
        if isinstance(node, Control) and node.kind == NodeKind.BRANCH:
            # The body comes first, and its last node leads to the join.
            join = graph.nodes[node.next - 1].next
            for is_body, nodes in (True, range(node.other, node.next)), (False, range(node.next, join)):
                first, end = position_of(nodes.start), position_of(nodes.stop)
                yield Side(
                    index, is_body, nodes, range(first.detectors, end.detectors), range(first.records, end.records)
                )


def with_copies_into(graph: Graph, sides: Iterable[Side]) -> Graph:
    """No shot takes these sides by itself. The copies leave the program where their side ends, and disturb nothing."""
    nodes = list(map(copy.copy, graph.nodes))
    result = graph._replace(nodes=nodes)
    for side in sides:
        branch = _branch_of(result, side)
        branch.copied_to = side.nodes[0]
        nodes[side.nodes[-1]].next = len(nodes)
        for node in nodes[side.nodes.start : side.nodes.stop]:
            # A copy must not start a loop around its side again, among the real shots.
            if isinstance(node, Control) and node.kind == NodeKind.REQUIRE and node.loops == branch.loops:
                node.condition = FALSE
    return result


def tied_to_earlier_sides(graph: Graph, forced: Iterable[Side], never_taken: Sequence[Side]) -> int:
    """The detectors of each forced side that reads an earlier one's records, or may be taken for the same reason."""
    writers, readers = collections.defaultdict(list), collections.defaultdict(list)
    for side in never_taken:
        for record in side.records:
            writers[record].append(side)
        # A side with nothing in it changes nothing.
        if any(isinstance(node, Section) and node.content for node in graph.nodes[side.nodes.start : side.nodes.stop]):
            for record in _records_in_condition(graph, side):
                readers[record].append(side)

    def is_earlier(other: Side, side: Side) -> bool:
        """It is not if the side stands in the other half of its branch."""
        return graph.nodes[other.nodes[-1]].next <= side.branch

    tied = 0
    for side in forced:
        written = (other for record in _records_read_in(graph, side) for other in writers[record])
        alike = {other for record in _records_in_condition(graph, side) for other in readers[record]}
        if any(is_earlier(other, side) for other in written) or any(
            is_earlier(other, side) and _can_both_be_taken(graph, side, other) for other in alike
        ):
            tied |= lowest_bits(len(side.detectors)) << side.detectors.start
    return tied


def _branch_of(graph: Graph, side: Side) -> Control:
    branch = graph.nodes[side.branch]
    assert isinstance(branch, Control)
    return branch


def _records_in_condition(graph: Graph, side: Side) -> set[int]:
    branch = _branch_of(graph, side)
    return {branch.point.records - bit.number for bit in branch.condition.bits()}


def _records_read_in(graph: Graph, side: Side) -> Iterator[int]:
    assert graph.table
    for node in graph.nodes[side.nodes.start : side.nodes.stop]:
        if isinstance(node, Section):
            yield from (node.first.records - lookback for lookback in graph.table.earlier_records_of(node.content))


def _can_both_be_taken(graph: Graph, first: Side, second: Side) -> bool:
    records = _records_in_condition(graph, first) | _records_in_condition(graph, second)
    if len(records) > _MOST_COMPARED_RECORDS:
        return True
    column_of, all_cases = dict(zip(records, truth_table(len(records)), strict=True)), lowest_bits(1 << len(records))

    def cases_of(side: Side) -> int:
        branch = _branch_of(graph, side)
        condition = branch.condition if side.is_body else ~branch.condition
        return int(condition.value(lambda bit: column_of[branch.point.records - bit.number], all_cases))

    return bool(cases_of(first) & cases_of(second))
