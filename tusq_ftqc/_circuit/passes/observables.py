"""Observables with Pauli targets whose values only the amplitudes can give. Their targets have to be measured."""

import itertools
from collections.abc import Collection, Sequence

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import CircuitError, Instruction, Operation, instructions_of, rewritten
from tusq_ftqc._circuit.targets import Product, product_of


def with_observations(
    operations: Sequence[Operation], observables: Collection[int]
) -> tuple[list[Operation], CircuitError | None]:
    """Measures these observables' Pauli targets: after all else if that is the same, and else where they stand.

    Returns:
        The circuit and, in the second case, the error to raise if it is then not certain without noise. If it is
        certain, the measurements have disturbed nothing that a noiseless shot reports.
    """
    products: dict[int, Product] = {}
    lines: dict[int, int] = {}
    for op in instructions_of(operations):
        if (index := _index_of(op, observables)) is not None:
            products[index], lines[index] = product_of([products.get(index, Product()), *op.targets]), op.line
    if obstacle := _why_not_at_end(operations, observables) or _anticommuting_pair(products):
        index, reason = obstacle
        return _measured_in_place(operations, observables), CircuitError(
            lines[index],
            f"The Pauli targets of observable {index} have no value unless they are measured, and {reason}. Measured "
            "where they stand, they leave the circuit uncertain without noise. Measure them with MPP, and include "
            "that record instead.",
        )
    rest = rewritten(operations, lambda op: [op if _index_of(op, observables) is None else _records_only(op)])
    return rest + [_observation(index, product, lines[index]) for index, product in products.items()], None


def _index_of(op: Instruction, observables: Collection[int]) -> int | None:
    """The observable, if this gives Pauli targets to one of these."""
    is_chosen = op.name == "OBSERVABLE_INCLUDE" and op.args[0] in observables and op.qubits
    return int(op.args[0]) if is_chosen else None


def _records_only(op: Instruction) -> Instruction:
    return op.replaced(targets=tuple(op.bits))


def _observation(index: int, product: Product, line: int) -> Instruction:
    return ops.Observation("OBSERVABLE_INCLUDE", "", (float(index),), (product,), line, "OBSERVATION")


def _why_not_at_end(operations: Sequence[Operation], observables: Collection[int]) -> tuple[int, str] | None:
    observable_on_qubit: dict[int, int] = {}
    for operation in operations:
        for op in instructions_of([operation]):
            if not isinstance(op, ops.Annotation | ops.Delay):
                for qubit in observable_on_qubit.keys() & op.qubits:
                    return observable_on_qubit[qubit], f"line {op.line} acts on qubit {qubit} afterwards"
            elif (index := _index_of(op, observables)) is not None:
                if isinstance(operation, ops.Block):
                    return index, f"they stand in the {operation.name} block of line {operation.line}"
                observable_on_qubit.update(dict.fromkeys(op.qubits, index))
    return None


def _anticommuting_pair(products: dict[int, Product]) -> tuple[int, str] | None:
    for (first, a), (second, b) in itertools.combinations(products.items(), 2):
        if Product(a + b).simplified() != Product(b + a).simplified():
            return second, f"they anticommute with those of observable {first}"
    return None


def _measured_in_place(operations: Sequence[Operation], observables: Collection[int]) -> list[Operation]:
    """Targets that only annotations separate are measured as one product."""
    result: list[Operation] = []
    # For each observable, where in the result its latest observation is, while more targets can still join it.
    joinable: dict[int, tuple[int, Product]] = {}
    for op in operations:
        if not isinstance(op, ops.Annotation):
            joinable = {}
        if isinstance(op, ops.Block):
            result.append(op.with_bodies(lambda body: _measured_in_place(body, observables)))
        elif (index := _index_of(op, observables)) is None:
            result.append(op)
        else:
            at, earlier = joinable.get(index, (len(result), Product()))
            joinable[index] = at, product_of([earlier, *op.targets])
            result[at : at + 1] = [_observation(index, joinable[index][1], op.line)]
            result.append(_records_only(op))
    return result
