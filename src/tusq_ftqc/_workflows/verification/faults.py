"""Physical faults: where they are in the circuit, and the circuit in which just some of them happen."""

import dataclasses
from collections.abc import Collection, Sequence

from tusq_ftqc._circuit.operations import Instruction, Statement, unrolled
from tusq_ftqc._circuit.passes.noise import CHAIN_LINKS, applications, is_channel, is_noisy, silenced
from tusq_ftqc._circuit.targets import multiply, qubits_of
from tusq_ftqc._compile.channels import FLIP_RECORD

_LETTERS = "IXZY"
# The native core labels a fault by its site times this, plus the mask of its case.
_CASES_A_SITE = 32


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

    def __init__(self, statements: Sequence[Statement]) -> None:
        self._statements = statements
        self._sites: list[tuple[Instruction, tuple[str, ...], int]] = []
        tick = 0
        for instruction in unrolled(statements):
            tick += instruction.name == "TICK"
            if is_noisy(instruction):
                self._sites += [(instruction, targets, tick) for targets in applications(instruction)]

    def instruction_of(self, label: int) -> Instruction:
        return self._sites[label // _CASES_A_SITE][0]

    def describe(self, label: int) -> Fault:
        site, mask = divmod(label, _CASES_A_SITE)
        instruction, targets, tick = self._sites[site]
        if instruction.name in CHAIN_LINKS:
            letters = multiply(targets)[0]
        else:
            qubits = qubits_of(dataclasses.replace(instruction, targets=targets))
            letters = {qubit: mask % FLIP_RECORD >> 2 * position & 3 for position, qubit in enumerate(qubits)}
        pauli = "".join(_LETTERS[letter] for letter in letters.values())
        return Fault(instruction.line, tick, instruction.kind, tuple(letters), pauli, mask >= FLIP_RECORD)

    def with_only(self, labels: Collection[int]) -> list[Instruction]:
        """The circuit unrolled, with these faults certain and no other noise.

        They stay noise, not gates, so that detectors and observables are still compared with the faultless run.
        """
        faults = {label // _CASES_A_SITE: self.describe(label) for label in labels}
        result: list[Instruction] = []
        site = 0
        for instruction in unrolled(self._statements):
            groups = applications(instruction) if is_noisy(instruction) else []
            if not any(site <= faulty < site + len(groups) for faulty in faults):
                result += silenced(instruction)
            else:
                for offset, targets in enumerate(groups):
                    part, fault = dataclasses.replace(instruction, targets=targets), faults.get(site + offset)
                    result += [_certain(part, fault)] if fault else silenced(part)
            site += len(groups)
        return result


def _certain(instruction: Instruction, fault: Fault) -> Instruction:
    changed = dataclasses.replace(instruction, tag="fault", args=(1.0,), extension="")
    if is_channel(instruction):
        paulis = tuple(f"{letter}{q}" for letter, q in zip(fault.pauli, fault.qubits, strict=True) if letter != "I")
        return dataclasses.replace(changed, name="E", targets=paulis)
    if instruction.name.startswith("HERALDED"):
        args = tuple(float(letter == fault.pauli) for letter in "IXYZ")
        return dataclasses.replace(changed, name="HERALDED_PAULI_CHANNEL_1", args=args)
    return changed
