"""Writes operations in the tagged form, which Stim can read."""

from collections.abc import Sequence

import stim

from tusq_ftqc._circuit.blocks import guard, heading
from tusq_ftqc._circuit.conditionals import without_name
from tusq_ftqc._circuit.operations import (
    Block,
    Branch,
    Conditional,
    Delay,
    Instruction,
    Operation,
    Repeat,
    Require,
    rewritten,
)
from tusq_ftqc._circuit.written import Written, written


def to_text(operations: Sequence[Operation], indent: str = "", as_written: bool = False, for_stim: bool = False) -> str:
    """Stim's format with every digit of each argument, where Stim itself would print six.

    Adaptive blocks are in their written form unless the text is for Stim.
    """
    lines = []
    for op in operations:
        if isinstance(op, Block):
            lines.append(_block_text(op, indent, as_written, for_stim))
        elif isinstance(op, Require):
            own = f"{line_of(op)} {op.condition}"
            lines.append(f"{indent}{guard(op.name, str(op.condition), op.tag) if for_stim else own}\n")
        else:
            if isinstance(op, Conditional):
                lines.append(to_text(op.steps, indent, as_written))
            lines.append(f"{indent}{line_of(written(op) if as_written else op)}\n")
    return "".join(lines)


def _block_text(block: Block, indent: str, as_written: bool, for_stim: bool) -> str:
    tag, others = f"[{block.tag}]" * bool(block.tag), block.otherwise if isinstance(block, Branch) else ()
    body, otherwise = (to_text(part, indent + "    ", as_written, for_stim) for part in (block.body, others))
    if for_stim and not isinstance(block, Repeat):
        otherwise = otherwise and f"REPEAT 1 {{\n{guard('ELSE', '')}\n{otherwise}}}\n"
        return f"REPEAT{tag} 1 {{\n{guard(block.name, heading(block))}\n{body}{otherwise}}}\n"
    otherwise = otherwise and f"{indent}}} ELSE {{\n{otherwise}"
    return f"{indent}{block.name}{tag} {heading(block)} {{\n{body}{otherwise}{indent}}}\n"


def line_of(op: Instruction | Written) -> str:
    args = f"({', '.join([repr(arg).removesuffix('.0') for arg in op.args])})" if op.args else ""
    return " ".join([op.name + (f"[{op.tag}]" if op.tag else "") + args, *map(str, op.targets)])


def to_stim(operations: Sequence[Operation]) -> stim.Circuit:
    return stim.Circuit(to_text(operations, for_stim=True))


def without_hints(operations: Sequence[Operation]) -> list[Operation]:
    """Leaves out what only a noise model reads. It changes no result, so it must not change a strong id."""

    def rewrite(op: Instruction) -> list[Instruction]:
        return [] if isinstance(op, Delay) else [without_name(op) if isinstance(op, Conditional) else op]

    return rewritten(operations, rewrite)
