"""Finds what flipping each Pauli op does to a shot: which steps' signs it flips, and which outputs."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._compile.segment.steps import Action, Schedule, Step
from tusq_ftqc._core import ActionKind, StepKind
from tusq_ftqc._support.bits import bits_of


@dataclasses.dataclass
class Propagated:
    """Steps, and effects on a shot as bit masks: the steps' bits, then from `first_output` on the outputs."""

    steps: list[Step]
    first_output: int
    pauli_op_effects: list[int]
    # Of an outcome of 1, for each measurement that needs amplitudes or is a coin.
    outcome_effects: dict[Action, int]
    # What the Pauli ops' own signs flip in every shot.
    constant: int
    # From a traced effect to a propagated one, until outcomes are forced.
    effects: _core.BitMap


def propagate(
    schedule: Schedule,
    trace: _core.Trace,
    ignored_outputs: int = 0,
    align_outputs: int = 1,
    as_outputs: Mapping[Action, int] | None = None,
) -> Propagated:
    """No outcome flips the ignored outputs, whatever the trace says.

    The rotations in `as_outputs` have no steps, and their signs are those outputs.
    """
    actions, steps = schedule
    key_bits = 0
    for step in steps:
        step.first_bit = key_bits
        key_bits += step.num_bits
    padding = -key_bits % align_outputs
    first_output = key_bits + padding
    sign_bits = {
        action: step.first_bit + term
        for step in steps
        if step.kind in (StepKind.ROTATE, StepKind.PHASES)
        for term, action in enumerate(step.actions)
    }
    sign_bits |= {action: first_output + output for action, output in (as_outputs or {}).items()}
    places = first_output + np.arange(trace.num_outputs, dtype=np.int64)
    places[list(bits_of(ignored_outputs))] = -1
    effects = _core.BitMap(trace.num_pauli_ops, places)
    propagated = Propagated(steps, first_output, [0] * trace.num_pauli_ops, {}, 0, effects)

    for action in reversed(actions):
        if action.pauli_op is None:
            continue
        if action.kind == ActionKind.ROTATE:
            effect = 1 << sign_bits[action]
        else:
            effect, passed_on = effects.image(trace.outcome(action.pauli_op)), effects.image(action.flips)
            if action.kind in (ActionKind.GROW, ActionKind.NONE):
                # The flip is a Pauli, which passes on to later Pauli ops. So a growth never depends on the noise.
                effect ^= passed_on
            else:
                propagated.outcome_effects[action] = effect ^ passed_on
        effects.set(action.pauli_op, effect)
        propagated.pauli_op_effects[action.pauli_op] = effect
        if action.negative:
            propagated.constant ^= effect
    return propagated
