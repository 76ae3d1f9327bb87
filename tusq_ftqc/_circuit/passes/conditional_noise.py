"""A conditional gate takes its noise in every shot, and a gate in an IF block only if it runs.

An imported program has one form or the other, depending on all its lines. This gives both the second rule.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.classical_bits import is_imported
from tusq_ftqc._circuit.formulas import FALSE, TRUE, Formula, combined, of_bit
from tusq_ftqc._circuit.operations import NOISELESS, Branch, CircuitError, Conditional, Instruction, Operation
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import Bit
from tusq_ftqc._support.arguments import warn

# Rotations about one axis: each angle, and the bits whose parity inverts it.
_Turn = list[tuple[float, frozenset[Bit]]]


def warn_if_rule_matters(operations: Sequence[Operation], has_noise: Callable[[Instruction], bool]) -> None:
    """The author of a circuit in the dialect has chosen its form."""
    for op in ops.instructions_of(operations) if is_imported(operations) else ():
        if _is_conditional(op) and op.takes_noise and has_noise(op):
            warn(
                f"line {op.line}: This gate takes its noise whether or not its condition holds, and its time too. In a "
                "program with a loop, or with a measurement or a reset under a condition, it would take them only if "
                "it ran. For that rule in every program, give the noise model only_if_run=True."
            )
            return


def with_gates_in_blocks(operations: Sequence[Operation]) -> list[Operation]:
    return _in_blocks(_with_paulis_alike(operations, 0) if is_imported(operations) else operations)


def _is_conditional(op: Operation) -> bool:
    """An identity has no rotations, so only its tag shows that it had a condition."""
    return isinstance(op, Conditional) or (op.name == "I" and op.tag.startswith("IF("))


def _in_blocks(operations: Sequence[Operation]) -> list[Operation]:
    result: list[Operation] = []
    for condition, group in itertools.groupby(operations, _condition_of):
        if condition:
            gates = tuple(group)
            result.append(Branch("", gates, gates[0].line, condition))
        else:
            result += [op.with_bodies(_in_blocks) if isinstance(op, ops.Block) else op for op in group]
    return result


def _condition_of(op: Operation) -> Formula | None:
    """It holds where the rotations about one axis do not cancel."""
    if isinstance(op, ops.Block) or not _is_conditional(op) or not op.takes_noise:
        return None
    if isinstance(op, Conditional) and op.condition:
        return op.condition
    for turn in _turns_of(op) if isinstance(op, Conditional) else ():
        if mean_angle := turn[0][0]:
            return _where_not_cancelled(turn, abs(mean_angle))
    raise CircuitError(
        op.line, "This conditional gate does nothing, so only_if_run cannot tell its condition. Put it in an IF block."
    )


def _turns_of(gate: Conditional) -> Iterator[_Turn]:
    """Each starts with the rotation that no bit inverts."""
    turn: _Turn = []
    inverting = frozenset[Bit]()
    for step in gate.steps:
        inverting ^= frozenset(step.bits)
        if isinstance(step, ops.Rotation):
            if turn and not inverting:
                yield turn
                turn = []
            turn.append((step.turns[0].angle, inverting))
    yield turn


def _where_not_cancelled(turn: _Turn, mean_angle: float) -> Formula:
    bit = min((bit for _, bits in turn for bit in bits), default=None)
    if bit is None:
        return TRUE if abs(sum(angle for angle, _ in turn)) > mean_angle / 2 else FALSE
    if_clear, if_set = (
        _where_not_cancelled(
            [(angle * sign if bit in bits else angle, bits - {bit}) for angle, bits in turn], mean_angle
        )
        for sign in (1, -1)
    )
    return if_clear ^ of_bit(bit) & (if_clear ^ if_set)


def _with_paulis_alike(operations: Sequence[Operation], num_conditions: int) -> list[Operation]:
    """As among conditional gates, a Pauli in blocks is free if its whole condition is one parity, and else not."""
    result: list[Operation] = []
    for gate, group in itertools.groupby(operations, _pauli_of_feedback):
        if gate and num_conditions:
            parts = [TRUE if op.tag else of_bit(op.bits[0]) for op in group if isinstance(op, Instruction)]
            result.append(Branch("", (gate,), gate.line, combined("^", parts)))
            continue
        for op in group:
            if isinstance(op, Branch) and not num_conditions and op.condition.depth == 1:
                op = op.with_bodies(lambda body: map(_free_if_pauli, _with_paulis_alike(body, 1)))
            elif isinstance(op, ops.Block):
                inner = num_conditions + isinstance(op, Branch)
                op = op.with_bodies(functools.partial(_with_paulis_alike, num_conditions=inner))
            result.append(op)
    return result


def _pauli_of_feedback(op: Operation) -> Instruction | None:
    """A Pauli on a parity is feedback from each of its records, after a noiseless Pauli if the parity is negated."""
    if isinstance(op, ops.Gate) and op.name in ("X", "Y", "Z") and op.tag == NOISELESS:
        return instruction(op.name, op.qubits, op.line)
    return instruction(op.name[-1], op.qubits, op.line) if isinstance(op, ops.Gate) and len(op.bits) == 1 else None


def _free_if_pauli(op: Operation) -> Operation:
    return dataclasses.replace(op, tag=NOISELESS) if op.name in ("X", "Y", "Z") else op
