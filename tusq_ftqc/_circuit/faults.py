"""Physical faults: where they are in the circuit, and the circuit in which just some of them happen."""

import dataclasses
from collections.abc import Collection, Iterable, Sequence

from tusq_ftqc._circuit.operations import CHAIN_LINKS, Instruction, Measurement, Operation, PauliChannel, unrolled
from tusq_ftqc._circuit.passes.noise import FLIP_RECORD, cases_of, silenced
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
    # Its site times CASES_A_SITE, plus its case.
    _label: int = dataclasses.field(default=-1, repr=False, compare=False)

    def __str__(self) -> str:
        paulis = "*".join(f"{letter}{q}" for letter, q in zip(self.pauli, self.qubits, strict=True) if letter != "I")
        record = "herald" if self.channel.startswith("HERALDED") else "wrong result"
        what = [paulis] * bool(paulis) + [f"{record} on {' '.join(map(str, self.qubits))}"] * self.flips_record
        return f"line {self.line}, tick {self.tick}: {', '.join(what)} from {self.channel}"


class Sites:
    """Each application of a Pauli channel or a noisy measurement, in the order that they run."""

    def __init__(self, operations: Sequence[Operation]) -> None:
        self._operations = operations
        self._sites: list[tuple[Instruction, int]] = []
        tick = 0
        for op in unrolled(operations):
            tick += op.name == "TICK"
            if _has_faults(op):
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
        return Fault(part.line, tick, part.kind, tuple(letters), pauli, mask >= FLIP_RECORD, label)

    def channels(self) -> list[tuple[list[int], list[float]]]:
        """The labels and probabilities of each set of faults that exclude each other."""
        result: list[tuple[list[int], list[float]]] = []
        chain: tuple[list[int], list[float]] = ([], [])
        for site, (part, _) in enumerate(self._sites):
            if part.name not in CHAIN_LINKS:
                cases = {mask: p for mask, p in cases_of(part.kind, part.args).items() if p > 0}
                result.append(([site * CASES_A_SITE + mask for mask in cases], list(cases.values())))
                continue
            if part.name == "E" or not chain[0]:
                result.append(chain := ([], []))
            chain[0].append(site * CASES_A_SITE)
            chain[1].append(max(0.0, 1 - sum(chain[1])) * part.args[0])
        return result

    def labels_of(self, faults: Iterable[Fault]) -> list[int]:
        labels = []
        for fault in faults:
            if not isinstance(fault, Fault):
                raise TypeError("Give the faults of one shot, such as faults[0] from sample_with_faults.")
            if not 0 <= fault._label < CASES_A_SITE * len(self._sites) or self.describe(fault._label) != fault:
                raise ValueError(
                    f"This circuit has no such fault ({fault}). Use the circuit that was sampled, unedited."
                )
            labels.append(fault._label)
        return labels

    def with_only(self, labels: Collection[int]) -> list[Instruction]:
        """The circuit unrolled, with these faults certain and no other.

        They stay noise, not gates, so that detectors and observables are still compared with the faultless run.
        """
        faults = {label // CASES_A_SITE: self.describe(label) for label in labels}
        result: list[Instruction] = []
        site = 0
        for op in unrolled(self._operations):
            parts = op.applications() if _has_faults(op) else []
            if not parts:
                result.append(op)
            elif not any(site <= faulty < site + len(parts) for faulty in faults):
                result += silenced(op)
            else:
                for at, part in enumerate(parts, start=site):
                    result += [_certain(part, faults[at])] if at in faults else silenced(part)
            site += len(parts)
        return result


def _has_faults(op: Instruction) -> bool:
    return op.is_noisy and isinstance(op, PauliChannel | Measurement)


def _certain(part: Instruction, fault: Fault) -> Instruction:
    if isinstance(part, Measurement):
        return part.replaced(tag="fault", args=(1.0,))
    if part.num_records:
        args = [float(letter == fault.pauli) for letter in "IXYZ"]
        return instruction("HERALDED_PAULI_CHANNEL_1", part.targets, part.line, args, "fault")
    factors = [Factor(LETTERS[p], qubit) for p, qubit in zip(fault.pauli, fault.qubits, strict=True) if p != "I"]
    return instruction("E", [Product([factor]) for factor in factors], part.line, [1.0], "fault")
