"""The noiseless run that detectors and observables are compared with.

It takes the likelier outcome at each measurement, in the circuit's order, and the record 0 on a tie.
"""

from tusq_ftqc import _core, _limits
from tusq_ftqc._compile.link import link
from tusq_ftqc._compile.memory import states_that_fit
from tusq_ftqc._compile.planner import Effect, Planner
from tusq_ftqc._compile.rows import read_rows
from tusq_ftqc._compile.schedule import plan_cheapest, plan_in_order
from tusq_ftqc._core import StepKind

_TIE = 1e-9
# Up to this k, one pass costs less than looking for a better order.
_CHEAP_K = 16


def reference_parities(reduction: _core.Reduction, num_outputs: int) -> int:
    """The detectors, then the observables, as a bit mask."""
    trace = _core.trace(reduction, _core.Outputs.REFERENCE, _limits.memory_bytes() // 4)
    rows = read_rows(reduction, trace)
    outputs = (1 << num_outputs) - 1
    constant = int.from_bytes(trace.constant, "little") >> len(rows)
    needed = rows.measurements_that_flip(outputs)
    in_order = plan_in_order(rows, needed)
    if in_order.peak > _CHEAP_K and (cheapest := plan_cheapest(rows, needed)).peak < in_order.peak:
        # Outcomes that together have more than half the probability are the likelier ones in every order.
        parities, probability = _run(cheapest, constant, num_outputs)
        skips_none = not _executed(in_order) & ~_executed(cheapest) & rows.measurements
        if probability > (0.5 + _TIE if skips_none else 1 - _TIE):
            return parities & outputs
    states_that_fit(in_order.peak, "Only its noiseless reference run needs that many: ask for raw parities instead.")
    return _run(in_order, constant, num_outputs)[0] & outputs


def _executed(plan: Planner) -> int:
    return sum(1 << action.row for action in plan.actions if action.row is not None)


def _run(plan: Planner, constant: int, num_outputs: int) -> tuple[int, float]:
    """The outputs of the run, and the probability of its outcomes."""
    states_that_fit(plan.peak)
    linked = link(plan)
    state = _core.SteppedState([step.to_native({}) for step in linked.steps], _core.available_kernels()[-1])
    shot = linked.constant ^ constant << linked.first_output
    probability = 1.0
    index = -1
    for action in plan.actions:
        if action.effect not in (Effect.MEASURE, Effect.COIN):
            continue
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
            if abs(weights[1] - weights[0]) > _TIE * sum(weights):
                outcome = weights[1] > weights[0]
            state.project(index, outcome, weights[outcome])
            probability *= weights[outcome] / sum(weights)
        if outcome:
            shot ^= linked.outcome_effects[action]
    return shot >> linked.first_output, probability
