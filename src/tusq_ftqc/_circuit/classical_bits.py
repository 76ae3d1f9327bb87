"""An imported program's classical bits. They travel in tags, so they survive noise models and `to_stim`."""

import re
from collections.abc import Iterator, Sequence

from tusq_ftqc._circuit.operations import Block, Instruction, Operation, Repeat


def declaration(num_bits: int) -> str:
    return f"SHIFT_COORDS[classical_bits={num_bits}]"


def measurement(qubit: int, bit: int) -> str:
    return f"M[c{bit}] {qubit}"


def classical_bits(operations: Sequence[Operation]) -> list[int | None] | None:
    """The record that each classical bit ends with, or None if it is never set; None if none is declared."""
    declared = operations and re.fullmatch("classical_bits=([0-9]{1,7})", operations[0].tag)
    if not declared:
        return None
    bits: list[int | None] = [None] * int(declared[1])
    num_records = 0
    for op in _in_order_of_records(operations):
        num_records += op.num_records
        if op.num_records and (match := re.fullmatch("c([0-9]{1,7})", op.tag)) and int(match[1]) < len(bits):
            bits[int(match[1])] = num_records - 1
    return bits


def _in_order_of_records(operations: Sequence[Operation]) -> Iterator[Instruction]:
    for op in operations:
        if isinstance(op, Block):
            yield from list(_in_order_of_records(op.contents)) * (op.count if isinstance(op, Repeat) else 1)
        else:
            yield op
