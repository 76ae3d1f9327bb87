"""The graph of a program: sections with one path, and the control nodes at which shots part, meet or try again."""

from typing import NamedTuple

from tusq_ftqc._circuit.formulas import FALSE, Formula
from tusq_ftqc._circuit.operations import Operation, Select
from tusq_ftqc._compile.graph.instruction_table import Content, InstructionTable
from tusq_ftqc._compile.segment.template import Position, Template
from tusq_ftqc._core import NodeKind


class Point:
    """A place between segments. All shots there have the same stabilizers, and carry the same parities."""

    def __init__(self, records: int, cause: Operation | None = None) -> None:
        # Lookbacks at the point count from here.
        self.records = records
        # The block or the REQUIRE that it stands for, if any.
        self.cause = cause
        # How many more qubits are active than on any path that leads here, as their stabilizers differ.
        self.num_lost = 0


class Loop:
    def __init__(self, index: int, select: Select, head: Point, first: Position) -> None:
        self.index, self.select = index, select
        # Every try starts at the head.
        self.head = head
        self.first = self.end = first
        # The index after that of the last loop inside it.
        self.inner_end = index + 1
        # A mask of those that its body adds to.
        self.observables = 0


class Segment(NamedTuple):
    """A template, at its place in the program."""

    template: Template
    content: Content
    start: Point
    end: Point
    # Later than the start, if the text has a side of a branch between them that did not run.
    first: Position


class Section:
    """The instructions between two control nodes. A long one is cut into several segments."""

    def __init__(self, start: Point, first: Position, loops: tuple[Loop, ...] = ()) -> None:
        # As for a segment.
        self.start, self.end, self.first = start, start, first
        # Those around it, from the outermost.
        self.loops = loops
        self.content: Content = ()
        self.segments: list[Segment] = []
        # Whether it is the first of a try, and the loop that it is the first after.
        self.begins_try = False
        self.follows: Loop | None = None
        # Indices of nodes. For a try that is postselected, `other` is where a failure goes.
        self.next = self.other = 0
        # For such a try: the parities at its end that must be 0.
        self.required: tuple[Formula, ...] = ()


class Control:
    """As a Node in _native/program/program.h."""

    def __init__(self, kind: NodeKind, point: Point, loops: tuple[Loop, ...], condition: Formula = FALSE) -> None:
        self.kind, self.point, self.loops, self.condition = kind, point, loops, condition
        self.next = self.other = 0
        # For a branch in a survey, if it is not 0: the node that a copy of every shot is forced into.
        self.copied_to = 0


class Graph(NamedTuple):
    """Only a retry leads to an earlier node. The last node is a section, and ends the program."""

    nodes: list[Section | Control]
    loops: list[Loop]
    # The first node that comes after every loop.
    loops_end: int
    # None for a whole circuit, which is one segment.
    table: InstructionTable | None

    @property
    def sections(self) -> list[Section]:
        return [node for node in self.nodes if isinstance(node, Section)]


def whole_graph(template: Template) -> Graph:
    section = Section(Point(0), Position())
    section.end, section.next = Point(template.size.records), 1
    section.segments = [Segment(template, (), section.start, section.end, section.first)]
    return Graph([section], [], 0, None)
