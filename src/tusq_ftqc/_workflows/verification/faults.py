"""Physical faults: where they are in the circuit, and the circuit in which just some of them happen."""

import dataclasses
from collections.abc import Collection, Sequence

from tusq_ftqc._circuit.operations import CHAIN_LINKS, Instruction, Measurement, Operation, unrolled
from tusq_ftqc._circuit.passes.noise import FLIP_RECORD, silenced
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import LETTER_NAMES, LETTERS, Factor, Product, product_of
from tusq_ftqc._core import CASES_A_SITE


@dataclasses.dataclass(frozen=True)
class Fault:
    """One case of one noise channel."""

    line: int
    # How many TICK instructions have run before it.
    tick: int
    channel: str
    qubits: tuple[int, ...]
    # A letter for each qubit. All are I for a wrong measurement result, or a herald alone.
    pauli: str
    flips_record: bool

    def __str__(self) -> str:
        paulis = "*".join(f"{letter}{q}" for letter, q in zip(self.pauli, self.qubits, strict=True) if letter != "I")
        record = "herald" if self.channel.startswith("HERALDED") else "wrong result"
        what = [paulis] * bool(paulis) + [f"{record} on {' '.join(map(str, self.qubits))}"] * self.flips_record
        return f"line {self.line}, tick {self.tick}: {', '.join(what)} from {self.channel}"


class Sites:
    """Each application of a noisy instruction, in the order that they run."""

    def __init__(self, operations: Sequence[Operation]) -> None:
        self._operations = operations
        self._sites: list[tuple[Instruction, int]] = []
        tick = 0
        for op in unrolled(operations):
            tick += op.name == "TICK"
            if op.is_noisy:
                self._sites += [(part, tick) for part in op.applications()]

    def instruction_of(self, label: int) -> Instruction:
        return self._sites[label // CASES_A_SITE][0]

    def describe(self, label: int) -> Fault:
        site, mask = divmod(label, CASES_A_SITE)
        part, tick = self._sites[site]
        if part.name in CHAIN_LINKS:
            letters = product_of(part.targets).simplified()[0]
        else:
            letters = {qubit: mask % FLIP_RECORD >> 2 * position & 3 for position, qubit in enumerate(part.qubits)}
        pauli = "".join(LETTER_NAMES[letter] for letter in letters.values())
        return Fault(part.line, tick, part.kind, tuple(letters), pauli, mask >= FLIP_RECORD)

    def with_only(self, labels: Collection[int]) -> list[Instruction]:
        """The circuit unrolled, with these faults certain and no other noise.

        They stay noise, not gates, so that detectors and observables are still compared with the faultless run.
        """
        faults = {label // CASES_A_SITE: self.describe(label) for label in labels}
        result: list[Instruction] = []
        site = 0
        for op in unrolled(self._operations):
            parts = op.applications() if op.is_noisy else []
            if not any(site <= faulty < site + len(parts) for faulty in faults):
                result += silenced(op)
            else:
                for at, part in enumerate(parts, start=site):
                    result += [_certain(part, faults[at])] if at in faults else silenced(part)
            site += len(parts)
        return result


def _certain(part: Instruction, fault: Fault) -> Instruction:
    if isinstance(part, Measurement):
        return part.replaced(tag="fault", args=(1.0,))
    if part.num_records:
        args = [float(letter == fault.pauli) for letter in "IXYZ"]
        return instruction("HERALDED_PAULI_CHANNEL_1", part.targets, part.line, args, "fault")
    factors = [Factor(LETTERS[p], qubit) for p, qubit in zip(fault.pauli, fault.qubits, strict=True) if p != "I"]
    return instruction("E", [Product([factor]) for factor in factors], part.line, [1.0], "fault")
