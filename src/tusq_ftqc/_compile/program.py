"""The whole compilation, from statements to a program that the native core can run."""

import dataclasses
import enum
from collections.abc import Sequence

from tusq_ftqc import _core
from tusq_ftqc._circuit.operations import Statement, total
from tusq_ftqc._circuit.passes.noise import has_any, without_noise
from tusq_ftqc._compile.dense import DensePlan
from tusq_ftqc._compile.layout import Layout
from tusq_ftqc._compile.link import Linked, link
from tusq_ftqc._compile.literal import LiteralPlan
from tusq_ftqc._compile.lower import Lowered, lower
from tusq_ftqc._compile.memory import MOST_USEFUL_CACHE
from tusq_ftqc._compile.observables import measure_at_end, pauli_observables
from tusq_ftqc._compile.postselect import force_outcomes
from tusq_ftqc._compile.reference import BackendMaker, Reference
from tusq_ftqc._support import limits
from tusq_ftqc._support.bits import bits_of


class Goal(enum.Enum):
    """Each with what the backward pass follows, and what the engine gets ready for."""

    MEASUREMENTS = (_core.Outputs.RECORDS, _core.Use.RECORDS)
    DETECTORS = (_core.Outputs.DETECTORS, _core.Use.RECORDS)
    COUNTS = (_core.Outputs.DETECTORS, _core.Use.COUNTS)
    # As for counts, but with each physical fault kept apart.
    FAULT_SEARCH = (_core.Outputs.ITEMIZED, _core.Use.SEARCH)


@dataclasses.dataclass(frozen=True)
class Source:
    """A circuit, with its sweep bits."""

    statements: Sequence[Statement]
    num_measurements: int
    num_detectors: int
    num_observables: int
    sweep_bits: Sequence[bool] = ()

    @property
    def num_exp_vals(self) -> int:
        return total(self.statements, lambda instruction: instruction.extension == "EXP_VAL")


@dataclasses.dataclass(frozen=True)
class Request:
    """What a program is for. Its outputs are the measurements, or else the detectors and then the observables."""

    goal: Goal
    # For counts: the outputs that must be 0 and those that are reported, as bit masks. No other is computed.
    postselected: int = 0
    reported: int = -1
    # Report parities as they are, not as flips from the reference run.
    raw: bool = False
    # Outputs that keep their column among those reported, but are left 0.
    blank: int = 0
    # Add an output for each EXP_VAL.
    with_probes: bool = False


class Compilation:
    """Plans a program. That is cheap at any k; only `build` needs the state to fit."""

    def __init__(self, source: Source, request: Request, literal: bool = False) -> None:
        """A literal program keeps its Clifford gates as steps, on all its qubits."""
        self._source, self._request, self._literal = source, request, literal
        of_records = request.goal == Goal.MEASUREMENTS
        self._num_parities = source.num_measurements if of_records else source.num_detectors + source.num_observables
        self._num_probes = source.num_exp_vals if request.with_probes else 0
        self._num_outputs = self._num_parities + self._num_probes
        self._reported = request.reported & (1 << self._num_outputs) - 1

        self._statements = source.statements
        self._trace_faults()
        if self._trace.uncertain_observables and self._is_beyond_clifford():
            self._statements = measure_at_end(self._statements, self._trace.uncertain_observables)
            self._trace_faults()
        # As in Stim, the other observables with Pauli targets report only what the noise flips.
        tracked = set() if of_records else pauli_observables(self._statements)
        self._noise_only = sum(1 << source.num_detectors + index for index in tracked)
        self._needed = (self._reported & ~request.blank | request.postselected) & ~self._noise_only
        self._needed_rows = self._trace.measurements_that_flip(self._needed)
        self._plan = (LiteralPlan if literal else DensePlan)(self._lowered, self._trace, self._needed_rows)
        self.k = self._plan.k

    def _lower(self, statements: Sequence[Statement], **options: bool) -> Lowered:
        return lower(statements, self._source.sweep_bits, self._source.num_observables, **options)

    def _trace_faults(self) -> None:
        goal = self._request.goal
        options = {"itemized": goal == Goal.FAULT_SEARCH, "with_probes": bool(self._num_probes)}
        self._lowered = self._lower(self._statements, literal=self._literal, **options)
        self._trace = _core.trace(self._lowered.reduction, goal.value[0], limits.memory_bytes() // 8)

    def _is_beyond_clifford(self) -> bool:
        return self._lower(self._statements).reduction.num_rows > 0

    def num_forced_outcomes(self) -> int:
        """The postselected outputs that force an outcome. The others are checks."""
        return len(force_outcomes(self._link(MOST_USEFUL_CACHE), self._request.postselected))

    def build(self, cache: int, backend: BackendMaker, reference: Reference) -> _core.Engine:
        """Only once, as the engine takes the faults over."""
        request, use = self._request, self._request.goal.value[1]
        linked = self._link(cache, align_outputs=64 if use == _core.Use.RECORDS else 1)
        flipped_always = self._constant_outputs(reference)
        forcing = force_outcomes(linked, request.postselected)
        sizes = self._num_outputs, self._num_probes
        layout = Layout(linked, *sizes, self._reported, request.blank, request.postselected, forcing)

        constant = linked.constant
        for output in bits_of(flipped_always):
            constant ^= forcing.get(output, 1 << linked.first_output + output)
        effects = {action: layout.place(effect) for action, effect in linked.outcome_effects.items()}
        return _core.build_engine(
            [step.to_native(effects) for step in linked.steps],
            self._trace,
            layout.map_of_trace(),
            [effect for action, effect in effects.items() if action.kind == _core.ActionKind.COIN],
            layout.place(constant),
            linked.first_output,
            layout.num_output_bits,
            layout.num_checks,
            backend(linked.steps),
            use,
        )

    def _link(self, cache: int, align_outputs: int = 1) -> Linked:
        postselected = self._trace.measurements_that_flip(self._request.postselected & ~self._noise_only)
        return link(self._plan.course(cache, postselected), self._trace, self._noise_only, align_outputs)

    def _constant_outputs(self, reference: Reference) -> int:
        constant = self._trace.constant >> self._trace.num_rows
        if self._request.goal != Goal.MEASUREMENTS and not self._request.raw:
            parities = (1 << self._num_parities) - 1
            if has_any(self._statements, "AMPLITUDE_DAMPING") or self._num_probes:
                if self._needed & parities:
                    # Damping is lowered to gates, which the reference run must not see.
                    lowered = self._lower(without_noise(self._statements), literal=self._literal)
                    constant ^= reference.parities(lowered, self._num_parities)
            elif self._needed_rows:
                constant ^= reference.parities(self._lowered, self._num_parities)
            else:
                # With no outcome to depend on, all noiseless runs differ only by coins, and any one is the reference.
                constant &= ~parities
        return constant & ~self._noise_only
