"""The Clifford proxy of a circuit: T gates become S gates, and other rotations become Pauli noise."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

from tusq_ftqc._circuit.operations import Instruction, Rotation, Statement, instructions_of, rewritten
from tusq_ftqc._circuit.passes.noise import is_noisy, without_noise
from tusq_ftqc._circuit.tags import CHANNELS, rotations_of


def clifford_proxy(statements: Sequence[Statement]) -> list[Statement]:
    return rewritten(statements, _proxy_of)


def proxies_with_exact_readout(statements: Sequence[Statement]) -> Iterator[list[Statement]]:
    """Proxies that add no noise after the circuit's last, where rotations only choose the basis of a readout.

    A T gate there is an S gate in the first, and nothing in the second: which is right depends on the readout.
    """
    noisy = [at for at, statement in enumerate(statements) if any(map(is_noisy, instructions_of([statement])))]
    end = noisy[-1] + 1 if noisy else len(statements)
    body, readout = clifford_proxy(statements[:end]), statements[end:]
    yield body + without_noise(clifford_proxy(readout))
    yield body + without_noise(clifford_proxy(rewritten(readout, lambda old: [] if _is_t(old) else [old])))


def s_as_t(statements: Sequence[Statement], tag: str | None) -> list[Statement]:
    """Turns into T gates all plain S and S_DAG gates, or else the S, S_DAG, SPP and SPP_DAG gates with this tag."""

    def rewrite(old: Instruction) -> list[Instruction]:
        names = ("S", "S_DAG") if tag is None else ("S", "S_DAG", "SPP", "SPP_DAG")
        if old.name not in names or old.rotations or tag not in (None, old.tag):
            return [old]
        new_tag = f"T:{old.tag}" if old.tag else "T"
        return [dataclasses.replace(old, tag=new_tag, rotations=rotations_of(old.name, new_tag))]

    result = rewritten(statements, rewrite)
    if result == list(statements):
        raise ValueError(f"There is no S gate{'' if tag is None else f' with the tag [{tag}]'} to turn into a T gate.")
    return result


def _is_t(instruction: Instruction) -> bool:
    return bool(instruction.rotations) and instruction.tag.split(":")[0] == "T"


def _proxy_of(instruction: Instruction) -> Iterator[Instruction]:
    if instruction.extension in CHANNELS:
        yield _as_pauli_channel(instruction)
    elif not instruction.rotations:
        yield instruction
    elif _is_t(instruction):
        yield dataclasses.replace(instruction, tag="", rotations=())
    else:
        for target in instruction.targets:
            for rotation in instruction.rotations:
                yield from _twirled(rotation, target, instruction.line)


def _as_pauli_channel(instruction: Instruction) -> Instruction:
    """The twirl of a damping channel. Of leakage, only what it does to its own qubit at once."""
    strength = instruction.args[0]
    if instruction.extension == "LEAKAGE":
        args = (strength / 4,) * (3 if instruction.name == "I_ERROR" else 4)
    else:
        flip = strength / 4 if instruction.extension == "AMPLITUDE_DAMPING" else 0.0
        args = flip, flip, max(0.0, strength / (2 + 2 * math.sqrt(1 - strength)) - flip)
    name = "PAULI_CHANNEL_1" if instruction.name == "I_ERROR" else instruction.name
    return dataclasses.replace(instruction, name=name, tag="", args=args, extension="")


def _twirled(rotation: Rotation, target: str, line: int) -> Iterator[Instruction]:
    """The nearest Clifford rotation (on a tie, the smaller), and the Pauli twirl of what is left."""
    angle = math.remainder(rotation.angle, 2)
    quarter_turns = int(math.copysign(math.ceil(2 * abs(angle) - 0.5), angle))
    product = rotation.axis + target
    if quarter_turns:
        yield Instruction("SPP", "", (), (product,) * (quarter_turns % 4), line)
    if probability := math.sin(math.pi * (angle - quarter_turns / 2) / 2) ** 2:
        if rotation.axis:
            yield Instruction(f"{rotation.axis}_ERROR", "", (probability,), (target,), line)
        else:
            yield Instruction("E", "", (probability,), tuple(product.split("*")), line)
