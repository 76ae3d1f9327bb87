"""Physical faults: where they are in the circuit, and the circuit in which just some of them happen."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import CHAIN_LINKS, CircuitError, Instruction, Measurement, Operation, PauliChannel
from tusq_ftqc._circuit.passes.noise import FLIP_RECORD, cases_of, silenced
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import LETTER_NAMES, LETTERS, Factor, Product, product_of
from tusq_ftqc._core import CASES_A_SITE


@dataclasses.dataclass(frozen=True)
class Fault:
    """One case of one noise channel."""

    line: int
    # How many TICK instructions come before it, with REPEAT blocks unrolled.
    tick: int
    channel: str
    qubits: tuple[int, ...]
    # A letter for each qubit. All are I for a wrong measurement result, or a herald alone.
    pauli: str
    flips_record: bool
    # Its site times CASES_A_SITE, plus its case.
    _label: int = dataclasses.field(default=-1, compare=False)
    # For each SELECT block around it, from the outermost: the try that it happens in, counted from 1.
    tries: tuple[int, ...] = ()

    def __repr__(self) -> str:
        names = ["line", "tick", "channel", "qubits", "pauli", "flips_record", *["tries"] * bool(self.tries)]
        return f"Fault({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def __str__(self) -> str:
        paulis = "*".join(f"{letter}{q}" for letter, q in zip(self.pauli, self.qubits, strict=True) if letter != "I")
        record = "herald" if self.channel.startswith("HERALDED") else "wrong result"
        what = [paulis] * bool(paulis) + [f"{record} on {' '.join(map(str, self.qubits))}"] * self.flips_record
        tries = f", try {'.'.join(map(str, self.tries))}" if self.tries else ""
        return f"line {self.line}, tick {self.tick}{tries}: {', '.join(what)} from {self.channel}"


class _Site(NamedTuple):
    op: Instruction
    tick: int
    # The SELECT blocks around it.
    depth: int


def num_sites(op: Instruction) -> int:
    if not (op.is_noisy and isinstance(op, PauliChannel | Measurement)):
        return 0
    return 1 if op.name in CHAIN_LINKS else len(op.targets) // op.arity


class Sites:
    """Each application of a Pauli channel or a noisy measurement, in the order of the text, with REPEAT unrolled.

    A fault's address is its site, its case there, and the tries that it happens in.
    """

    def __init__(self, operations: Sequence[Operation]) -> None:
        self._operations = operations
        self._sites: list[_Site] = []
        # A REPEAT block gives the same instructions again and again.
        tick, applications = 0, dict[int, list[Instruction]]()
        for op, depth in _in_text_order(operations, 0):
            tick += op.name == "TICK"
            if num_sites(op):
                parts = applications.get(id(op)) or applications.setdefault(id(op), op.applications())
                self._sites += [_Site(part, tick, depth) for part in parts]

    def __len__(self) -> int:
        return len(self._sites)

    def instruction_of(self, label: int) -> Instruction:
        return self._sites[label // CASES_A_SITE].op

    def describe(self, label: int, tries: tuple[int, ...] = ()) -> Fault:
        site, mask = divmod(label, CASES_A_SITE)
        part, tick, _ = self._sites[site]
        if part.name in CHAIN_LINKS:
            letters = product_of(part.targets).simplified()[0]
        else:
            letters = {qubit: (mask % FLIP_RECORD >> 2 * position) & 3 for position, qubit in enumerate(part.qubits)}
        pauli = "".join(LETTER_NAMES[letter] for letter in letters.values())
        return Fault(part.line, tick, part.kind, tuple(letters), pauli, mask >= FLIP_RECORD, label, tries)

    def channels(self, first_site: int, end_site: int) -> list[tuple[list[int], list[float]]]:
        """The labels and probabilities of each set of faults that exclude each other."""
        result: list[tuple[list[int], list[float]]] = []
        chain: tuple[list[int], list[float]] = ([], [])
        for site, (part, _, _) in enumerate(self._sites[first_site:end_site], first_site):
            if part.name not in CHAIN_LINKS:
                cases = {mask: p for mask, p in cases_of(part.kind, part.args).items() if p > 0}
                result.append(([site * CASES_A_SITE + mask for mask in cases], list(cases.values())))
                continue
            if part.name == "E" or not chain[0]:
                result.append(chain := ([], []))
            chain[0].append(site * CASES_A_SITE)
            chain[1].append(max(0.0, 1 - sum(chain[1])) * part.args[0])
        return result

    def checked(self, faults: Iterable[Fault]) -> list[Fault]:
        """Raises an error unless each is a fault of this circuit."""
        faults = list(faults)
        for fault in faults:
            if not isinstance(fault, Fault):
                raise TypeError("Give the faults of one shot, such as faults[0] from sample_with_faults.")
            site = fault._label // CASES_A_SITE
            is_placed = 0 <= site < len(self._sites) and len(fault.tries) == self._sites[site].depth
            if not is_placed or self.describe(fault._label, fault.tries) != fault:
                raise ValueError(
                    f"This circuit has no such fault ({fault}). Use the circuit that was sampled, unedited."
                )
        return faults

    def with_only(self, faults: Iterable[Fault]) -> list[Operation]:
        """The circuit unrolled, with these faults certain and no other.

        They stay noise, not gates, so that detectors and observables are still compared with the faultless run.
        """
        fault_at = {fault._label // CASES_A_SITE: fault for fault in self.checked(faults)}
        if in_loop := next((fault for fault in fault_at.values() if fault.tries), None):
            raise CircuitError(
                in_loop.line,
                "This fault happens in one try of a SELECT block, and a circuit's text is the same in every try. Use "
                "the sampler's replay(faults).",
            )
        next_site = 0

        def rewrite(op: Instruction) -> list[Instruction]:
            nonlocal next_site
            sites = range(next_site, next_site := next_site + num_sites(op))
            if not any(site in fault_at for site in sites):
                return silenced(op) if sites else [op]
            result: list[Instruction] = []
            for site, part in zip(sites, op.applications(), strict=True):
                result += [_certain(part, fault_at[site])] if site in fault_at else silenced(part)
            return result

        return ops.rewritten(_with_all_repeats_opened(self._operations), rewrite)


def _in_text_order(operations: Sequence[Operation], depth: int) -> Iterator[tuple[Instruction, int]]:
    for op in operations:
        if isinstance(op, ops.Block):
            inside = list(_in_text_order(op.contents, depth + isinstance(op, ops.Select)))
            yield from inside * (op.count if isinstance(op, ops.Repeat) else 1)
        else:
            yield op, depth


def _with_all_repeats_opened(operations: Sequence[Operation]) -> list[Operation]:
    opened = ops.with_repeats_opened(operations, lambda _: True)
    return [op.with_bodies(_with_all_repeats_opened) if isinstance(op, ops.Block) else op for op in opened]


def _certain(part: Instruction, fault: Fault) -> Instruction:
    if isinstance(part, Measurement):
        return part.replaced(tag="fault", args=(1.0,))
    if part.num_records:
        args = [float(letter == fault.pauli) for letter in "IXYZ"]
        return instruction("HERALDED_PAULI_CHANNEL_1", part.targets, part.line, args, "fault")
    factors = [Factor(LETTERS[p], qubit) for p, qubit in zip(fault.pauli, fault.qubits, strict=True) if p != "I"]
    return instruction("E", [Product([factor]) for factor in factors], part.line, [1.0], "fault")
