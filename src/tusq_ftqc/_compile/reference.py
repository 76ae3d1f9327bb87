"""The noiseless run that detectors and observables are compared with.

It takes the likelier outcome at each measurement, in the circuit's order, and the record 0 on a tie.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._compile.dense import DensePlan
from tusq_ftqc._compile.link import link
from tusq_ftqc._compile.literal import LiteralPlan
from tusq_ftqc._compile.lower import Reduced
from tusq_ftqc._compile.steps import Course, Step
from tusq_ftqc._support import limits

# By whether the program is literal.
PLANS: dict[bool, type[DensePlan | LiteralPlan]] = {False: DensePlan, True: LiteralPlan}

# From steps to the native core's form of a back end.
BackendMaker = Callable[[list[Step]], "tuple[str, bool] | _core.PythonBackend"]


@dataclasses.dataclass(frozen=True)
class Reference:
    backend: BackendMaker
    threads: int
    single_precision: bool

    @property
    def _tie(self) -> float:
        return 1e-4 if self.single_precision else 1e-9

    def parities(self, reduced: Reduced, num_outputs: int) -> int:
        """The detectors, then the observables, as a bit mask. The circuit has no probes."""
        trace = _core.trace(reduced.reduction, _core.Outputs.REFERENCE, limits.memory_bytes() // 4)
        return self.outputs(reduced, trace, num_outputs)[0]

    def outputs(
        self,
        reduced: Reduced,
        trace: _core.Trace,
        num_outputs: int,
        effect: int = 0,
        state: bytes = b"",
        keeps: bool = False,
    ) -> tuple[int, bytes]:
        """A segment also has the traced effect of its inputs and the state that it enters with, and may keep one."""
        result = (trace.constant ^ effect) >> trace.num_rows & (1 << num_outputs) - 1, b""
        if (needed := trace.measurements_that_flip((1 << num_outputs) - 1)) or keeps:
            for course, enough in PLANS[reduced.literal].reference_courses(
                reduced, trace, needed, self.single_precision
            ):
                result, probability = self._run(course, trace, num_outputs, effect, state)
                if probability > min(enough + self._tie, 1 - self._tie):
                    break
        return result

    def _run(
        self, course: Course, trace: _core.Trace, num_outputs: int, effect: int, entering: bytes
    ) -> tuple[tuple[int, bytes], float]:
        """The outputs of the run with the state that it keeps, and the probability of its outcomes."""
        linked = link(course, trace)
        kinds = {step.kind for step in linked.steps}
        state = _core.SteppedState(
            [step.to_native({}) for step in linked.steps], self.backend(linked.steps), self.threads
        )
        if _core.StepKind.LOAD in kinds:
            state.load(np.frombuffer(entering, dtype=complex))
        shot = linked.constant ^ trace.constant >> trace.num_rows << linked.first_output ^ linked.effects.image(effect)
        probability, first_bit = 1.0, _core.STATE_BITS * (_core.StepKind.LOAD in kinds)
        measurements = (step for step in linked.steps if step.kind == _core.StepKind.MEASURE)
        for action in course.actions:
            if action.kind not in (_core.ActionKind.MEASURE, _core.ActionKind.COIN):
                continue
            assert action.row is not None
            outcome = bool(shot >> linked.first_output + num_outputs + action.row & 1)
            if action.kind == _core.ActionKind.COIN:
                probability /= 2
            else:
                # The steps up to a measurement run only when it comes up, as a coin before it may flip their signs.
                end_bit = next(measurements).first_bit
                weights = state.weigh_next(shot >> first_bit & (1 << end_bit - first_bit) - 1)
                first_bit = end_bit + 1
                if abs(weights[1] - weights[0]) > self._tie * sum(weights):
                    outcome = weights[1] > weights[0]
                state.project(outcome)
                probability *= weights[outcome] / sum(weights)
            if outcome:
                shot ^= linked.outcome_effects[action]
        kept = state.keep(shot >> first_bit) if _core.StepKind.KEEP in kinds else b""
        return (shot >> linked.first_output & (1 << num_outputs) - 1, kept), probability
