"""Chains of ELSE IF. Each arm stands in the ELSE of the one before, so a long chain would be nested too deep."""

import dataclasses
from collections.abc import Sequence

from tusq_ftqc._circuit.formulas import FALSE, Formula, combined, of_bit
from tusq_ftqc._circuit.operations import Block, Branch, CircuitError, Operation, total
from tusq_ftqc._circuit.targets import Bit
from tusq_ftqc._support import limits

TOO_DEEP = f"Blocks are nested more than {limits.MAX_NESTING} deep, which is the limit."
_LONGEST_UNSPLIT_CHAIN = 4


def chained(arms: Sequence[Branch], otherwise: tuple[Operation, ...]) -> Branch:
    """IF, ELSE IF and so on, and then an ELSE that holds `otherwise`."""
    result = dataclasses.replace(arms[-1], otherwise=otherwise)
    for arm in reversed(arms[:-1]):
        result = dataclasses.replace(arm, otherwise=(result,))
    return result


def within_nesting_limit(operations: Sequence[Operation]) -> tuple[Operation, ...]:
    """The same program. If it is nested too deep, its long chains become trees that halve the arms at each level.

    Raises:
        CircuitError: It is still nested too deep.
    """
    if _first_too_deep(operations):
        operations = _with_chains_split(operations, 0)
        if block := _first_too_deep(operations):
            raise CircuitError(block.line, TOO_DEEP)
    return tuple(operations)


def _first_too_deep(operations: Sequence[Operation], depth: int = 0) -> Block | None:
    for op in operations:
        if isinstance(op, Block):
            otherwise = op.otherwise if isinstance(op, Branch) else ()
            if depth + 1 + bool(otherwise) > limits.MAX_NESTING:
                return op
            # In the tagged form an ELSE is a block inside its IF.
            if inner := _first_too_deep(op.body, depth + 1) or _first_too_deep(otherwise, depth + 2):
                return inner
    return None


def _with_chains_split(operations: Sequence[Operation], depth: int) -> tuple[Operation, ...]:
    result: list[Operation] = []
    for op in operations:
        if not isinstance(op, Block):
            result.append(op)
        elif depth >= limits.MAX_NESTING:
            raise CircuitError(op.line, TOO_DEEP)
        elif isinstance(op, Branch):
            arms = [op]
            while len(rest := arms[-1].otherwise) == 1 and isinstance(rest[0], Branch):
                arms.append(rest[0])
            arms = [dataclasses.replace(arm, body=_with_chains_split(arm.body, depth + 1)) for arm in arms]
            result.append(_as_tree(arms, _with_chains_split(rest, depth + 1)))
        else:
            result.append(dataclasses.replace(op, body=_with_chains_split(op.body, depth + 1)))
    return tuple(result)


def _as_tree(arms: Sequence[Branch], otherwise: tuple[Operation, ...]) -> Branch:
    if len(arms) <= _LONGEST_UNSPLIT_CHAIN:
        return chained(arms, otherwise)
    first_half, second_half = arms[: len(arms) // 2], arms[len(arms) // 2 :]
    conditions, skipped_records = [], 0
    for arm in first_half:
        conditions.append(_moved_before(arm.condition, skipped_records))
        skipped_records += total(arm.body, lambda op: op.num_records)
    taken, not_taken = _as_tree(first_half, ()), _as_tree(second_half, otherwise)
    return Branch("", (taken,), arms[0].line, combined("|", conditions), (not_taken,))


def _moved_before(condition: Formula, skipped_records: int) -> Formula:
    """The condition as it is written before the records of arms that have not run, which read 0."""

    def value_of(bit: Bit) -> Formula:
        if bit.is_sweep or not bit.number:
            return of_bit(bit)
        return of_bit(Bit(bit.number - skipped_records)) if bit.number > skipped_records else FALSE

    return condition.substituted(value_of)
