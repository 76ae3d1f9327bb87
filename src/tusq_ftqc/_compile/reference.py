"""The noiseless run that detectors and observables are compared with.

It takes the likelier outcome at each measurement, in the circuit's order, and the record 0 on a tie.
"""

import dataclasses
from collections.abc import Callable

from tusq_ftqc import _core
from tusq_ftqc._compile.dense import course_of
from tusq_ftqc._compile.link import link
from tusq_ftqc._compile.literal import LiteralPlan
from tusq_ftqc._compile.lower import Lowered
from tusq_ftqc._compile.memory import states_that_fit
from tusq_ftqc._compile.steps import Course, Step
from tusq_ftqc._support import limits

# Up to this k, one pass costs less than looking for a better order.
_CHEAP_K = 16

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

    def parities(self, lowered: Lowered, num_outputs: int) -> int:
        """The detectors, then the observables, as a bit mask. The circuit has no probes and no damping."""
        trace = _core.trace(lowered.reduction, _core.Outputs.REFERENCE, limits.memory_bytes() // 4)
        needed = trace.measurements_that_flip((1 << num_outputs) - 1)
        if lowered.literal:
            return self._run(LiteralPlan(lowered, trace, needed).course(0, kept_in_place=-1), trace, num_outputs)[0]

        rows = _core.Rows(lowered.reduction, trace)
        in_order = rows.plan_in_order(needed)
        if in_order.peak > _CHEAP_K and (cheapest := rows.plan_cheapest(needed)).peak < in_order.peak:
            # Outcomes that together have more than half the probability are the likelier ones in every order.
            states_that_fit(cheapest.peak, self.single_precision)
            parities, probability = self._run(course_of(cheapest), trace, num_outputs)
            skips_none = not in_order.measurements & ~cheapest.measurements
            if probability > (0.5 + self._tie if skips_none else 1 - self._tie):
                return parities
        advice = "Only its noiseless reference run needs that many: ask for raw parities instead."
        states_that_fit(in_order.peak, self.single_precision, advice)
        return self._run(course_of(in_order), trace, num_outputs)[0]

    def _run(self, course: Course, trace: _core.Trace, num_outputs: int) -> tuple[int, float]:
        """The outputs of the run, and the probability of its outcomes."""
        linked = link(course, trace)
        state = _core.SteppedState(
            [step.to_native({}) for step in linked.steps], self.backend(linked.steps), self.threads
        )
        shot = linked.constant ^ trace.constant >> trace.num_rows << linked.first_output
        probability = 1.0
        for action in course.actions:
            if action.kind not in (_core.ActionKind.MEASURE, _core.ActionKind.COIN):
                continue
            assert action.row is not None
            outcome = bool(shot >> linked.first_output + num_outputs + action.row & 1)
            if action.kind == _core.ActionKind.COIN:
                probability /= 2
            else:
                # The steps up to a measurement run only when it comes up, as a coin before it may flip their signs.
                weights = state.weigh_next(shot)
                if abs(weights[1] - weights[0]) > self._tie * sum(weights):
                    outcome = weights[1] > weights[0]
                state.project(outcome)
                probability *= weights[outcome] / sum(weights)
            if outcome:
                shot ^= linked.outcome_effects[action]
        return shot >> linked.first_output & (1 << num_outputs) - 1, probability
