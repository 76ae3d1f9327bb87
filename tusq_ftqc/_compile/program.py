"""The whole compilation, from operations to a program that the native core can run."""

import contextlib

from tusq_ftqc import _core
from tusq_ftqc._circuit.operations import CircuitError
from tusq_ftqc._circuit.passes.observables import with_observations
from tusq_ftqc._compile.memory import MOST_USEFUL_CACHE
from tusq_ftqc._compile.reference import PLANS, Reference, ReferencePlan
from tusq_ftqc._compile.request import Goal, Request, Run, Source
from tusq_ftqc._compile.segment.layout import Layout
from tusq_ftqc._compile.segment.link import Linked, link
from tusq_ftqc._compile.segment.lower import Lowered
from tusq_ftqc._compile.segment.postselect import force_outcomes
from tusq_ftqc._compile.segment.steps import BackendMaker
from tusq_ftqc._support import limits


class Compilation:
    """Plans a program. That is cheap at any k; only `build` needs the state to fit."""

    def __init__(self, source: Source, request: Request, literal: bool = False) -> None:
        """A literal program keeps its Clifford gates as steps, on all its qubits."""
        self._source, self._request, self._literal = source, request, literal
        of_records, self.outputs = request.goal == Goal.MEASUREMENTS, request.outputs_of(source)
        self._reported = request.reported & (1 << len(self.outputs)) - 1
        # Set by `build`: the outputs on which the circuit's reference run and the proxy's differ.
        self.disputed = 0
        self._opening_bytes = 0
        self._opening: _core.Opening | None = None

        # The circuit that runs, and what to raise if it is not certain without noise.
        self.operations = source.operations
        self.unless_certain: CircuitError | None = None
        self.measured_observables: list[int] = []
        self._trace_faults()
        if (
            self._trace.uncertain_observables
            and self._reduced.reduction.num_pauli_ops
            and not self._lowered.is_clifford
        ):
            self.measured_observables = self._trace.uncertain_observables
            self.operations, self.unless_certain = with_observations(self.operations, self.measured_observables)
            self._trace_faults()
        # As in Stim, the other observables with Pauli targets report only what the noise flips.
        self._noise_only = 0 if of_records else self.outputs.of_observables(self._lowered.pauli_observables)
        self._needed = (self._reported & ~request.blank | request.postselected) & ~self._noise_only
        self._needed_pauli_ops = self._trace.measurements_that_flip(self._needed)
        # Whether an observable may be random without noise.
        observed = self.outputs.observables & ~self._noise_only
        self.observes_outcomes = bool(observed) and (
            bool(self._trace.measurements_that_flip(observed))
            or any(coin >> self._trace.num_pauli_ops & observed for coin in self._trace.coins)
        )
        self._plan = PLANS[literal](self._reduced, self._trace, self._needed_pauli_ops)
        self.k = self._plan.k

    def _trace_faults(self) -> None:
        goal = self._request.goal
        self._lowered = Lowered(self.operations, self._source.sweep_bits, self._source.sizes.observables)
        self._reduced = self._lowered.reduced(
            Run.SHOTS,
            literal=self._literal,
            itemized=goal in (Goal.FAULT_SEARCH, Goal.GIVEN_FAULTS),
            with_probes=self._request.with_probes,
        )
        self._trace = _core.trace(self._reduced.reduction, goal.value[0], limits.memory_bytes() // 8)

    def num_forced_outcomes(self) -> int:
        """The postselected outputs that force an outcome. The others are checks."""
        return len(force_outcomes(self._link(MOST_USEFUL_CACHE), self._request.postselected))

    def build(self, cache: int, backend: BackendMaker, reference: Reference) -> _core.Engine:
        """Only once, as the engine takes the faults over."""
        request, use = self._request, self._request.goal.value[1]
        linked = self._link(cache, align_outputs=1 if request.goal in (Goal.COUNTS, Goal.FAULT_SEARCH) else 64)
        if cache and not self._literal:
            # A sweep holds many programs, so each gets only a small part of the memory.
            self._opening_bytes = limits.memory_bytes() // 256
        flipped_always = self._constant_outputs(reference)
        layout = Layout(linked, self.outputs, self._reported, request.blank, request.postselected)
        return layout.engine(self._trace, flipped_always, backend, use, opening=self._opening)

    def _link(self, cache: int, align_outputs: int = 1) -> Linked:
        kept_in_place = self._trace.measurements_that_flip(self._request.postselected & ~self._noise_only)
        if self._request.goal == Goal.FAULT_SEARCH:
            # The search follows every outcome with its probability, and a readout only draws some.
            kept_in_place = self._needed_pauli_ops
        return link(self._plan.schedule(cache, kept_in_place), self._trace, self._noise_only, align_outputs)

    def _constant_outputs(self, reference: Reference) -> int:
        constant, parities = self._trace.constant >> self._trace.num_pauli_ops, self.outputs.parities
        if self._request.goal != Goal.MEASUREMENTS and self._request.reference:
            if self._trace.measurements_that_flip(self._needed & parities):
                constant ^= self.reference_parities(reference, self._request.reference)
            else:
                # With no outcome to depend on, all noiseless runs differ only by coins, and any one is the reference.
                constant &= ~parities
        return constant & ~self._noise_only

    def reference_parities(self, reference: Reference, wanted: Run) -> int:
        def parities(run: Run) -> int:
            reduced = self._reduced
            if self._lowered.numbers[run] != reduced.numbers or self.outputs.num_probes:
                reduced = self._lowered.reduced(run)
                # A run that is all Clifford needs no state, on any back end.
                if self._literal and reduced.reduction.num_pauli_ops:
                    reduced = self._lowered.reduced(run, literal=True)
            room = self._opening_bytes if reduced is self._reduced else 0
            plan = ReferencePlan(reference, reduced, self.outputs.num_parities, opening_bytes=room)
            outputs = plan.run()[0]
            self._opening = plan.opening or self._opening
            return outputs

        result = parities(wanted)
        if self._lowered.numbers[Run.REFERENCE] != self._lowered.numbers[Run.PROXY_REFERENCE]:
            other = Run.REFERENCE if wanted == Run.PROXY_REFERENCE else Run.PROXY_REFERENCE
            # That run is only compared with, so it is no fault if it does not fit.
            with contextlib.suppress(ValueError):
                self.disputed = (result ^ parities(other)) & self._needed
        return result
