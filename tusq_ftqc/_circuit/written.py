"""The written form of an operation, such as T for S[T], for people to read."""

import re
from typing import NamedTuple

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import Instruction
from tusq_ftqc._circuit.targets import Target

_T_NAMES = {"S": "T", "S_DAG": "T_DAG", "SPP": "TPP", "SPP_DAG": "TPP_DAG"}
# What a tag says of the operation, and then the user's own tag.
_TAG = re.compile(r"\w+(?:\([^)]*\))?:?(.*)")


class Written(NamedTuple):
    name: str
    tag: str
    args: tuple[float, ...]
    targets: tuple[Target, ...]


def written(op: Instruction) -> Written:
    """A conditional gate, and a delay in cycles, stay in the tagged form."""
    match = _TAG.fullmatch(op.tag)
    if op.kind == op.name or not match or isinstance(op, ops.Conditional) or (isinstance(op, ops.Delay) and op.in_dt):
        return Written(op.name, op.tag, op.args, op.targets)
    name, args, targets = op.kind, op.args[:1], op.targets
    if op.kind == "T":
        name = _T_NAMES[op.name]
    elif isinstance(op, ops.Turning):
        angles = [turn.angle for turn in op.turns]
        args, targets = tuple(angles[1:] + angles[:1]), tuple(op.turned())
    elif isinstance(op, ops.Probe):
        targets = (op.product,) * op.num_values
    elif isinstance(op, ops.Delay):
        args = (op.duration,)
    elif op.num_records:
        name = f"HERALDED_{op.kind}"
    return Written(name, match[1], args, targets)
