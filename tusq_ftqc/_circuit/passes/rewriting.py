"""Stim's rewritings of a circuit, with our gates understood. Stim's own would change or drop their meaning."""

from collections.abc import Sequence

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.blocks import heading
from tusq_ftqc._circuit.conditionals import open_flips
from tusq_ftqc._circuit.operations import (
    GATES,
    CircuitError,
    Instruction,
    Operation,
    instructions_of,
    rewritten,
)
from tusq_ftqc._circuit.printing import to_stim
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import Bit, Inverted, read_targets
from tusq_ftqc._circuit.written import written


def inverse(operations: Sequence[Operation]) -> list[Operation]:
    """Leading coordinates stay in front, as in Stim."""
    start = next((at for at, op in enumerate(operations) if not _is_heading(op)), len(operations))
    return [*operations[:start], *map(_inverse_of, reversed(operations[start:]))]


def _is_heading(op: Operation) -> bool:
    """Coordinates, and the declaration of an imported program's bits."""
    return isinstance(op, Instruction) and (op.name == "QUBIT_COORDS" or (op.name == "SHIFT_COORDS" and not op.args))


def _inverse_of(op: Operation) -> Operation:
    if isinstance(op, ops.Block):
        ops.refuse_adaptive([op], "An inverse", "Invert only its gates.")
        return op.with_bodies(inverse)
    if isinstance(op, ops.Delay | ops.Probe) or op.name == "TICK":
        return op
    if op.name == "SHIFT_COORDS":
        return op.replaced(args=tuple(-arg for arg in op.args))
    if isinstance(op, ops.Conditional):
        return _inverse_of_conditional(op)
    if not isinstance(op, ops.Gate | ops.Rotation):
        raise CircuitError(
            op.line,
            f"The circuit has no well-defined inverse, as {op.kind} has no inverse. Invert only its gates.",
        )
    return _inverse_of_gate(op)


def _inverse_of_gate(op: ops.Gate | ops.Rotation) -> Instruction:
    targets = [target for part in reversed(op.applications()) for target in part.targets]
    if isinstance(op, ops.Gate) or op.name != "I":
        return instruction(GATES[op.name].inverse.name, targets, op.line, tag=op.tag)
    angles = [f"{0.0 - angle!r}*pi" for _, angle in op.turns]
    arguments = f"theta={angles[1]}, phi={angles[0]}, lambda={angles[2]}" if op.kind == "U3" else f"theta={angles[0]}"
    return instruction("I", targets, op.line, tag=f"{op.kind}({arguments}){op.tag[op.tag.index(')') + 1 :]}")


def _inverse_of_conditional(op: ops.Conditional) -> ops.Conditional:
    """Each rotation takes the other sign, and the gates that they make up come in the other order."""
    kind = GATES[op.kind].inverse.name if op.kind in GATES else op.kind
    gates: list[list[Instruction]] = []
    for at, step in enumerate(op.steps):
        # A gate's first rotation is the one that no feedback sets.
        if isinstance(step, ops.Rotation) and not open_flips(op.steps[:at]):
            gates.append([])
        gates[-1].append(_inverse_of_gate(step) if isinstance(step, ops.Rotation) else step)
    steps = tuple(step for gate in reversed(gates) for step in gate)
    return op.replaced(steps=steps, kind=kind, tag=op.tag.replace(f"IF({op.kind})", f"IF({kind})", 1))


def are_close(first: Sequence[Operation], second: Sequence[Operation], atol: float) -> bool:
    return len(first) == len(second) and all(_is_close(a, b, atol) for a, b in zip(first, second, strict=True))


def _is_close(a: Operation, b: Operation, atol: float) -> bool:
    if isinstance(a, ops.Block) and isinstance(b, ops.Block):
        first, second = ((each.name, each.tag, heading(each), len(each.body)) for each in (a, b))
        return first == second and are_close(a.contents, b.contents, atol)
    if isinstance(a, ops.Block) or isinstance(b, ops.Block):
        return False
    if isinstance(a, ops.Require):
        return a == b.replaced(line=a.line)
    x, y = written(a), written(b)
    if x._replace(args=()) != y._replace(args=()) or len(x.args) != len(y.args):
        return False
    steps, other_steps = (op.steps if isinstance(op, ops.Conditional) else () for op in (a, b))
    return all(abs(p - q) <= atol for p, q in zip(x.args, y.args, strict=True)) and are_close(steps, other_steps, atol)


def has_noisy_measurement(operations: Sequence[Operation]) -> bool:
    return any(isinstance(op, ops.Measurement) and op.is_noisy for op in instructions_of(operations))


def decomposed(operations: Sequence[Operation]) -> list[Operation]:
    """Clifford gates, measurements and resets become H, S, CX, M and R. All else stays as it is."""
    return rewritten(operations, lambda op: _decomposed(op) if isinstance(op, ops.Gate | ops.Measurement) else [op])


def _decomposed(op: Instruction) -> list[Instruction]:
    if op.name in ("H", "S", "CX", "M", "R", "MPAD"):
        return [op]
    if len(parts := op.applications()) != 1:
        return [step for part in parts for step in _decomposed(part)]
    if len(op.bits) == 2:
        return []
    # Stim would drop a measurement's noise, and fails on an inverted qubit and on a bit that is CZ's second target.
    inverts = sum(isinstance(target, Inverted) for target in op.targets) % 2
    targets = [target.qubit if isinstance(target, Inverted) else target for target in op.targets]
    if op.name == "CZ":
        targets.sort(key=lambda target: not isinstance(target, Bit))
    steps = []
    for part in to_stim([instruction(op.name, targets, op.line)]).decomposed():
        name, *words = str(part).split()
        if name == "M" and inverts:
            words = [f"!{words[0]}"]
        # On an S gate, a tag such as [T] would take another meaning.
        tag = op.tag if name != "S" or op.tag == ops.NOISELESS else ""
        steps.append(instruction(name, read_targets(words), op.line, op.args if name[0] == "M" else (), tag))
    return steps
