"""The kinds of noise whose failures cannot be drawn by choosing faults, or only some of them."""

import math

from tusq_ftqc._circuit.operations import CoherentNoise, Damping, Rotation, instructions_of, unrolled
from tusq_ftqc._compile.request import Source
from tusq_ftqc._rare import tuning
from tusq_ftqc._run.runner import Runner, noiseless_counts
from tusq_ftqc._run.settings import Settings


def noise_without_faults(runner: Runner, source: Source, settings: Settings) -> str | None:
    """Why the failures cannot all be drawn as faults, if so."""
    operations = list(instructions_of(source.operations))
    for op in operations:
        if isinstance(op, Damping | CoherentNoise) and op.is_noisy:
            kind = "damping" if isinstance(op, Damping) else "coherent noise"
            return f"the {op.kind} on line {op.line} is {kind}, which has no faults to draw"
    has_rotations = runner.k and any(isinstance(op, Rotation) or op.bits for op in operations)
    if has_rotations and (runner.disputed or noiseless_counts(source, settings)[1].flipped):
        return (
            "the circuit's detectors or observables flip even with no fault, as they do under coherent noise "
            "(if an observable reads a magic state, pass --infidelity)"
        )
    return None


def seldom_acting_faults(runner: Runner) -> str | None:
    """Why some faults may change a result only seldom, if so. No draw makes such an outcome likelier.

    A fault that inverts a rotation by a half-turns changes a result with a chance of about sin²(πa).
    """
    chance, first = 1.0, None
    for op in unrolled(runner.source.operations) if runner.k else ():
        for _, angle in op.rotations() if isinstance(op, Rotation) else ():
            acting = min(math.sin(math.pi * angle) ** 2, math.cos(math.pi * angle) ** 2)
            if not (4 * angle).is_integer():
                chance, first = chance * 2 * acting, first or op
    if first and chance < tuning.LEAST_ACTING:
        return (
            f"a fault that inverts the {first.kind} on line {first.line} seldom changes a result, and no draw makes "
            "that likelier"
        )
    return None
