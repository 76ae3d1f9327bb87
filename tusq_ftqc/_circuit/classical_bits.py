"""An imported program's classical bits. They travel in tags, so they survive noise models and `to_stim`."""

import re
from collections.abc import Iterator, Sequence

from tusq_ftqc._circuit.blocks import ESCAPED_BRACKET
from tusq_ftqc._circuit.formulas import FALSE, Formula, of_bit, read_formula
from tusq_ftqc._circuit.operations import Block, CircuitError, Instruction, Operation, Repeat
from tusq_ftqc._circuit.targets import Bit


def declaration_tag(num_bits: int) -> str:
    """For the first operation."""
    return f"classical_bits={num_bits}"


def is_imported(operations: Sequence[Operation]) -> bool:
    return bool(operations) and operations[0].tag.startswith("classical_bits=")


def measurement_tag(bit: int) -> str:
    return f"c{bit}"


def computed_tag(bit: int, value: Formula) -> str:
    """For a QUBIT_COORDS, if the bit does not end as the last measurement into it."""
    return f"c{bit}={str(value).replace(']', ESCAPED_BRACKET)}"


def classical_bits(operations: Sequence[Operation]) -> list[Formula] | None:
    """The value that each ends with, where the number of a Bit is the index of a record. None if none is declared."""
    declared = operations and re.fullmatch("classical_bits=([0-9]{1,7})", operations[0].tag)
    if not declared:
        return None
    bits, num_records = [FALSE] * int(declared[1]), 0

    def counted_from_start(bit: Bit) -> Formula:
        if bit.is_sweep or not 0 < bit.number <= num_records:
            raise ValueError(f"{bit} names no measurement.")
        return of_bit(Bit(num_records - bit.number))

    for op in _in_order_of_records(operations):
        num_records += op.num_records
        match = re.fullmatch("c([0-9]{1,7})(?:=(.*))?", op.tag)
        if match and int(match[1]) < len(bits) and (op.name == "QUBIT_COORDS" if match[2] else op.num_records):
            try:
                value = read_formula((match[2] or "rec[-1]").replace(ESCAPED_BRACKET, "]"))
                bits[int(match[1])] = value.substituted(counted_from_start)
            except ValueError as error:
                raise CircuitError(op.line, f"The value of classical bit {match[1]} is damaged. {error}") from None
    return bits


def _in_order_of_records(operations: Sequence[Operation]) -> Iterator[Instruction]:
    for op in operations:
        if isinstance(op, Block):
            yield from list(_in_order_of_records(op.contents)) * (op.count if isinstance(op, Repeat) else 1)
        else:
            yield op
