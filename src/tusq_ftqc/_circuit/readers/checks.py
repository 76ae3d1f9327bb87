"""Finds, with its line, what Stim would refuse only when it runs, and what is too large to run at all."""

from collections.abc import Sequence

from tusq_ftqc._circuit.operations import GATES, CircuitError, Instruction, Repeat, Statement
from tusq_ftqc._circuit.tags import probed_product
from tusq_ftqc._circuit.targets import CONTROLLED_PAULIS, bit_index, is_bit, multiply, qubits_of
from tusq_ftqc._support import limits


def check(statements: Sequence[Statement]) -> None:
    _Checker().check_block(statements)


class _Checker:
    def __init__(self) -> None:
        self.num_records = 0
        self.size = 0
        self.qubits: set[int] = set()

    def check_block(self, statements: Sequence[Statement]) -> None:
        for statement in statements:
            if isinstance(statement, Repeat):
                num_records, size = self.num_records, self.size
                self.check_block(statement.body)
                self.num_records += (statement.count - 1) * (self.num_records - num_records)
                self.size = size + statement.count * max(1, self.size - size)
            else:
                try:
                    self._check_instruction(statement)
                except ValueError as error:
                    raise CircuitError(statement.line, str(error)) from None
            if self.size > limits.MAX_TARGETS:
                raise CircuitError(
                    statement.line,
                    f"With REPEAT blocks unrolled the circuit has {self.size:,} targets by here, and the limit is "
                    f"{limits.MAX_TARGETS:,}. Lower the REPEAT count or shorten the circuit.",
                )

    def _check_instruction(self, instruction: Instruction) -> None:
        name, targets = instruction.name, instruction.targets
        gate = GATES[name]
        qubits = qubits_of(instruction)
        _check_index("qubit", max(qubits, default=0))
        if name != "QUBIT_COORDS":
            self.qubits.update(qubits)
        if len(self.qubits) > limits.MAX_USED_QUBITS:
            raise ValueError(f"The circuit uses more than {limits.MAX_USED_QUBITS:,} qubits, which is the limit.")
        if name == "OBSERVABLE_INCLUDE":
            _check_index("observable", instruction.args[0])
        if gate.takes_measurement_record_targets and len(qubits) < len(targets):
            self._check_bits(instruction)
        products = targets if name in ("MPP", "SPP", "SPP_DAG") else ()
        if instruction.extension == "EXP_VAL":
            products = (probed_product(instruction.tag),)
            if set(multiply(products)[0]) != set(qubits):
                raise ValueError(f"The targets of I[{instruction.tag}] must be the qubits of its product.")
        for product in products:
            if multiply([product])[1] % 2:
                raise ValueError(f"The product {product} is anti-Hermitian. For X0*Z0, write Y0.")
        if gate.produces_measurements:
            self.num_records += len(targets) // (2 if gate.is_two_qubit_gate else 1)
        self.size += max(1, len(targets), len(qubits))

    def _check_bits(self, instruction: Instruction) -> None:
        name, targets = instruction.name, instruction.targets
        for position, target in enumerate(targets):
            if not is_bit(target):
                continue
            if name in CONTROLLED_PAULIS and position % 2 not in CONTROLLED_PAULIS[name]:
                raise ValueError(f"{name} cannot act on {target}: a bit can only be its control. Swap the pair.")
            if target.startswith("sweep"):
                _check_index("sweep bit", bit_index(target))
            elif not 1 <= bit_index(target) <= self.num_records:
                raise ValueError(
                    f"{target} names no measurement: there are {self.num_records} so far, and the latest is rec[-1]."
                )


def _check_index(kind: str, index: float) -> None:
    if index > limits.MAX_INDEX:
        raise ValueError(f"The {kind} index {index:.0f} is above the limit of {limits.MAX_INDEX:,}. Renumber from 0.")
