"""Eliminates measured outcomes from the postselected detectors.

A detector that depends on an outcome forces it: given all that came before, only one outcome survives. What is left
of the others depends on the noise alone. Those are the checks, and a shot that fails one touches no amplitude.
"""

from tusq_ftqc._compile.segment.propagate import Propagated
from tusq_ftqc._core import StepKind


def force_outcomes(propagated: Propagated, postselected: int) -> dict[int, int]:
    """Marks the forced steps, and rewrites every effect so that it flips the forced outcomes and not their detectors.

    Args:
        postselected: A mask of outputs.

    Returns:
        For each output that forces an outcome, the new effect of flipping it.
    """
    unused = postselected << propagated.first_output
    substitutions: dict[int, int] = {}
    forcing = 0

    def substituted(effect: int) -> int:
        # A substitution holds no forcing bit above its own, so this ends.
        while pending := effect & forcing:
            effect ^= substitutions[pending.bit_length() - 1]
        return effect

    for step in reversed(propagated.steps):
        if step.kind != StepKind.MEASURE:
            continue
        effect = substituted(propagated.outcome_effects[step.actions[0]])
        if effect & unused:
            detector = (effect & unused).bit_length() - 1
            substitutions[detector] = effect ^ (1 << step.first_bit)
            forcing |= 1 << detector
            unused ^= 1 << detector
            step.kind = StepKind.FORCE
            del propagated.outcome_effects[step.actions[0]]

    propagated.pauli_op_effects = list(map(substituted, propagated.pauli_op_effects))
    propagated.outcome_effects = {action: substituted(effect) for action, effect in propagated.outcome_effects.items()}
    propagated.constant = substituted(propagated.constant)
    return {bit - propagated.first_output: substituted(1 << bit) for bit in substitutions}
