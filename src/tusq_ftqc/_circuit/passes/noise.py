"""Finds, removes and rescales a circuit's noise."""

import dataclasses
import math
from collections.abc import Sequence

from tusq_ftqc._circuit.operations import GATES, CircuitError, Instruction, Statement, instructions_of, rewritten

CHAIN_LINKS = ("E", "ELSE_CORRELATED_ERROR")


def is_channel(instruction: Instruction) -> bool:
    """Whether it is noise and nothing else."""
    gate = GATES[instruction.name]
    return bool(gate.is_noisy_gate and not gate.produces_measurements)


def is_noisy(instruction: Instruction) -> bool:
    """Whether it can fail. A link of a chain counts even at probability 0, as it still starts or continues one."""
    gate = GATES[instruction.name]
    has_noise = (gate.is_noisy_gate or gate.produces_measurements) and instruction.kind not in ("I_ERROR", "II_ERROR")
    return instruction.name in CHAIN_LINKS or bool(has_noise and any(instruction.args))


def has_any(statements: Sequence[Statement], *kinds: str) -> bool:
    return any(instruction.kind in kinds and is_noisy(instruction) for instruction in instructions_of(statements))


def applications(instruction: Instruction) -> list[tuple[str, ...]]:
    """The targets of each independent application of a gate or a channel."""
    targets = instruction.targets
    if instruction.name in CHAIN_LINKS:
        return [targets]
    size = 2 if GATES[instruction.name].is_two_qubit_gate else 1
    return [targets[at : at + size] for at in range(0, len(targets), size)]


def silenced(instruction: Instruction) -> list[Instruction]:
    """What is left of an instruction without its noise. A herald stays, so that the records keep their places."""
    if not is_noisy(instruction):
        return [instruction]
    if is_channel(instruction):
        return []
    is_herald = instruction.name.startswith("HERALDED")
    return [dataclasses.replace(instruction, args=(0.0,) * len(instruction.args) * is_herald)]


def without_noise(statements: Sequence[Statement]) -> list[Statement]:
    return rewritten(statements, silenced)


def with_noise_scaled(statements: Sequence[Statement], factor: float) -> list[Statement]:
    """Multiplies the probability of every fault. Rotations stay as they are."""
    # The probability that the present E/ELSE chain has fired so far, before scaling.
    chain_total = 0.0

    def scaled(instruction: Instruction) -> list[Instruction]:
        nonlocal chain_total
        if not is_noisy(instruction):
            return [instruction]
        args, total = [arg * factor for arg in instruction.args], math.fsum(instruction.args)
        if instruction.name in CHAIN_LINKS:
            before = 0.0 if instruction.name == "E" else chain_total
            total = chain_total = before + (1 - before) * total
            args = [args[0] * (1 - before) / max(1 - factor * before, 1e-300)]
        if total * factor > 1 + 1e-12:
            raise CircuitError(
                instruction.line,
                f"Scaled by {factor:g}, the noise here has a probability above 1. Use a smaller scale.",
            )
        return [dataclasses.replace(instruction, args=tuple(min(arg, 1.0) for arg in args))]

    return rewritten(statements, scaled)
