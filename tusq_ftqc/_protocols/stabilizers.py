"""Follows the Pauli stabilizers of a circuit that has rotations, without their signs and without its noise."""

import collections
import functools
from collections.abc import Iterable, Iterator, Sequence

import stim

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import GATES, Instruction, Operation, unrolled
from tusq_ftqc._circuit.targets import IXYZ, LETTERS, Product, qubits_of
from tusq_ftqc._support.bits import bits_of

# Each qubit's letter.
Pauli = dict[int, int]


def from_stim(pauli: stim.PauliString) -> Pauli:
    return {qubit: IXYZ[pauli[qubit]] for qubit in pauli.pauli_indices()}


def as_stim(pauli: Pauli) -> stim.PauliString:
    result = stim.PauliString(1 + max(pauli, default=0))
    for qubit, letter in pauli.items():
        result[qubit] = IXYZ[letter]
    return result


def as_vector(pauli: Pauli) -> int:
    return sum(letter << 2 * qubit for qubit, letter in pauli.items())


def from_vector(vector: int) -> Pauli:
    return {bit // 2: vector >> bit // 2 * 2 & 3 for bit in bits_of(vector)}


def anticommute(a: Pauli, b: Pauli) -> bool:
    return sum(0 != letter != b.get(qubit, 0) != 0 for qubit, letter in a.items()) % 2 == 1


def pauli_of(part: Instruction) -> Pauli:
    """What one application of a measurement, a reset, an S gate or an SPP measures or turns about."""
    if isinstance(product := part.targets[0], Product):
        return _letters_of(product)
    return dict.fromkeys(qubits_of(part.targets), LETTERS.get(part.name[-1], LETTERS["Z"]))


def _letters_of(product: Product) -> Pauli:
    return {qubit: letter for qubit, letter in product.simplified()[0].items() if letter}


@functools.cache
def _images(name: str) -> list[list[tuple[int, int]]]:
    """For X and then Z on each of a gate's qubits: the X and Z parts of the image, as (qubit, part)."""
    tableau = GATES[name].tableau
    images = [from_stim(image(q)) for q in range(len(tableau)) for image in (tableau.x_output, tableau.z_output)]
    return [[(q, part) for q, letter in image.items() for part in (0, 1) if letter >> part & 1] for image in images]


class Paulis:
    """Many Paulis, stored by qubit. A set of them is a mask."""

    def __init__(self) -> None:
        # For each qubit, those with an X part on it and those with a Z part.
        self.columns: dict[int, list[int]] = collections.defaultdict(lambda: [0, 0])

    def row(self, index: int) -> Pauli:
        letters = ((q, (xs >> index & 1) | (zs >> index & 1) << 1) for q, (xs, zs) in self.columns.items())
        return {qubit: letter for qubit, letter in letters if letter}

    def anticommuting(self, pauli: Pauli) -> int:
        result = 0
        for qubit, letter in pauli.items():
            xs, zs = self.columns[qubit]
            result ^= (zs, xs, xs ^ zs)[letter - 1]
        return result

    def multiply(self, chosen: int, pauli: Pauli) -> None:
        for qubit, letter in pauli.items():
            column = self.columns[qubit]
            column[0] ^= chosen * (letter & 1)
            column[1] ^= chosen * (letter >> 1)

    def quarter_turn(self, axis: Pauli) -> None:
        self.multiply(self.anticommuting(axis), axis)

    def conjugate(self, part: Instruction) -> None:
        """By one application of a Clifford gate."""
        if part.name.startswith("SPP"):
            return self.quarter_turn(pauli_of(part))
        qubits = part.qubits
        after = [[0, 0] for _ in qubits]
        for before, image in zip((rows for q in qubits for rows in self.columns[q]), _images(part.name), strict=True):
            for place, side in image:
                after[place][side] ^= before
        self.columns.update(zip(qubits, after, strict=True))


class Stabilizers(Paulis):
    """Those that no rotation has touched since they were measured. They need not be independent."""

    def __init__(self, qubits: Iterable[int]) -> None:
        super().__init__()
        self.size = 0
        for qubit in qubits:
            self.append({qubit: LETTERS["Z"]})

    def append(self, pauli: Pauli) -> int:
        """Returns its mask."""
        self.multiply(1 << self.size, pauli)
        self.size += 1
        return 1 << self.size - 1

    def drop_against(self, pauli: Pauli) -> Pauli | None:
        """Keeps those that commute with it. If there were others, gives one of them."""
        if not (clashing := self.anticommuting(pauli)):
            return None
        dropped = self.row(clashing.bit_length() - 1)
        self.multiply(clashing, dropped)
        return dropped

    def measure(self, pauli: Pauli) -> Pauli | None:
        """If the outcome is a fair coin: a Pauli that turns the state after one outcome into that after the other."""
        flip = self.drop_against(pauli)
        self.append(pauli)
        return flip

    def do(self, part: Instruction) -> None:
        if isinstance(part, ops.Rotation):
            for product, angle in part.rotations():
                if not (2 * angle).is_integer():
                    self.drop_against(_letters_of(product))
                elif 2 * angle % 2:
                    self.quarter_turn(_letters_of(product))
        elif isinstance(part, ops.Gate) and not part.bits:
            self.conjugate(part)
        elif isinstance(part, ops.Measurement) and part.collapses:
            self.measure(pauli_of(part))


def parts_of(operations: Sequence[Operation]) -> Iterator[Instruction]:
    """Each application of what changes the noiseless state or writes a record, as often as it runs."""
    for op in unrolled(operations):
        if isinstance(op, ops.Conditional):
            yield from parts_of(op.steps)
        elif isinstance(op, ops.Gate | ops.Rotation | ops.Measurement) or op.num_records:
            yield from op.applications()
