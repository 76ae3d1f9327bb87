"""Conditional gates in the tagged form: noiseless rotations with Pauli feedback, and then an identity.

The identity's tag names the gate, as in I[IF(H)], unless the rotations show which it is.
"""

import re
from collections.abc import Sequence

from tusq_ftqc._circuit.operations import NOISELESS, Conditional, Gate, Instruction, Operation, Rotation

# The conditional gates that turn about Z by a fixed angle.
FIXED_ANGLES = {"S": 0.5, "S_DAG": -0.5, "T": 0.25, "T_DAG": -0.25}
_NAMED = re.compile(r"IF\((\w+)\)(?::(.*))?")


def carrier_tag(kind: str, own_tag: str = "") -> str:
    return f"IF({kind})" + f":{own_tag}" * bool(own_tag)


def without_name(conditional: Conditional) -> Conditional:
    match = _NAMED.fullmatch(conditional.tag)
    return conditional.replaced(tag=match[2] or "") if match else conditional


def append_identity(block: list[Operation], identity: Instruction) -> None:
    """If the block ends with the steps of a conditional gate on the identity's first qubits, they become that gate."""
    first, *others = identity.applications() or [identity]
    steps = _steps_at_end(block, set(first.qubits))
    if not steps:
        block.append(identity)
        return
    del block[-len(steps) :]
    shown, named = _kind_shown(steps), _NAMED.fullmatch(first.tag)
    kind = named[1] if named else shown
    conditional = Conditional(first.name, first.tag, (), first.targets, first.line, kind, tuple(steps))
    block += [without_name(conditional) if kind == shown else conditional, *others]


def _steps_at_end(block: Sequence[Operation], qubits: set[int]) -> list[Instruction]:
    steps: list[Instruction] = []
    for op in reversed(block):
        is_turn = isinstance(op, Rotation) and op.tag.endswith(f":{NOISELESS}")
        is_feedback = isinstance(op, Gate) and bool(op.targets) and 2 * len(op.bits) == len(op.targets)
        if not (isinstance(op, Instruction) and (is_turn or is_feedback) and set(op.qubits) <= qubits):
            break
        steps.append(op)
    steps.reverse()
    # The user's own rotations and feedback may come first. A gate starts with a rotation, and undoes all its flips.
    for at in range(len(steps) - 1):
        if isinstance(steps[at], Rotation) and steps[at + 1].bits and not open_flips(steps[at:]):
            return steps[at:]
    return []


def open_flips(steps: Sequence[Instruction]) -> set[tuple[object, ...]]:
    """The feedback that these steps apply an odd number of times."""
    flips: set[tuple[object, ...]] = set()
    for part in (part for step in steps if step.bits for part in step.applications()):
        flips ^= {(part.name, *part.targets)}
    return flips


def _kind_shown(steps: Sequence[Instruction]) -> str:
    """No noise model has a setting for "IF", the kind of a gate that cannot be told."""
    halves = [step for step in steps if isinstance(step, Rotation)]
    if [half.kind for half in halves] == ["R_Z", "R_Z", "R_Y", "R_Y", "R_Z", "R_Z"]:
        return "U3"
    if len(halves) != 2 or halves[0].name != "I":
        return "IF"
    fixed = {("Z", angle / 2): name for name, angle in FIXED_ANGLES.items()}
    return kind_of(fixed.get(halves[0].turns[0], halves[0].kind))


def kind_of(written_name: str) -> str:
    """What noise models call a gate."""
    aliases = {"T_DAG": "T", "U": "U3", "R_XX": "R_PAULI", "R_YY": "R_PAULI", "R_ZZ": "R_PAULI"}
    return aliases.get(written_name, written_name)
