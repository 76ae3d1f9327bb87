"""Eliminates measured outcomes from the postselected detectors.

A detector that depends on an outcome forces it: given all that came before, only one outcome survives. What is left
of the others depends on the noise alone. Those are the checks, and a shot that fails one touches no amplitude.
"""

from tusq_ftqc._compile.segment.link import Linked
from tusq_ftqc._core import StepKind


def force_outcomes(linked: Linked, postselected: int) -> dict[int, int]:
    """Marks the forced steps, and rewrites every effect so that it flips the forced outcomes and not their detectors.

    Args:
        postselected: A mask of outputs.

    Returns:
        For each output that forces an outcome, the new effect of flipping it.
    """
    unused = postselected << linked.first_output
    substitutions: dict[int, int] = {}
    forcing = 0

    def substituted(effect: int) -> int:
        # A substitution holds no forcing bit above its own, so this ends.
        while pending := effect & forcing:
            effect ^= substitutions[pending.bit_length() - 1]
        return effect

    for step in reversed(linked.steps):
        if step.kind != StepKind.MEASURE:
            continue
        effect = substituted(linked.outcome_effects[step.actions[0]])
        if effect & unused:
            detector = (effect & unused).bit_length() - 1
            substitutions[detector] = effect ^ 1 << step.first_bit
            forcing |= 1 << detector
            unused ^= 1 << detector
            step.kind = StepKind.FORCE
            del linked.outcome_effects[step.actions[0]]

    linked.pauli_op_effects = list(map(substituted, linked.pauli_op_effects))
    linked.outcome_effects = {action: substituted(effect) for action, effect in linked.outcome_effects.items()}
    linked.constant = substituted(linked.constant)
    return {bit - linked.first_output: substituted(1 << bit) for bit in substitutions}
