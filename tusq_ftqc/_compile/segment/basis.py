"""The basis in which a segment takes a state over, or hands it on.

It follows from the stabilizers alone, whatever their signs. So paths whose stabilizers agree can join, and a repeated
round starts as it did before. A Pauli is a mask: bit 2q is X on the segment's q-th qubit, and bit 2q + 1 is Z.
"""

import functools

from tusq_ftqc._compile.segment.lower import on_paulis
from tusq_ftqc._core import Opcode
from tusq_ftqc._support.bits import bits_of
from tusq_ftqc._support.spans import dot


class Basis:
    """Each stabilizer is the Z of a dormant virtual qubit. The other virtual qubits are active."""

    def __init__(self, qubits: tuple[int, ...], stabilizers: tuple[int, ...]) -> None:
        """The qubits are in increasing order, and the stabilizers are the reduced basis of their span."""
        self.qubits, self.stabilizers = qubits, stabilizers
        self.num_active = len(qubits) - len(stabilizers)

    @functools.cached_property
    def sign_names(self) -> list[int]:
        """Each stabilizer's number, the same in every segment: its highest bit, among all the program's qubits."""
        highest_bits = (stabilizer.bit_length() - 1 for stabilizer in self.stabilizers)
        return [2 * self.qubits[bit // 2] + bit % 2 for bit in highest_bits]

    @functools.cached_property
    def _dormant(self) -> list[int]:
        """The X and the Z of each dormant virtual qubit."""
        by_highest_bit = {stabilizer.bit_length() - 1: stabilizer for stabilizer in self.stabilizers}
        generators = []
        for bit, stabilizer in by_highest_bit.items():
            # No other stabilizer has this bit, so the other letter on that qubit anticommutes with this one alone.
            flip = 1 << (bit ^ 1)
            # Two flips on one qubit must commute.
            if bit % 2:
                flip ^= by_highest_bit.get(bit - 1, 0)
            generators += [flip, stabilizer]
        return generators

    @functools.cached_property
    def _active(self) -> list[int]:
        """The X and the Z of each active virtual qubit.

        A part of the system that is not entangled with the rest gets the same ones whatever else the segment holds.
        """
        if not self.num_active:
            return []
        # Each physical X and Z without its dormant part.
        rest = [1 << bit for bit in range(2 * len(self.qubits))]
        for at, pauli in enumerate(self._dormant):
            for bit in bits_of(pauli):
                rest[bit ^ 1] ^= self._dormant[at ^ 1]
        all_xs = (1 << 2 * len(self.qubits)) // 3

        def anticommute(a: int, b: int) -> int:
            with_letters_swapped = ((b & all_xs) << 1) | ((b >> 1) & all_xs)
            return dot(a, with_letters_swapped)

        # Gram and Schmidt's method, for pairs that anticommute.
        generators = []
        while rest := list(filter(None, rest)):
            x = rest[0]
            z = next(other for other in rest if anticommute(x, other))
            generators += [x, z]
            rest = [other ^ (x * anticommute(other, z)) ^ (z * anticommute(other, x)) for other in rest]
        return generators

    @functools.cached_property
    def entry(self) -> bytes:
        """The lowered instructions that start a segment in this basis."""
        return on_paulis(Opcode.ENTER, 0, self._dormant) + on_paulis(Opcode.ENTER, 1, self._active)

    def exit(self, first_observable: int) -> bytes:
        """Those that end one in it. They make an observable of each stabilizer's sign."""
        signs = (on_paulis(Opcode.OBSERVE, first_observable + at, [pauli]) for at, pauli in enumerate(self.stabilizers))
        return b"".join([*signs, on_paulis(Opcode.LEAVE, 0, self._active), on_paulis(Opcode.LEAVE, 1, self._active)])
