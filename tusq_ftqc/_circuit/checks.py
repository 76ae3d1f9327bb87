"""Measures a circuit, and finds, with its line, what Stim would refuse only when it runs and what is too large."""

import dataclasses
from collections.abc import Sequence

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.blocks import read_guard
from tusq_ftqc._circuit.operations import CircuitError, Instruction, Operation, Repeat, instructions_of
from tusq_ftqc._circuit.targets import CONTROLLED_PAULIS, Bit, Product
from tusq_ftqc._support import limits

_TARGETS_A_BLOCK = 50
_PLAIN = ops.PauliChannel, ops.Gate, ops.Rotation
_CONTROL_FLOW = ops.Block, ops.Require
_WITH_PRODUCT = ops.Probe, ops.CoherentNoise


@dataclasses.dataclass
class Sizes:
    """With REPEAT blocks unrolled."""

    measurements: int = 0
    detectors: int = 0
    probes: int = 0
    targets: int = 0
    rotations: int = 0
    loops: int = 0
    is_adaptive: bool = False
    # One more than the largest index.
    observables: int = 0
    sweep_bits: int = 0
    used_qubits: set[int] = dataclasses.field(default_factory=set)


def checked_sizes(operations: Sequence[Operation]) -> Sizes:
    """Raises CircuitError if the circuit cannot be run."""
    sizes = Sizes()
    _add_block(operations, sizes, False)
    return sizes


def check_fragment(operations: Sequence[Operation]) -> None:
    """For a part of a circuit, which may name earlier records, and which need not be small enough to run."""
    _add_block(list(instructions_of(operations)), Sizes(measurements=1 << 62), True)


def sweep_bits_in_conditions(operations: Sequence[Operation]) -> int:
    """One more than the largest index. Stim cannot see those."""
    most = 0
    for op in operations:
        if isinstance(op, ops.Branch | ops.Require):
            most = max([most, *(bit.number + 1 for bit in op.condition.bits() if bit.is_sweep)])
        if isinstance(op, ops.Block):
            most = max(most, sweep_bits_in_conditions(op.contents))
    return most


def _add_block(operations: Sequence[Operation], sizes: Sizes, in_loop: bool) -> None:
    for op in operations:
        if isinstance(op, _PLAIN) and not op.num_records and sizes.used_qubits.issuperset(op.targets):
            # Most instructions need no further check.
            sizes.targets += len(op.targets) or 1
            sizes.rotations += op.num_rotations
        elif op.name == "TICK":
            sizes.targets += 1
        elif isinstance(op, Repeat):
            before = dataclasses.replace(sizes)
            _add_block(op.body, sizes, in_loop)
            sizes.rotations += (op.count - 1) * (sizes.rotations - before.rotations)
            sizes.loops += (op.count - 1) * (sizes.loops - before.loops)
            sizes.measurements += (op.count - 1) * (sizes.measurements - before.measurements)
            sizes.detectors += (op.count - 1) * (sizes.detectors - before.detectors)
            sizes.probes += (op.count - 1) * (sizes.probes - before.probes)
            sizes.targets = before.targets + op.count * max(1, sizes.targets - before.targets)
        else:
            try:
                if isinstance(op, _CONTROL_FLOW):
                    _add_control_flow(op, sizes, in_loop)
                else:
                    _add_instruction(op, sizes)
                    sizes.rotations += op.num_rotations
            except ValueError as error:
                raise CircuitError(op.line, str(error)) from None
            if isinstance(op, ops.Block):
                _add_block(op.contents, sizes, in_loop or isinstance(op, ops.Select))
        if sizes.targets > limits.MAX_TARGETS:
            raise CircuitError(
                op.line,
                f"With REPEAT blocks unrolled the circuit has {sizes.targets:,} targets by here, and the limit is "
                f"{limits.MAX_TARGETS:,}. Lower the REPEAT count or shorten the circuit.",
            )


def _add_control_flow(op: Operation, sizes: Sizes, in_loop: bool) -> None:
    """Without what a block holds."""
    if isinstance(op, ops.Require) and not in_loop:
        raise ValueError("A REQUIRE must stand in a SELECT block, which it starts again. Add one, or use a DETECTOR.")
    if isinstance(op, ops.Branch | ops.Require):
        for bit in op.condition.bits():
            _check_bit(bit, sizes)
    sizes.loops += isinstance(op, ops.Select)
    sizes.is_adaptive = True
    # Each block is a place where shots part or meet, which costs far more than a gate.
    sizes.targets += _TARGETS_A_BLOCK


def _add_instruction(op: Instruction, sizes: Sizes) -> None:
    name, qubits = op.name, op.qubits
    if qubits:
        _check_index("qubit", max(qubits))
        if name != "QUBIT_COORDS":
            sizes.used_qubits.update(qubits)
        if len(sizes.used_qubits) > limits.MAX_USED_QUBITS:
            raise ValueError(f"The circuit uses more than {limits.MAX_USED_QUBITS:,} qubits, which is the limit.")
    if len(qubits) < len(op.targets) or name == "OBSERVABLE_INCLUDE":
        _check_bits(op, sizes)
    if name in ("MPP", "SPP", "SPP_DAG"):
        if found := read_guard(op):
            raise ValueError(
                f"This marks the start of a block ({found[0]}), but stands outside it. Keep the block whole."
            )
        for product in op.targets:
            assert isinstance(product, Product)
            _check_hermitian(product)
    elif name == "DETECTOR":
        sizes.detectors += 1
    elif name == "OBSERVABLE_INCLUDE":
        _check_index("observable", op.args[0])
        sizes.observables = max(sizes.observables, int(op.args[0]) + 1)
    elif isinstance(op, ops.Conditional):
        for step in op.steps:
            _add_instruction(step, sizes)
    elif isinstance(op, _WITH_PRODUCT) and op.product:
        if set(op.product.qubits) != set(qubits) or (op.name == "I_ERROR" and len(qubits) % op.arity):
            raise ValueError(f"The targets of {name}[{op.tag}] must be the qubits of its product.")
        _check_hermitian(op.product)
        sizes.probes += op.num_values if isinstance(op, ops.Probe) else 0
    sizes.measurements += op.num_records
    sizes.targets += max(1, len(op.targets), len(qubits))


def _check_hermitian(product: Product) -> None:
    if product.simplified()[1] % 2:
        raise ValueError(f"The product {product} is anti-Hermitian. For X0*Z0, write Y0.")


def _check_bits(op: Instruction, sizes: Sizes) -> None:
    for position, target in enumerate(op.targets):
        if not isinstance(target, Bit):
            continue
        if op.name in CONTROLLED_PAULIS and position % 2 not in CONTROLLED_PAULIS[op.name]:
            raise ValueError(f"{op.name} cannot act on {target}: a bit can only be its control. Swap the pair.")
        _check_bit(target, sizes)


def _check_bit(bit: Bit, sizes: Sizes) -> None:
    if bit.is_sweep:
        _check_index("sweep bit", bit.number)
        sizes.sweep_bits = max(sizes.sweep_bits, bit.number + 1)
    elif not 1 <= bit.number <= sizes.measurements:
        so_far = f"there are {sizes.measurements} so far, and " * bool(bit.number)
        raise ValueError(f"{bit} names no measurement: {so_far}the latest is rec[-1].")


def _check_index(kind: str, index: float) -> None:
    if index > limits.MAX_INDEX:
        raise ValueError(f"The {kind} index {index:.0f} is above the limit of {limits.MAX_INDEX:,}. Renumber from 0.")
