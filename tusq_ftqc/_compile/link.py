"""Finds what flipping each row does to a shot: which steps' signs it flips, and which outputs."""

import dataclasses

from tusq_ftqc._compile.columns import bits_of
from tusq_ftqc._compile.planner import Action, Effect, Planner
from tusq_ftqc._compile.steps import Step, fuse
from tusq_ftqc._core import StepKind


@dataclasses.dataclass
class Linked:
    """Steps, and effects on a shot as bit masks: the steps' bits, then from `first_output` on the outputs."""

    steps: list[Step]
    first_output: int
    row_effects: list[int]
    # Of an outcome of 1, for each measurement that needs amplitudes or is a coin.
    outcome_effects: dict[Action, int]
    # What the rows' own signs flip in every shot.
    constant: int
    # The measurements and coins, in their order.
    draws: list[Action]


def first_output_after(steps: list[Step], alignment: int) -> int:
    key_bits = sum(step.num_bits for step in steps)
    return key_bits + -key_bits % alignment


def link(plan: Planner, align_outputs: int = 1) -> Linked:
    rows = plan.rows
    steps = fuse(plan.actions)
    draws = [action for action in plan.actions if action.effect in (Effect.MEASURE, Effect.COIN)]
    linked = Linked(steps, first_output_after(steps, align_outputs), [0] * len(rows), {}, 0, draws)
    sign_bits = {
        action: step.first_bit + term
        for step in steps
        if step.kind in (StepKind.ROTATE, StepKind.PHASES)
        for term, action in enumerate(step.actions)
    }

    def effect_of(flipped_rows: int) -> int:
        effect = 0
        for row in bits_of(flipped_rows):
            effect ^= linked.row_effects[row]
        return effect

    for action in reversed(plan.actions):
        if action.row is None:
            continue
        if action.row in rows.outcomes:
            flipped_rows, outputs = rows.outcomes[action.row]
            effect = effect_of(flipped_rows) ^ outputs << linked.first_output
            if action.effect != Effect.NONE:
                linked.outcome_effects[action] = effect ^ effect_of(action.flips)
        elif action.effect == Effect.ROTATE:
            effect = 1 << sign_bits[action]
        else:
            # The flip is a Pauli, which passes on to later rows. So a growth never depends on the noise.
            effect = effect_of(action.flips)
        linked.row_effects[action.row] = effect
        if action.negative:
            linked.constant ^= effect
    return linked
