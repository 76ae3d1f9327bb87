"""Reads the commonest lines without Stim, which takes three times as long. It leaves every doubt to Stim."""

import math
import operator
import re

from tusq_ftqc._circuit.operations import GATES, Instruction
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import Target, read_targets

# A name, a tag with no escapes, arguments, and then either qubits or records.
_LINE = re.compile(
    r"(\w+)(?:\[([ -Z^-~]+)\])?(?:\(([-0-9.e, ]+)\))?(?:((?: [0-9]{1,7})*)|((?: rec\[-[0-9]{1,7}\])+)) *"
)
_QUBITS = re.compile(r"[0-9]{1,7}(?: [0-9]{1,7})*")
# For each gate on qubits alone: how many arguments it takes, all of them probabilities, and whether it takes pairs.
_ON_QUBITS = {
    name: (gate.num_parens_arguments_range, gate.is_two_qubit_gate)
    for name, gate in GATES.items()
    if (gate.is_single_qubit_gate or gate.is_two_qubit_gate) and name != "MPAD"
}


def read_common_line(text: str, line: int) -> Instruction | None:
    if not (match := _LINE.fullmatch(text)):
        return None
    name, tag, arg_text, qubits, records = match.groups("")
    try:
        args = tuple(map(float, arg_text.split(","))) if arg_text else ()
    except ValueError:
        return None
    targets = read_targets(records.split()) if records else tuple(map(int, qubits.split()))
    if name in _ON_QUBITS and not records:
        counts, takes_pairs = _ON_QUBITS[name]
        is_valid = len(args) in counts and (not args or (min(args) >= 0 and sum(args) <= 1))
        if takes_pairs and not _are_pairs(targets):
            return None
    else:
        has_coordinates = (name == "DETECTOR" and not qubits) or (name == "QUBIT_COORDS" and not records)
        is_valid = has_coordinates and len(args) <= 16 and math.isfinite(sum(args))
    # Stim limits the length of a number.
    return instruction(name, targets, line, args, tag) if is_valid and len(arg_text) < 60 else None


def with_other_qubits(op: Instruction, text: str, line: int) -> Instruction | None:
    """The same instruction on the qubits in the text, if it acts on qubits alone and they suit it."""
    if op.name not in _ON_QUBITS or getattr(op, "product", None) or not _QUBITS.fullmatch(text):
        return None
    qubits = tuple(map(int, text.split()))
    return None if _ON_QUBITS[op.name][1] and not _are_pairs(qubits) else op.replaced(targets=qubits, line=line)


def _are_pairs(targets: tuple[Target, ...]) -> bool:
    return not (len(targets) % 2 or any(map(operator.eq, targets[::2], targets[1::2])))
