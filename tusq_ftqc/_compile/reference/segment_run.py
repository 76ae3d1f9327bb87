"""Takes the reference run through one segment."""

import copy
import itertools
from typing import NamedTuple

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._compile.segment.dense import DensePlan
from tusq_ftqc._compile.segment.literal import LiteralPlan
from tusq_ftqc._compile.segment.lower import Reduced
from tusq_ftqc._compile.segment.propagate import Propagated, propagate
from tusq_ftqc._compile.segment.steps import BackendMaker, Schedule
from tusq_ftqc._support import limits
from tusq_ftqc._support.bits import lowest_bits


class ReferenceSettings(NamedTuple):
    backend: BackendMaker
    threads: int
    single_precision: bool

    @property
    def tie(self) -> float:
        """Probabilities that differ by less than this count as equal."""
        return 1e-4 if self.single_precision else 1e-9


class SegmentRun:
    def __init__(
        self,
        settings: ReferenceSettings,
        reduced: Reduced,
        num_outputs: int,
        keeps_state: bool = False,
        opening_bytes: int = 0,
    ) -> None:
        """It keeps an opening, for the shots to start from, only if that fits in the bytes."""
        self._settings, self._num_outputs = settings, num_outputs
        # From the first schedule, which is the likeliest to be the shots' own.
        self.opening: _core.Opening | None = None
        self._opening_bytes = opening_bytes
        self.trace = trace = _core.trace(reduced.reduction, _core.Outputs.REFERENCE, limits.memory_bytes() // 4)
        needed = trace.measurements_that_flip(lowest_bits(num_outputs))
        self.entering_frame, self.earlier_records = trace.entering_frame, trace.earlier_records
        plan = LiteralPlan if reduced.literal else DensePlan
        schedules = plan.reference_schedules(reduced, trace, needed, settings.single_precision)
        # A later schedule is planned only if an earlier one leaves a doubt, and then only once.
        self._schedules = itertools.tee(map(self._prepared, schedules if needed or keeps_state else ()), 1)[0]

    def _prepared(self, planned: tuple[Schedule, float]) -> tuple[Schedule, Propagated, list[_core.Step], float]:
        propagated = propagate(planned[0], self.trace)
        return planned[0], propagated, [step.to_native({}) for step in propagated.steps], planned[1]

    def run(self, effect: int = 0, state: bytes = b"") -> tuple[int, bytes]:
        """The outputs, and the state that a segment keeps. It takes the traced effect of its inputs, and a state."""
        tie = self._settings.tie
        outputs, kept = (self.trace.constant ^ effect) >> self.trace.num_pauli_ops, b""
        for schedule, propagated, steps, enough in copy.copy(self._schedules):
            stepped = _core.SteppedState(steps, self._settings.backend(propagated.steps), self._settings.threads)
            outputs, kept, probability = self._follow(schedule, propagated, stepped, effect, state)
            if probability > min(enough + tie, 1 - tie):
                break
        return outputs & lowest_bits(self._num_outputs), kept

    def _follow(
        self, schedule: Schedule, propagated: Propagated, state: _core.SteppedState, effect: int, entering: bytes
    ) -> tuple[int, bytes, float]:
        """Also gives the probability of the outcomes."""
        kinds, first_output = {step.kind for step in propagated.steps}, propagated.first_output
        if _core.StepKind.LOAD in kinds:
            state.load(np.frombuffer(entering, dtype=complex))
        constant_outputs = self.trace.constant >> self.trace.num_pauli_ops
        shot = propagated.constant ^ (constant_outputs << first_output) ^ propagated.effects.image(effect)
        probability, first_bit = 1.0, _core.STATE_BITS * (_core.StepKind.LOAD in kinds)
        measurements = (step for step in propagated.steps if step.kind == _core.StepKind.MEASURE)
        for action in schedule.actions:
            if action.kind not in (_core.ActionKind.MEASURE, _core.ActionKind.COIN):
                continue
            assert action.pauli_op is not None
            # After the outputs, the trace gives each measurement's record. On a tie, this outcome makes that 0.
            outcome = bool((shot >> (first_output + self._num_outputs + action.pauli_op)) & 1)
            if action.kind == _core.ActionKind.COIN:
                probability /= 2
            else:
                # The steps up to a measurement run only when it comes up, as a coin before it may flip their signs.
                end_bit = next(measurements).first_bit
                weights = state.weigh_next((shot >> first_bit) & lowest_bits(end_bit - first_bit))
                first_bit = end_bit + 1
                if self._opening_bytes:
                    self.opening, self._opening_bytes = state.opening(self._opening_bytes), 0
                if abs(weights[1] - weights[0]) > self._settings.tie * sum(weights):
                    outcome = weights[1] > weights[0]
                state.project(outcome)
                probability *= weights[outcome] / sum(weights)
            if outcome:
                shot ^= propagated.outcome_effects[action]
        kept = state.keep(shot >> first_bit) if _core.StepKind.KEEP in kinds else b""
        return shot >> first_output, kept, probability
