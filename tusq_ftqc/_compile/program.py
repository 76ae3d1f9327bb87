"""The compiled program: a graph of segments. A straight circuit is a graph of one, unless it is very long."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence

from tusq_ftqc import _core
from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.faults import num_sites
from tusq_ftqc._circuit.operations import CircuitError, Operation
from tusq_ftqc._circuit.passes.observables import with_observations
from tusq_ftqc._compile import memory
from tusq_ftqc._compile.graph.assembly import Assembly, Built
from tusq_ftqc._compile.graph.control_flow import graph_of
from tusq_ftqc._compile.graph.cutting import cut_into_segments
from tusq_ftqc._compile.graph.instruction_table import InstructionTable
from tusq_ftqc._compile.graph.nodes import Graph, Point, whole_graph
from tusq_ftqc._compile.request import Goal, Request, Run, Source
from tusq_ftqc._compile.segment.compiled import CompiledSegment
from tusq_ftqc._compile.segment.lower import Lowered
from tusq_ftqc._compile.segment.steps import BackendMaker
from tusq_ftqc._compile.segment.template import Position, Template

# With fewer rotations a circuit stays whole: what grows as their square is still small, and its schedule is freer.
_LEAST_ROTATIONS_TO_CUT = 2048
_ONE_SEGMENT_GOALS = {
    Goal.FAULT_SEARCH: "The fault search",
    Goal.RARE: "Drawing rare failures",
    Goal.RARE_EXPLAINED: "Drawing rare failures",
}


class Program:
    """Planning is cheap at any k. Only `build` needs the state to fit.

    Attributes:
        source: What runs. It measures the Pauli targets of the `measured_observables`.
        unless_certain: What to raise if that is not certain without noise.
    """

    def __init__(self, source: Source, request: Request, literal: bool = False, prunes: bool = False) -> None:
        """A literal program keeps its Clifford gates as steps, on all its qubits."""
        self.source, self.request, self.literal = source, request, literal
        self.outputs = request.outputs_of(source)
        self.measured_observables: list[int] = []
        self.unless_certain: CircuitError | None = None

        needs_one_segment = _ONE_SEGMENT_GOALS.get(request.goal)
        if literal or prunes:
            needs_one_segment = "The back end 'mps'" if literal else "Pruning"
        if source.sizes.is_adaptive:
            if needs_one_segment:
                ops.refuse_adaptive(source.operations, needs_one_segment, "Sample or count it without that.")
            if link := _detached_link(source.operations):
                raise CircuitError(
                    link.line, "In an adaptive program, ELSE_CORRELATED_ERROR must directly follow its E."
                )
            self._measure_observables(request.pauli_observables(source))
            self._cut()
        elif not needs_one_segment and self._is_worth_cutting():
            self._cut()
            if len(self.graph.sections[0].segments) == 1:
                self._keep_whole()
        else:
            self._keep_whole()

    def _is_worth_cutting(self) -> bool:
        source = self.source
        if source.sizes.rotations <= _LEAST_ROTATIONS_TO_CUT:
            return False
        return not _detached_link(source.operations) and not self.request.pauli_observables(source)

    def _measure_observables(self, observables: list[int]) -> None:
        if observables:
            self.measured_observables = observables
            operations, self.unless_certain = with_observations(self.source.operations, observables)
            self.source = dataclasses.replace(self.source, operations=operations)

    def _cut(self) -> None:
        source, request = self.source, self.request
        if request.goal == Goal.MEASUREMENTS:
            source, request = source.with_records_as_detectors(), dataclasses.replace(request, goal=Goal.DETECTORS)
        table = InstructionTable(source, request.with_probes)
        self.graph: Graph = graph_of(table, request)
        cut_into_segments(self.graph, table)
        self._segments_request = request

    def _keep_whole(self) -> None:
        source, outputs = self.source, self.outputs
        lowered = Lowered(source.operations, source.sweep_bits, source.sizes.observables)
        sites = ops.total(source.operations, num_sites) if self.request.goal == Goal.GIVEN_FAULTS else 0
        size = Position(source.sizes.measurements, outputs.num_detectors, outputs.num_probes, sites)
        self.graph = whole_graph(Template(lowered, size, outputs.num_observables))
        self.assembly = Assembly(self.graph, self.request, outputs, self.literal)
        whole = self.assembly.compiled[0]
        # Only amplitudes can give the value of a Pauli observable that a rotation acts on.
        has_rotations = whole.reduced.reduction.num_pauli_ops and not lowered.is_clifford
        if has_rotations and whole.trace.uncertain_observables and not self.measured_observables:
            self._measure_observables(whole.trace.uncertain_observables)
            self._keep_whole()

    @functools.cached_property
    def assembly(self) -> Assembly:
        return Assembly(self.graph, self._segments_request, self.outputs, self.literal)

    @property
    def whole(self) -> CompiledSegment | None:
        """The only segment, if the circuit has not been cut."""
        return None if self.graph.table else self.assembly.compiled[0]

    @property
    def k(self) -> int:
        return self.assembly.k

    @property
    def needed(self) -> int:
        """The detectors and observables whose values matter."""
        request, noise_only = self.request, self.whole.noise_only if self.whole else 0
        return ((request.reported & ~request.blank) | request.postselected) & self.outputs.parities & ~noise_only

    @property
    def observes_outcomes(self) -> bool:
        """Whether an observable may be random without noise."""
        observables = self.outputs.observables
        if whole := self.whole:
            return bool(observables) and (whole.measures_any(observables) or whole.tosses_any(observables))
        return bool(observables)

    @property
    def has_unmarked_rotations(self) -> bool:
        """Whether the proxy's reference run has other angles than the circuit's."""
        all_numbers = (compiled.template.lowered.numbers for compiled in set(self.assembly.compiled))
        return any(numbers[Run.REFERENCE] != numbers[Run.PROXY_REFERENCE] for numbers in all_numbers)

    def num_forced_outcomes(self) -> int:
        """The postselected detectors that force an outcome. The others are checks."""
        return sum(map(functools.cache(CompiledSegment.num_forced_outcomes), self.assembly.compiled))

    def advice_for_memory(self) -> str:
        """For when its state does not fit."""
        if not self.source.sizes.is_adaptive:
            return memory.FEWER_GATES_OR_MPS
        segments = (segment for section in self.graph.sections for segment in section.segments)
        # The joins since the last point at which no qubit was active.
        joins: dict[Point, None] = {}
        for segment, compiled in zip(segments, self.assembly.compiled, strict=True):
            template = segment.template
            if template.entering and not template.entering.num_active and not template.is_empty:
                joins = {}
            joins |= {point: None for point in (segment.start, segment.end) if point.num_lost}
            if compiled.k == self.k:
                break
        worst = max(joins, key=lambda point: point.num_lost, default=None)
        if not (worst and worst.cause):
            return memory.FEWER_GATES
        others = f" and of {len(joins) - 1} more blocks" if len(joins) > 1 else ""
        return (
            f"The paths of the {worst.cause.name} block of line {worst.cause.line}{others} end with different "
            f"stabilizers, which makes {sum(point.num_lost for point in joins)} of those qubits active. Measure or "
            "reset them inside the block, or undo its Clifford gates before it ends."
        )

    def build(
        self,
        cache: int,
        backend: BackendMaker,
        flips: int = 0,
        opening: _core.Opening | None = None,
        most_tries: float = math.inf,
    ) -> Built:
        """A whole circuit can be built only once.

        Args:
            flips: The detectors and observables to invert: their values in the reference run.
            opening: A state from that run, which shots with no early fault start from.
            most_tries: A further limit on every loop.
        """
        return self.assembly.build(cache, backend, flips, opening, most_tries)


def _detached_link(operations: Sequence[Operation]) -> Operation | None:
    """An ELSE_CORRELATED_ERROR that a cut could part from its chain."""
    for before, op in itertools.pairwise([None, *operations]):
        if isinstance(op, ops.Block):
            otherwise = op.otherwise if isinstance(op, ops.Branch) else ()
            if link := _detached_link(op.body) or _detached_link(otherwise):
                return link
        elif op and op.name == "ELSE_CORRELATED_ERROR" and not (before and before.name in ops.CHAIN_LINKS):
            return op
    return None
