"""An imported program's classical bits. They travel in tags, so they survive noise models and `to_stim`."""

import re
from collections.abc import Sequence

from tusq_ftqc._circuit.operations import GATES, Instruction, Statement, unrolled
from tusq_ftqc._circuit.passes.noise import applications


def declaration(num_bits: int) -> str:
    return f"SHIFT_COORDS[classical_bits={num_bits}]"


def measurement(qubit: int, bit: int) -> str:
    return f"M[c{bit}] {qubit}"


def classical_bits(statements: Sequence[Statement]) -> list[int | None] | None:
    """The record that each classical bit ends with, or None if it is never set; None if none is declared."""
    first = statements[0] if statements else None
    declared = isinstance(first, Instruction) and re.fullmatch("classical_bits=([0-9]{1,7})", first.tag)
    if not declared:
        return None
    bits: list[int | None] = [None] * int(declared[1])
    num_records = 0
    for instruction in unrolled(statements):
        if GATES[instruction.name].produces_measurements:
            num_records += len(applications(instruction))
            if (match := re.fullmatch("c([0-9]{1,7})", instruction.tag)) and int(match[1]) < len(bits):
                bits[int(match[1])] = num_records - 1
    return bits
