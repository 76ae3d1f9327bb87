"""Follows the Pauli stabilizers of a circuit that has rotations, without their signs and without its noise."""

import collections
import functools
from collections.abc import Iterable, Iterator, Sequence

import stim

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import GATES, Instruction, Operation, unrolled
from tusq_ftqc._circuit.targets import IXYZ, LETTERS, Product, qubits_of
from tusq_ftqc._support.bits import bits_of

# A letter is a mask of its X part and its Z part.
X, Y, Z = LETTERS["X"], LETTERS["Y"], LETTERS["Z"]
# Each qubit's letter. As a vector it is one integer, with two bits for each qubit.
Pauli = dict[int, int]


def on_qubit(letter: int, qubit: int) -> int:
    """The vector of one letter."""
    return letter << (2 * qubit)


def letter_at(vector: int, qubit: int) -> int:
    return (vector >> (2 * qubit)) & Y


def from_stim(pauli: stim.PauliString) -> Pauli:
    return {qubit: IXYZ[pauli[qubit]] for qubit in pauli.pauli_indices()}


def as_stim(pauli: Pauli) -> stim.PauliString:
    result = stim.PauliString(1 + max(pauli, default=0))
    for qubit, letter in pauli.items():
        result[qubit] = IXYZ[letter]
    return result


def as_vector(pauli: Pauli) -> int:
    return sum(on_qubit(letter, qubit) for qubit, letter in pauli.items())


def from_vector(vector: int) -> Pauli:
    return {bit // 2: letter_at(vector, bit // 2) for bit in bits_of(vector)}


def anticommute(a: Pauli, b: Pauli) -> bool:
    clashes = sum(letter != 0 and b.get(qubit, 0) not in (0, letter) for qubit, letter in a.items())
    return clashes % 2 == 1


def pauli_of(op: Instruction) -> Pauli:
    """What one application of a measurement, a reset, an S gate or an SPP measures or turns about."""
    if isinstance(product := op.targets[0], Product):
        return _letters_of(product)
    return dict.fromkeys(qubits_of(op.targets), LETTERS.get(op.name[-1], Z))


def _letters_of(product: Product) -> Pauli:
    return {qubit: letter for qubit, letter in product.simplified()[0].items() if letter}


@functools.cache
def _images(name: str) -> list[list[tuple[int, int]]]:
    """For X and then Z on each of a gate's qubits: the X and Z parts of the image, as (qubit, 0 for X or 1 for Z)."""
    tableau = GATES[name].tableau
    images = [from_stim(image(q)) for q in range(len(tableau)) for image in (tableau.x_output, tableau.z_output)]
    return [[(qubit, side) for qubit, letter in image.items() for side in bits_of(letter)] for image in images]


class Paulis:
    """Many Paulis, stored by qubit. A set of them is a mask."""

    def __init__(self) -> None:
        # For each qubit, those with an X part on it and those with a Z part.
        self.columns: dict[int, list[int]] = collections.defaultdict(lambda: [0, 0])

    def pauli_at(self, index: int) -> Pauli:
        letters = ((q, X * ((xs >> index) & 1) + Z * ((zs >> index) & 1)) for q, (xs, zs) in self.columns.items())
        return {qubit: letter for qubit, letter in letters if letter}

    def anticommuting(self, pauli: Pauli) -> int:
        result = 0
        for qubit, letter in pauli.items():
            xs, zs = self.columns[qubit]
            if letter & X:
                result ^= zs
            if letter & Z:
                result ^= xs
        return result

    def multiply(self, chosen: int, pauli: Pauli) -> None:
        for qubit, letter in pauli.items():
            column = self.columns[qubit]
            if letter & X:
                column[0] ^= chosen
            if letter & Z:
                column[1] ^= chosen

    def quarter_turn(self, axis: Pauli) -> None:
        self.multiply(self.anticommuting(axis), axis)

    def conjugate(self, op: Instruction) -> None:
        """By one application of a Clifford gate."""
        if op.name.startswith("SPP"):
            return self.quarter_turn(pauli_of(op))
        qubits = op.qubits
        after = [[0, 0] for _ in qubits]
        before = [mask for qubit in qubits for mask in self.columns[qubit]]
        for mask, image in zip(before, _images(op.name), strict=True):
            for place, side in image:
                after[place][side] ^= mask
        self.columns.update(zip(qubits, after, strict=True))


class StabilizerTracker(Paulis):
    """Those that no rotation has touched since they were measured. They need not be independent."""

    def __init__(self, qubits: Iterable[int]) -> None:
        super().__init__()
        self.size = 0
        for qubit in qubits:
            self.append({qubit: Z})

    def append(self, pauli: Pauli) -> int:
        """Adds a stabilizer, and returns its mask."""
        mask = 1 << self.size
        self.multiply(mask, pauli)
        self.size += 1
        return mask

    def drop_against(self, pauli: Pauli) -> Pauli | None:
        """Keeps those that commute with it. If there were others, gives one of them."""
        if not (clashing := self.anticommuting(pauli)):
            return None
        dropped = self.pauli_at(clashing.bit_length() - 1)
        self.multiply(clashing, dropped)
        return dropped

    def measure(self, pauli: Pauli) -> Pauli | None:
        """If the outcome is a fair coin: a Pauli that turns the state after one outcome into that after the other."""
        flip = self.drop_against(pauli)
        self.append(pauli)
        return flip

    def do(self, op: Instruction) -> None:
        if isinstance(op, ops.Rotation):
            for product, angle in op.rotations():
                if not (2 * angle).is_integer():
                    self.drop_against(_letters_of(product))
                elif 2 * angle % 2:
                    self.quarter_turn(_letters_of(product))
        elif isinstance(op, ops.Gate) and not op.bits:
            self.conjugate(op)
        elif isinstance(op, ops.Measurement) and op.collapses:
            self.measure(pauli_of(op))


def applications_of(operations: Sequence[Operation]) -> Iterator[Instruction]:
    """Each application of what changes the noiseless state or writes a record, as often as it runs."""
    for op in unrolled(operations):
        if isinstance(op, ops.Conditional):
            yield from applications_of(op.steps)
        elif isinstance(op, ops.Gate | ops.Rotation | ops.Measurement) or op.num_records:
            yield from op.applications()
