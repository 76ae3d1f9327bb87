"""Many Pauli products at once, stored by qubit so that one integer operation updates them all."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator

# A Pauli product: each qubit's letter, where 1 is X, 2 is Z and 3 is Y.
Letters = dict[int, int]
X, Z, Y = 1, 2, 3


def bits_of(mask: int) -> Iterator[int]:
    """The positions of the set bits, in increasing order."""
    if not mask:
        return
    offset = lowest_bit(mask)
    digits = bin(mask >> offset)[:1:-1]
    at = 0
    while at >= 0:
        yield offset + at
        at = digits.find("1", at + 1)


def lowest_bit(mask: int) -> int:
    return (mask & -mask).bit_length() - 1


def count_y(letters: Letters) -> int:
    return sum(letter == Y for letter in letters.values())


@dataclasses.dataclass
class Columns:
    """Row r is i^phase · X^x · Z^z, where bit r of x[q] and of z[q] give qubit q, and two more masks the phase."""

    x: list[int]
    z: list[int]
    phase_ones: int = 0
    phase_twos: int = 0

    def copy(self) -> Columns:
        return Columns(self.x.copy(), self.z.copy(), self.phase_ones, self.phase_twos)

    def letters(self, row: int, qubits: Iterable[int]) -> Letters:
        bit, x, z = 1 << row, self.x, self.z
        return {q: letter for q in qubits if (letter := (X if x[q] & bit else 0) | (Z if z[q] & bit else 0))}

    def is_negative(self, row: int, letters: Letters) -> bool:
        """The sign of a row with these letters."""
        return bool(((self.phase_ones >> row & 1) + 2 * (self.phase_twos >> row & 1) - count_y(letters)) & 2)

    def anticommuting(self, letters: Letters) -> int:
        rows = 0
        for q, letter in letters.items():
            if letter & X:
                rows ^= self.z[q]
            if letter & Z:
                rows ^= self.x[q]
        return rows

    def multiply(self, rows: int, letters: Letters, power: int = 0) -> None:
        """Multiplies these rows on the right by i^power times the product."""
        crossings = 0
        for q, letter in letters.items():
            if letter & X:
                crossings ^= self.z[q]
                self.x[q] ^= rows
            if letter & Z:
                self.z[q] ^= rows
        power += count_y(letters)
        self.phase_twos ^= crossings & rows
        if power & 1:
            self.phase_twos ^= self.phase_ones & rows
            self.phase_ones ^= rows
        if power & 2:
            self.phase_twos ^= rows

    def pivot(self, letters: Letters, qubit: int, partner: int) -> int:
        """Changes the basis so that the qubit's Z is the product, and its X is its old `partner` letter (X or Z).

        The partner must anticommute with the product. Returns the rows that now have a Z part on the qubit.
        """
        has_x, has_z = self.anticommuting(letters), self.anticommuting({qubit: partner})
        self.multiply(has_z, letters)
        self.x[qubit], self.z[qubit] = has_x, has_z
        return has_z
