"""The noiseless run that detectors and observables are compared with.

It takes the likelier outcome at each measurement, in the circuit's order, and the record 0 on a tie.
"""

import dataclasses
from collections.abc import Callable

from tusq_ftqc import _core, _limits
from tusq_ftqc._compile.link import Linked, link
from tusq_ftqc._compile.literal import link_literally
from tusq_ftqc._compile.lower import Lowered
from tusq_ftqc._compile.memory import states_that_fit
from tusq_ftqc._compile.planner import Effect, Planner
from tusq_ftqc._compile.rows import read_rows
from tusq_ftqc._compile.schedule import plan_cheapest, plan_in_order
from tusq_ftqc._compile.steps import Step
from tusq_ftqc._core import StepKind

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

    def parities(self, lowered: Lowered, num_outputs: int, literal: bool) -> int:
        """The detectors, then the observables, as a bit mask. The circuit has no probes and no damping."""
        trace = _core.trace(lowered.reduction, _core.Outputs.REFERENCE, _limits.memory_bytes() // 4)
        outputs = (1 << num_outputs) - 1
        constant = int.from_bytes(trace.constant, "little") >> len(lowered.reduction.rows)
        if literal:
            return (
                self._run(link_literally(lowered, trace, 0, outputs, kept_in_place=-1), constant, num_outputs)[0]
                & outputs
            )

        rows = read_rows(lowered.reduction, trace, 0)
        needed = rows.measurements_that_flip(outputs)
        in_order = plan_in_order(rows, needed)
        if in_order.peak > _CHEAP_K and (cheapest := plan_cheapest(rows, needed)).peak < in_order.peak:
            # Outcomes that together have more than half the probability are the likelier ones in every order.
            states_that_fit(cheapest.peak, self.single_precision)
            parities, probability = self._run(link(cheapest), constant, num_outputs)
            skips_none = not _executed(in_order) & ~_executed(cheapest) & rows.measurements
            if probability > (0.5 + self._tie if skips_none else 1 - self._tie):
                return parities & outputs
        advice = "Only its noiseless reference run needs that many: ask for raw parities instead."
        states_that_fit(in_order.peak, self.single_precision, advice)
        return self._run(link(in_order), constant, num_outputs)[0] & outputs

    def _run(self, linked: Linked, constant: int, num_outputs: int) -> tuple[int, float]:
        """The outputs of the run, and the probability of its outcomes."""
        native_steps = [step.to_native({}) for step in linked.steps]
        state = _core.SteppedState(native_steps, self.backend(linked.steps), self.threads)
        shot = linked.constant ^ constant << linked.first_output
        probability, index = 1.0, -1
        for action in linked.draws:
            assert action.row is not None
            outcome = bool(shot >> linked.first_output + num_outputs + action.row & 1)
            if action.effect == Effect.COIN:
                probability /= 2
            else:
                # The steps up to a measurement run only when it comes up, as a coin before it may flip their signs.
                signs = []
                while (step := linked.steps[index := index + 1]).kind != StepKind.MEASURE:
                    signs.append(shot >> step.first_bit & (1 << step.num_bits) - 1)
                weights = state.weigh(index, signs)
                if abs(weights[1] - weights[0]) > self._tie * sum(weights):
                    outcome = weights[1] > weights[0]
                state.project(index, outcome, weights[outcome])
                probability *= weights[outcome] / sum(weights)
            if outcome:
                shot ^= linked.outcome_effects[action]
        return shot >> linked.first_output, probability


def _executed(plan: Planner) -> int:
    return sum(1 << action.row for action in plan.actions if action.row is not None)
