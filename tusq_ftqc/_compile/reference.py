"""The noiseless run that detectors and observables are compared with.

It takes the likelier outcome at each measurement, in the circuit's order, and the record 0 on a tie.
"""

import copy
import dataclasses
import itertools

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._compile.segment.dense import DensePlan
from tusq_ftqc._compile.segment.link import Linked, link
from tusq_ftqc._compile.segment.literal import LiteralPlan
from tusq_ftqc._compile.segment.lower import Reduced
from tusq_ftqc._compile.segment.steps import BackendMaker, Schedule
from tusq_ftqc._support import limits

# By whether the program is literal.
PLANS: dict[bool, type[DensePlan | LiteralPlan]] = {False: DensePlan, True: LiteralPlan}


@dataclasses.dataclass(frozen=True)
class Reference:
    backend: BackendMaker
    threads: int
    single_precision: bool

    @property
    def tie(self) -> float:
        return 1e-4 if self.single_precision else 1e-9


class ReferencePlan:
    def __init__(
        self,
        reference: Reference,
        reduced: Reduced,
        num_outputs: int,
        keeps_state: bool = False,
        opening_bytes: int = 0,
    ) -> None:
        """It keeps an opening, for the shots to start from, only if that fits in the bytes."""
        self._reference, self._num_outputs = reference, num_outputs
        # From the first schedule, which is the likeliest to be the shots' own.
        self.opening: _core.Opening | None = None
        self._opening_bytes = opening_bytes
        self.trace = trace = _core.trace(reduced.reduction, _core.Outputs.REFERENCE, limits.memory_bytes() // 4)
        needed = trace.measurements_that_flip((1 << num_outputs) - 1)
        schedules = PLANS[reduced.literal].reference_schedules(reduced, trace, needed, reference.single_precision)
        # A later schedule is planned only if an earlier one leaves a doubt, and then only once.
        self._schedules = itertools.tee(map(self._prepared, schedules if needed or keeps_state else ()), 1)[0]

    def _prepared(self, planned: tuple[Schedule, float]) -> tuple[Schedule, Linked, list[_core.Step], float]:
        linked = link(planned[0], self.trace)
        return planned[0], linked, [step.to_native({}) for step in linked.steps], planned[1]

    def run(self, effect: int = 0, state: bytes = b"") -> tuple[int, bytes]:
        """The outputs, and the state that a segment keeps. It takes the traced effect of its inputs, and a state."""
        tie = self._reference.tie
        outputs, kept = (self.trace.constant ^ effect) >> self.trace.num_pauli_ops, b""
        for schedule, linked, steps, enough in copy.copy(self._schedules):
            stepped = _core.SteppedState(steps, self._reference.backend(linked.steps), self._reference.threads)
            outputs, kept, probability = self._follow(schedule, linked, stepped, effect, state)
            if probability > min(enough + tie, 1 - tie):
                break
        return outputs & (1 << self._num_outputs) - 1, kept

    def _follow(
        self, schedule: Schedule, linked: Linked, state: _core.SteppedState, effect: int, entering: bytes
    ) -> tuple[int, bytes, float]:
        """Also gives the probability of the outcomes."""
        kinds, first_output = {step.kind for step in linked.steps}, linked.first_output
        if _core.StepKind.LOAD in kinds:
            state.load(np.frombuffer(entering, dtype=complex))
        shot = (
            linked.constant
            ^ self.trace.constant >> self.trace.num_pauli_ops << first_output
            ^ linked.effects.image(effect)
        )
        probability, first_bit = 1.0, _core.STATE_BITS * (_core.StepKind.LOAD in kinds)
        measurements = (step for step in linked.steps if step.kind == _core.StepKind.MEASURE)
        for action in schedule.actions:
            if action.kind not in (_core.ActionKind.MEASURE, _core.ActionKind.COIN):
                continue
            assert action.pauli_op is not None
            outcome = bool(shot >> first_output + self._num_outputs + action.pauli_op & 1)
            if action.kind == _core.ActionKind.COIN:
                probability /= 2
            else:
                # The steps up to a measurement run only when it comes up, as a coin before it may flip their signs.
                end_bit = next(measurements).first_bit
                weights = state.weigh_next(shot >> first_bit & (1 << end_bit - first_bit) - 1)
                first_bit = end_bit + 1
                if self._opening_bytes:
                    self.opening, self._opening_bytes = state.opening(self._opening_bytes), 0
                if abs(weights[1] - weights[0]) > self._reference.tie * sum(weights):
                    outcome = weights[1] > weights[0]
                state.project(outcome)
                probability *= weights[outcome] / sum(weights)
            if outcome:
                shot ^= linked.outcome_effects[action]
        return shot >> first_output, state.keep(shot >> first_bit) if _core.StepKind.KEEP in kinds else b"", probability
