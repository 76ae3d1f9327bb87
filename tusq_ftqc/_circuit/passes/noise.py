"""Finds, removes and rescales a circuit's noise."""

import math
import re
from collections.abc import Sequence

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import CHAIN_LINKS, CircuitError, Instruction, Operation, instructions_of, rewritten
from tusq_ftqc._circuit.tags import coherent_noise
from tusq_ftqc._circuit.targets import IXYZ
from tusq_ftqc._support.arguments import warn

# A case of a channel is a mask: X and Z on the first qubit, X and Z on the second, and a flip of the record.
FLIP_RECORD = 16
_PAIRS = [first | second << 2 for first in IXYZ for second in IXYZ][1:]


def cases_of(kind: str, args: tuple[float, ...]) -> dict[int, float]:
    """The probability of each case of a channel, or of a noisy measurement. Amplitude damping gives its twirl."""
    match kind:
        case "X_ERROR" | "Y_ERROR" | "Z_ERROR":
            return {IXYZ["IXYZ".index(kind[0])]: args[0]}
        case "PHASE_DAMPING" | "AMPLITUDE_DAMPING":
            # Both shrink the coherences by √(1 - λ), which is exactly a random Z.
            dephasing, flip = args[0] / (2 + 2 * math.sqrt(1 - args[0])), args[0] / 4
            return {2: dephasing} if kind == "PHASE_DAMPING" else {1: flip, 3: flip, 2: max(0.0, dephasing - flip)}
        case "DEPOLARIZE1":
            return dict.fromkeys(IXYZ[1:], args[0] / 3)
        case "DEPOLARIZE2":
            return dict.fromkeys(_PAIRS, args[0] / 15)
        case "PAULI_CHANNEL_1":
            return dict(zip(IXYZ[1:], args, strict=True))
        case "PAULI_CHANNEL_2":
            return dict(zip(_PAIRS, args, strict=True))
        case "HERALDED_ERASE":
            return {FLIP_RECORD | pauli: args[0] / 4 for pauli in IXYZ}
        case "HERALDED_PAULI_CHANNEL_1":
            return {FLIP_RECORD | pauli: p for pauli, p in zip(IXYZ, args, strict=True)}
        case _:
            return {FLIP_RECORD: args[0]}


def twirl_probability(angle: float) -> float:
    """Of the Pauli error that a rotation by this many half-turns becomes when it is twirled."""
    return math.sin(math.pi * angle / 2) ** 2


def first_non_pauli_noise(operations: Sequence[Operation]) -> Instruction | None:
    kinds = ops.Damping, ops.Leak, ops.CoherentNoise
    return next((op for op in instructions_of(operations) if isinstance(op, kinds) and op.is_noisy), None)


def warn_of_ignored_channel(operations: Sequence[Operation]) -> None:
    """Other tools carry loss and leakage on the channels that do nothing in Stim."""
    for op in instructions_of(operations):
        if op.kind in ("I_ERROR", "II_ERROR") and (any(op.args) or re.search("loss|leak", op.tag, re.I)):
            return warn(
                f"Line {op.line}: {op.name}{f'[{op.tag}]' * bool(op.tag)} does nothing here, as in Stim, so the result "
                "leaves out whatever noise it stands for. If that is loss or leakage, see ERASURE and LEAKAGE in "
                "docs/noise.md."
            )


def silenced(op: Instruction) -> list[Instruction]:
    """What is left of an instruction without its noise. A herald stays, so that the records keep their places."""
    if not op.is_noisy:
        return [op]
    if isinstance(op, ops.Measurement):
        return [op.replaced(args=())]
    return [op.replaced(args=(0.0,) * len(op.args))] if op.num_records else []


def without_noise(operations: Sequence[Operation]) -> list[Operation]:
    return rewritten(operations, silenced)


def with_noise_scaled(operations: Sequence[Operation], factor: float) -> list[Operation]:
    """Multiplies the probability of every fault, and that of the twirl of coherent noise."""
    # The probability that the present E/ELSE chain has fired so far, before scaling.
    chain_total = 0.0

    def scaled_total(probability: float, line: int) -> float:
        if probability * factor > 1 + 1e-12:
            raise CircuitError(
                line, f"Scaled by {factor:g}, the noise here has a probability above 1. Use a smaller scale."
            )
        return min(1.0, probability * factor)

    def scaled_angle(angle: float, line: int) -> float:
        size = 2 / math.pi * math.asin(math.sqrt(scaled_total(twirl_probability(angle), line)))
        return math.copysign(size, math.remainder(angle, 2))

    def scaled(op: Instruction) -> list[Instruction]:
        nonlocal chain_total
        if not op.is_noisy:
            return [op]
        if isinstance(op, ops.CoherentNoise):
            return [coherent_noise(pauli, scaled_angle(angle, op.line), op.line) for pauli, angle in op.rotations()]
        args, total = [arg * factor for arg in op.args], math.fsum(op.args)
        if op.name in CHAIN_LINKS:
            before = 0.0 if op.name == "E" else chain_total
            total = chain_total = before + (1 - before) * total
            args = [args[0] * (1 - before) / max(1 - factor * before, 1e-300)]
        scaled_total(total, op.line)
        return [op.replaced(args=tuple(min(arg, 1.0) for arg in args))]

    return rewritten(operations, scaled)
