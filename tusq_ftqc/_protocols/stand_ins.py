"""Finds what stands for the magic gates in a proxy, and writes each as an S gate or an SPP with a mark."""

import dataclasses
import itertools
from collections.abc import Sequence

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import NOISELESS, Instruction, Operation, instructions_of, rewritten
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import LETTERS, Factor, Product
from tusq_ftqc._protocols.final_measurements import turners_of_readout
from tusq_ftqc._support.arguments import counted

# Before a gate's own tag. It never leaves the conversion.
_MARK = "\0"
# With no tag, the first of these kinds that a circuit has is taken.
_KINDS = (
    ("S", "S_DAG"),
    ("SQRT_X", "SQRT_X_DAG"),
    ("SQRT_Y", "SQRT_Y_DAG"),
    (*(f"SQRT_{letter * 2}{end}" for letter in "XYZ" for end in ("", "_DAG")), "SPP", "SPP_DAG"),
    ("RY",),
)


def is_stand_in(op: Operation) -> bool:
    return isinstance(op, ops.Gate) and op.tag.startswith(_MARK)


def unmarked(op: Operation) -> Operation:
    return op.replaced(tag=op.tag.removeprefix(_MARK)) if isinstance(op, Instruction) else op


def as_t(op: Instruction) -> Instruction:
    tag = op.tag.removeprefix(_MARK)
    return instruction(op.name, op.targets, op.line, tag=f"T:{tag}" if tag else "T")


@dataclasses.dataclass(frozen=True)
class Marked:
    operations: list[Operation]
    notes: list[str]
    # Whether it leaves out gates that seem only to turn the readout.
    spares_gates: bool


def ways_to_mark(operations: Sequence[Operation], tag: str | None) -> list[Marked]:
    """The likeliest first."""
    if tag is not None:
        return list(filter(None, [_marking(operations, [*itertools.chain(*_KINDS), "I"], tag, set())]))
    turners, unlikely = turners_of_readout(operations), list[Marked]()
    for names in _KINDS:
        own = {(at, qubit) for at, qubit in turners if operations[at].name in names}
        # The gates before the last measurements of a distillation are its magic ones, but not those of its output.
        latest = {each for each in own if each[0] == max(own)[0]}
        ways = [
            _marking(operations, names, None, set(each)) for each in dict.fromkeys(map(frozenset, (own, latest, ())))
        ]
        if ways[0]:
            return [*filter(None, ways), *unlikely]
        unlikely += filter(None, ways)
    return unlikely


def _marking(
    operations: Sequence[Operation], names: Sequence[str], tag: str | None, left_out: set[tuple[int, int]]
) -> Marked | None:
    def is_chosen(op: Instruction) -> bool:
        return op.kind == op.name and op.name in names and tag in (None, op.tag)

    marked, chosen, spared = list[Operation](), list[Instruction](), list[Instruction]()
    for position, operation in enumerate(operations):
        if isinstance(operation, Instruction) and (qubits := {qubit for at, qubit in left_out if at == position}):
            spared.append(operation.replaced(targets=tuple(q for q in operation.targets if q in qubits)))
            marked.append(spared[-1])
            if not (
                operation := operation.replaced(targets=tuple(q for q in operation.targets if q not in qubits))
            ).targets:
                continue
        marked += rewritten([operation], lambda op: _marked(op) if is_chosen(op) else [op])
        chosen += filter(is_chosen, instructions_of([operation]))
    return Marked(marked, _notes(marked, chosen, spared), bool(spared)) if chosen else None


def _marked(op: Instruction) -> list[Instruction]:
    """The same Clifford operation, in which a marked gate becomes the magic one when it turns half as far."""
    if op.name == "RY":
        ideal = f"{_MARK}{op.tag}:{NOISELESS}" if op.tag else _MARK + NOISELESS
        return [instruction("RX", op.targets, op.line, tag=op.tag), instruction("S", op.targets, op.line, tag=ideal)]
    marked = op.replaced(tag=_MARK + op.tag)
    if op.name == "I":
        return [instruction("S", op.targets, op.line, tag=NOISELESS), marked.replaced(name="S_DAG", kind="S_DAG")]
    if not op.name.startswith("SQRT_"):
        return [marked]
    letter, name = LETTERS[op.name[len("SQRT_")]], "SPP_DAG" if op.name.endswith("_DAG") else "SPP"
    products = (Product(Factor(letter, qubit) for qubit in each.qubits) for each in op.applications())
    return [marked.replaced(name=name, kind=name, targets=tuple(products))]


def _notes(marked: list[Operation], chosen: list[Instruction], spared: list[Instruction]) -> list[str]:
    count = ops.total(marked, lambda op: len(op.targets) * is_stand_in(op))
    names = " or ".join(dict.fromkeys(op.name.removesuffix("_DAG") for op in chosen))
    noun = "reset" if names == "RY" else "gate"
    notes = [f"{lines_of(chosen)}: T takes the place of {counted(count, f'{names} {noun}')}."]
    return notes + ([f"{lines_of(spared)}: {names} only turns the readout here, so it stays."] if spared else [])


def lines_of(gates: Sequence[Instruction]) -> str:
    first, last = min(gate.line for gate in gates), max(gate.line for gate in gates)
    return f"line {first}" if first == last else f"lines {first} to {last}"
