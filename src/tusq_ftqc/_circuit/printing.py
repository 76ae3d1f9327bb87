"""Writes operations in the tagged form, which Stim can read."""

from collections.abc import Sequence

import stim

from tusq_ftqc._circuit.conditionals import without_name
from tusq_ftqc._circuit.operations import Conditional, Delay, Instruction, Operation, Repeat, rewritten
from tusq_ftqc._circuit.written import Written, written


def to_text(operations: Sequence[Operation], indent: str = "", as_written: bool = False) -> str:
    """Stim's format with every digit of each argument, where Stim itself would print six."""
    lines = []
    for op in operations:
        if isinstance(op, Repeat):
            tag, body = f"[{op.tag}]" if op.tag else "", to_text(op.body, indent + "    ", as_written)
            lines.append(f"{indent}REPEAT{tag} {op.count} {{\n{body}{indent}}}\n")
            continue
        if isinstance(op, Conditional):
            lines.append(to_text(op.steps, indent, as_written))
        lines.append(f"{indent}{line_of(written(op) if as_written else op)}\n")
    return "".join(lines)


def line_of(op: Instruction | Written) -> str:
    args = f"({', '.join([repr(arg).removesuffix('.0') for arg in op.args])})" if op.args else ""
    return " ".join([op.name + (f"[{op.tag}]" if op.tag else "") + args, *map(str, op.targets)])


def to_stim(operations: Sequence[Operation]) -> stim.Circuit:
    return stim.Circuit(to_text(operations))


def without_hints(operations: Sequence[Operation]) -> list[Operation]:
    """Leaves out what only a noise model reads. It changes no result, so it must not change a strong id."""

    def rewrite(op: Instruction) -> list[Instruction]:
        return [] if isinstance(op, Delay) else [without_name(op) if isinstance(op, Conditional) else op]

    return rewritten(operations, rewrite)
