"""The basis of the state between two segments. It follows from the dormant stabilizers alone, whatever their signs.

So paths whose stabilizers agree can join, and a repeated round starts as it did before. A Pauli is a mask: bit 2q is X
on the qubit with the number q, and bit 2q + 1 is Z.
"""

import functools
from collections.abc import Iterable

from tusq_ftqc._compile.segment.lower import on_paulis
from tusq_ftqc._core import Opcode
from tusq_ftqc._support.bits import bits_of
from tusq_ftqc._support.spans import Span, companions_within, dot


class Basis:
    def __init__(self, stabilizers: tuple[int, ...], num_qubits: int) -> None:
        self.stabilizers, self.span, self._num_qubits = stabilizers, Span(stabilizers), num_qubits
        self.num_active = num_qubits - len(stabilizers)

    @functools.cached_property
    def _generators(self) -> list[int]:
        """The X and the Z of each virtual qubit. The first Zs are the stabilizers.

        A part of the system that is not entangled with the rest gets the same ones whatever state the rest is in.
        """
        by_pivot = {s.bit_length() - 1: s for s in self.stabilizers}
        # No other stabilizer has a stabilizer's highest bit, so the Pauli opposite that bit flips it alone.
        flips = [1 << (pivot ^ 1) ^ (by_pivot.get(pivot - 1, 0) if pivot % 2 else 0) for pivot in by_pivot]
        generators = [pauli for pair in zip(flips, self.stabilizers, strict=True) for pauli in pair]
        # Each physical X and Z without its dormant part.
        rest = [1 << bit for bit in range(2 * self._num_qubits)]
        for at, pauli in enumerate(generators):
            for bit in bits_of(pauli):
                rest[bit ^ 1] ^= generators[at ^ 1]
        xs = (1 << 2 * self._num_qubits) // 3

        def anticommute(a: int, b: int) -> int:
            return dot(a, (b & xs) << 1 | b >> 1 & xs)

        while rest := list(filter(None, rest)):
            x = rest[0]
            z = next(other for other in rest if anticommute(x, other))
            generators += [x, z]
            rest = [other ^ x * anticommute(other, z) ^ z * anticommute(other, x) for other in rest]
        return generators

    @functools.cached_property
    def entry(self) -> bytes:
        split = 2 * len(self.stabilizers)
        return on_paulis(Opcode.ENTER, 0, self._generators[:split]) + on_paulis(
            Opcode.ENTER, 1, self._generators[split:]
        )

    @functools.cached_property
    def exit(self) -> bytes:
        return b"".join(on_paulis(Opcode.LEAVE, arg, self._generators[2 * len(self.stabilizers) :]) for arg in (0, 1))

    def observed(self, first_observable: int) -> bytes:
        """Makes an observable of each stabilizer's sign."""
        return b"".join(on_paulis(Opcode.OBSERVE, first_observable + at, [s]) for at, s in enumerate(self.stabilizers))


class Bases:
    """Gives one object for each group of stabilizers."""

    def __init__(self, num_qubits: int) -> None:
        self._known = functools.cache(lambda stabilizers: Basis(stabilizers, num_qubits))
        self.initial = self.of(2 << 2 * qubit for qubit in range(num_qubits))

    def of(self, generators: Iterable[int]) -> Basis:
        return self._known(tuple(vector for vector, _ in Span(generators).reduced_basis()))

    def shared(self, first: Basis, second: Basis) -> Basis:
        """The stabilizers that both have. The qubits of the others become active."""
        if first is second:
            return first
        return self.of(companions_within(((s, s) for s in first.stabilizers), second.stabilizers))
