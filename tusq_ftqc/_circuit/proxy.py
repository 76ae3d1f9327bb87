"""The Clifford proxy of a circuit: T gates become S gates, and other rotations become Pauli noise."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

from tusq_ftqc._circuit.statements import Instruction, Rotation, Statement, rewritten


def clifford_proxy(statements: Sequence[Statement]) -> list[Statement]:
    return rewritten(statements, _proxy_of)


def _proxy_of(instruction: Instruction) -> Iterator[Instruction]:
    if not instruction.rotations:
        yield instruction
    elif instruction.tag.split(":")[0] == "T":
        yield dataclasses.replace(instruction, tag="", rotations=())
    else:
        for target in instruction.targets:
            for rotation in instruction.rotations:
                yield from _twirled(rotation, target, instruction.line)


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
