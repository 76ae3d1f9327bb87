"""The Clifford proxy of a circuit: T gates become S gates, and other rotations become Pauli noise."""

import math
import re
from collections.abc import Iterator, Sequence

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import Instruction, Operation, instructions_of, rewritten
from tusq_ftqc._circuit.passes.noise import cases_of, first_non_pauli_noise, twirl_probability, without_noise
from tusq_ftqc._circuit.tags import coherent_noise, instruction
from tusq_ftqc._circuit.targets import IXYZ, LETTER_NAMES, Product


def clifford_proxy(operations: Sequence[Operation]) -> list[Operation]:
    return rewritten(operations, lambda op: () if op.is_readout else _proxy_of(op))


def proxies_with_exact_readout(operations: Sequence[Operation]) -> Iterator[list[Operation]]:
    """Proxies that add no noise after the circuit's last, where rotations only choose the basis of a readout.

    A T gate there is an S gate in the first, and nothing in the second: which is right depends on the readout.
    """
    noisy = [at for at, operation in enumerate(operations) if any(op.is_noisy for op in instructions_of([operation]))]
    end = noisy[-1] + 1 if noisy else len(operations)
    body, readout = clifford_proxy(operations[:end]), operations[end:]
    yield body + without_noise(clifford_proxy(readout))
    yield body + without_noise(clifford_proxy(rewritten(readout, lambda op: [] if _is_t(op) else [op])))


def first_non_clifford(operations: Sequence[Operation]) -> Instruction | None:
    """The first operation that the proxy changes the meaning of."""

    def is_clifford(op: Instruction) -> bool:
        if isinstance(op, ops.Rotation):
            return not op.is_readout and all((2 * angle).is_integer() for _, angle in op.turns)
        return not isinstance(op, ops.Conditional) and not first_non_pauli_noise([op])

    return next((op for op in instructions_of(operations) if not is_clifford(op)), None)


def has_readout(operations: Sequence[Operation]) -> bool:
    return any(op.is_readout for op in instructions_of(operations))


def without_readout(operations: Sequence[Operation]) -> list[Operation]:
    """Without its ideal round too."""
    return rewritten(operations, lambda op: [] if op.is_readout or op.is_in_ideal_round else [op])


def with_ideal_round_alike(postselected: int, operations: Sequence[Operation]) -> int:
    """Adds to that mask each detector of an ideal round that is treated like one in it."""
    if not any(isinstance(op, Instruction) and op.is_in_ideal_round for op in operations):
        return postselected
    detectors = (op for op in ops.unrolled(operations) if op.name == "DETECTOR")
    for index, op in enumerate(detectors):
        if op.is_in_ideal_round and (leader := re.match(r"D([0-9]{1,9}):", op.tag)):
            postselected |= (postselected >> int(leader[1]) & 1) << index
    return postselected


def intended_angle(angle: float, beside_t_gates: bool) -> float:
    """What is left of a rotation if it is taken as an error on a Clifford gate, as the proxy takes it.

    In a circuit with T gates, a rotation by the angle of one is kept too: it is how such circuits turn a readout.
    """
    angle = math.remainder(angle, 2)
    if beside_t_gates and (4 * angle).is_integer():
        return angle
    # On a tie, the smaller.
    return math.copysign(math.ceil(2 * abs(angle) - 0.5), angle) / 2


def with_rotations_as_noise(operations: Sequence[Operation]) -> list[Operation]:
    """Splits each rotation into its intended part and coherent noise. T gates and conditional gates stay whole."""
    has_t_gates = any(map(_is_t, instructions_of(operations)))

    def rewrite(op: Instruction) -> Iterator[Instruction]:
        if not isinstance(op, ops.Rotation) or _is_t(op) or op.is_readout:
            yield op
            return
        for product, angle in op.rotations():
            intended = intended_angle(angle, has_t_gates)
            if intended:
                yield instruction("SPP", [product], op.line, tag=f"R_PAULI(theta={intended!r}*pi)")
            if error := math.remainder(angle, 2) - intended:
                yield coherent_noise(product, error, op.line)

    return rewritten(operations, rewrite)


def _is_t(op: Instruction) -> bool:
    return isinstance(op, ops.Rotation) and op.kind == "T"


def _proxy_of(op: Instruction) -> Iterator[Instruction]:
    if isinstance(op, ops.Conditional):
        for step in op.steps:
            yield from _proxy_of(step)
    elif _is_t(op):
        yield instruction(op.name, op.targets, op.line)
    elif isinstance(op, ops.Turning):
        for product, angle in op.rotations():
            intended = 0.0 if isinstance(op, ops.Channel) else intended_angle(angle, False)
            if intended:
                yield instruction("SPP", [product] * (int(2 * intended) % 4), op.line)
            if probability := twirl_probability(math.remainder(angle, 2) - intended):
                yield _pauli_error(product, probability, bool(op.turns[0].axis), op.line)
    elif isinstance(op, ops.Leak):
        # Only what it does to its own qubit at once.
        name, cases = (op.name, 4) if op.num_records else ("PAULI_CHANNEL_1", 3)
        yield instruction(name, op.targets, op.line, [op.args[0] / 4] * cases)
    elif isinstance(op, ops.Channel) and op.kind != op.name:
        twirl = cases_of(op.kind, op.args)
        yield instruction("PAULI_CHANNEL_1", op.targets, op.line, [twirl.get(letter, 0.0) for letter in IXYZ[1:]])
    else:
        yield op


def _pauli_error(product: Product, probability: float, on_qubit: bool, line: int) -> Instruction:
    if on_qubit:
        return instruction(f"{LETTER_NAMES[product[0].letter]}_ERROR", product.qubits, line, [probability])
    return instruction("E", [Product([factor]) for factor in product], line, [probability])
