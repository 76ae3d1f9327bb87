"""Measures, without noise, the stabilizers of the output's code that its readout leaves unread.

Each is copied to a spare qubit before the readout, and that is measured last. So no record or detector is renumbered.
"""

import dataclasses
import functools
import itertools
import re
from collections.abc import Iterator, Sequence

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.checks import checked_sizes
from tusq_ftqc._circuit.operations import GATES, IDEAL_ROUND, Instruction, Operation, rewritten, unrolled
from tusq_ftqc._circuit.passes.proxy import clifford_proxy
from tusq_ftqc._circuit.printing import to_stim
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import CONTROLLED_PAULIS, LETTER_NAMES, LETTERS, Bit
from tusq_ftqc._protocols.output import Logical, lookbacks, random_outputs, regions_before
from tusq_ftqc._protocols.parities import Parities
from tusq_ftqc._protocols.stabilizers import (
    Pauli,
    StabilizerTracker,
    X,
    Y,
    Z,
    applications_of,
    as_vector,
    from_vector,
    on_qubit,
    pauli_of,
)
from tusq_ftqc._support.bits import bits_of, lowest_bits
from tusq_ftqc._support.spans import Span


def with_ideal_round(
    protocol: Sequence[Operation], readout: Sequence[Instruction], observables: int, heralds: int
) -> tuple[list[Instruction], int]:
    """The readout with that round, and the number of stabilizers that it adds."""
    num_records, parities = ops.total(protocol, lambda op: op.num_records), Parities([*protocol, *readout])
    regions = regions_before(readout, num_records)
    read = [
        Logical(regions.get(f"L{index}", {}), parities.observables[index] & lowest_bits(num_records))
        for index in bits_of(observables)
    ]
    measured = {qubit for op in readout if op.acts or op.name == "OBSERVABLE_INCLUDE" for qubit in op.qubits}
    known = Span(map(as_vector, regions.values()))
    unread = [each for each in _stabilizers_of_code(protocol, read, measured) if known.add(as_vector(each.pauli))]
    if not unread:
        return list(readout), 0
    # The regions number the readout's detectors from 0.
    first_own = len(parities.detectors) - sum(op.name == "DETECTOR" for op in readout)
    own = {first_own + int(name[1:]): pauli for name, pauli in regions.items() if name[0] == "D"}
    adder = _Adder(protocol, readout, parities, own)
    stabilizers = adder.at_risk(adder.certain(unread, read, heralds))
    return adder.added(stabilizers), len(stabilizers)


class _RecordedStabilizers(StabilizerTracker):
    """Each has the records whose parity is its sign. A reset's outcome counts as a record after all the real ones."""

    def __init__(self, qubits: set[int], num_records: int) -> None:
        super().__init__(qubits)
        self.records, self._written, self._hidden = [0] * self.size, 0, itertools.count(num_records)

    def drop_against(self, pauli: Pauli) -> Pauli | None:
        clashing = self.anticommuting(pauli)
        self._add_records(clashing, self.records[clashing.bit_length() - 1] if clashing else 0)
        return super().drop_against(pauli)

    def _add_records(self, chosen: int, records: int) -> None:
        for index in bits_of(chosen):
            self.records[index] ^= records

    def do(self, op: Instruction) -> None:
        if isinstance(op, ops.Measurement) and op.collapses:
            pauli, record = pauli_of(op), 1 << (self._written if op.num_records else next(self._hidden))
            self.drop_against(pauli)
            # What is left of a check's stabilizer without its measured qubit is a stabilizer of the code.
            if len(pauli) == 1:
                holders = self.anticommuting(dict.fromkeys(pauli, X)) | self.anticommuting(dict.fromkeys(pauli, Z))
                self.multiply(holders, pauli)
                self._add_records(holders, record)
            self.append(pauli)
            self.records.append(0 if GATES[op.name].is_reset else record)
        elif op.bits and op.qubits:
            for side, bit in enumerate(op.targets):
                if isinstance(bit, Bit) and not bit.is_sweep:
                    flipped = self.anticommuting({op.qubits[0]: LETTERS[CONTROLLED_PAULIS[op.name][side]]})
                    self._add_records(flipped, 1 << (self._written - bit.number))
        else:
            super().do(op)
        self._written += op.num_records

    def latest_first(self) -> Iterator[Logical]:
        """Those that no reset's outcome has a part in."""
        vectors, resets = [0] * self.size, Span()
        for qubit, column in self.columns.items():
            for letter, holders in zip((X, Z), column, strict=True):
                for index in bits_of(holders):
                    vectors[index] ^= on_qubit(letter, qubit)
        # One that has no qubit left tells the outcome of a reset.
        for index in sorted(reversed(range(self.size)), key=lambda index: bool(vectors[index])):
            outcomes, records = divmod(self.records[index], 1 << self._written)
            both = vectors[index] << self._written | records
            if not resets.add(outcomes, both):
                vector, records = divmod(both ^ (resets.companion_of(outcomes) or 0), 1 << self._written)
                if vector:
                    yield Logical(from_vector(vector), records)


def _stabilizers_of_code(protocol: Sequence[Operation], read: list[Logical], measured: set[int]) -> list[Logical]:
    """The proxy's generators on the qubits that are tied to the output. The latest are those that a decoder knows."""
    sizes = checked_sizes(protocol)
    tracker = _RecordedStabilizers(sizes.used_qubits | measured, sizes.measurements)
    for op in applications_of(clifford_proxy(protocol)):
        tracker.do(op)
    for each in read:
        tracker.drop_against(each.pauli)
    span = Span()
    generators = [each for each in tracker.latest_first() if span.add(as_vector(each.pauli), each.frame)]
    # A helper qubit that was set free and left unmeasured is no part of the code.
    for qubit, letter in itertools.product(sizes.used_qubits - measured, (X, Y, Z)):
        if (records := span.companion_of(on_qubit(letter, qubit))) is not None:
            generators = [
                each * Logical({qubit: letter}, records) if qubit in each.pauli else each for each in generators
            ]
    code, size = {qubit for each in read for qubit in each.pauli}, 0
    while size < len(code):
        size = len(code)
        for each in generators:
            code.update(() if code.isdisjoint(each.pauli) else each.pauli)
    return [each for each in generators if not code.isdisjoint(each.pauli)]


@dataclasses.dataclass(frozen=True)
class _Adder:
    protocol: Sequence[Operation]
    readout: Sequence[Instruction]
    parities: Parities
    # What each of the readout's detectors measures.
    own_checks: dict[int, Pauli]

    def certain(self, candidates: list[Logical], read: list[Logical], heralds: int) -> list[Logical]:
        """The proxy's state is also stabilized by the logical operators that are read, so a factor may have to go."""
        found: list[Logical] = []
        for factors in (each for size in range(len(read) + 1) for each in itertools.combinations(read, size)):
            tried = [functools.reduce(Logical.__mul__, factors, each) for each in candidates]
            random = random_outputs([*self.protocol, *self.added(tried)], heralds)[0] >> len(self.parities.detectors)
            found += [each for index, each in enumerate(tried) if not random >> index & 1]
            if not (candidates := [candidates[index] for index in bits_of(random)]):
                break
        return found

    def at_risk(self, stabilizers: list[Logical]) -> list[Logical]:
        """Those that some fault flips. A file may have measured the others without noise, just before its readout."""

        def without_own_parities(op: Instruction) -> list[Instruction]:
            is_own = op.name in ("DETECTOR", "OBSERVABLE_INCLUDE") and not op.is_in_ideal_round
            return [] if is_own else [op]

        proxy = rewritten(clifford_proxy([*self.protocol, *self.added(stabilizers)]), without_own_parities)
        model = to_stim(proxy).detector_error_model(approximate_disjoint_errors=True, flatten_loops=True)
        errors = (line.rpartition(")")[2] for line in str(model).splitlines() if line.startswith("error"))
        flipped = {int(index) for line in errors for index in re.findall(r"D(\d+)", line)}
        return [each for index, each in enumerate(stabilizers) if index in flipped]

    def added(self, stabilizers: list[Logical]) -> list[Instruction]:
        if not stabilizers:
            return list(self.readout)
        whole, line = [*self.protocol, *self.readout], self.readout[0].line
        first = 1 + max(qubit for op in ops.instructions_of(whole) for qubit in op.qubits)
        spares, places = range(first, first + len(stabilizers)), _places_from_the_end(whole)
        copies = [instruction("RX", spares, line, tag=IDEAL_ROUND)]
        checks = [instruction("MX", spares, line, tag=IDEAL_ROUND)]
        num_records = self.parities.num_records + len(spares)
        for index, (spare, each) in enumerate(zip(spares, stabilizers, strict=True)):
            copies += [
                instruction(f"C{LETTER_NAMES[letter]}", [spare, qubit], line, tag=IDEAL_ROUND)
                for qubit, letter in each.pauli.items()
            ]
            targets = list(lookbacks(each.frame | 1 << (self.parities.num_records + index), num_records))
            leader = self._leader_of(each)
            place, tag = ((), IDEAL_ROUND) if leader is None else (places[leader], f"D{leader}:{IDEAL_ROUND}")
            checks.append(instruction("DETECTOR", targets, line, place, tag))
        return [*copies, *self.readout, *checks]

    def _leader_of(self, stabilizer: Logical) -> int | None:
        """The file's detector that is most like its own: of its last measurement, or else on the most of its qubits."""
        latest = 1 << stabilizer.frame.bit_length() >> 1
        detectors = self.parities.detectors
        sharing = [index for index, records in enumerate(detectors) if latest <= records < 2 * latest]
        if sharing:
            return sharing[-1]
        overlaps = {index: len(pauli.keys() & stabilizer.pauli.keys()) for index, pauli in self.own_checks.items()}
        return max(overlaps, key=overlaps.__getitem__, default=len(detectors) - 1 if detectors else None)


def _places_from_the_end(operations: Sequence[Operation]) -> list[list[float]]:
    """For each detector, the coordinates that a detector after all shifts needs to be in the same place."""
    shifts: list[float] = []
    places = []
    for op in unrolled(operations):
        if op.name == "SHIFT_COORDS":
            shifts = [sum(pair) for pair in itertools.zip_longest(shifts, op.args, fillvalue=0.0)]
        elif op.name == "DETECTOR":
            places.append([at + shift for at, shift in zip(op.args, [*shifts, *[0.0] * len(op.args)], strict=False)])
    return [[at - shift for at, shift in zip(place, [*shifts, *[0.0] * len(place)], strict=False)] for place in places]
