"""Linear algebra over GF(2), on vectors that are Python integers."""

from collections.abc import Iterable


class Span:
    """Each vector comes with a second one, its companion. A sum of vectors has the sum of their companions.

    If the i-th vector is added with the companion `1 << i`, a sum's companion says which vectors it is made of.
    """

    def __init__(self, vectors: Iterable[int] = ()) -> None:
        # The basis vectors with their companions. Each has another bit length, which is its key.
        self._by_length: dict[int, tuple[int, int]] = {}
        for vector in vectors:
            self.add(vector)

    @property
    def basis(self) -> list[int]:
        return [vector for vector, _ in self._by_length.values()]

    def reduced_basis(self) -> list[tuple[int, int]]:
        """The one basis, with companions, in which no vector has the highest bit of another, in increasing order."""
        highest_bits, reduced = 0, dict[int, tuple[int, int]]()
        for length, (vector, companion) in sorted(self._by_length.items()):
            while shared := (vector & highest_bits).bit_length():
                other, others_companion = reduced[shared]
                vector, companion = vector ^ other, companion ^ others_companion
            reduced[length] = vector, companion
            highest_bits |= 1 << (length - 1)
        return list(reduced.values())

    def __contains__(self, vector: int) -> bool:
        return not self._reduced(vector, 0)[0]

    def add(self, vector: int, companion: int = 0) -> bool:
        """Whether the vector was new. If it was not, nothing changes."""
        vector, companion = self._reduced(vector, companion)
        if vector:
            self._by_length[vector.bit_length()] = vector, companion
        return bool(vector)

    def companion_of(self, vector: int) -> int | None:
        """None if it is not in the span."""
        rest, companion = self._reduced(vector, 0)
        return None if rest else companion

    def solution(self) -> int:
        """A vector whose dot product with each of these is its companion, if the companions are 0 or 1."""
        result = 0
        for length, (vector, companion) in sorted(self._by_length.items()):
            result |= (dot(result, vector) ^ companion) << (length - 1)
        return result

    def _reduced(self, vector: int, companion: int) -> tuple[int, int]:
        while known := self._by_length.get(vector.bit_length()):
            vector, companion = vector ^ known[0], companion ^ known[1]
        return vector, companion


def dot(a: int, b: int) -> int:
    return (a & b).bit_count() & 1


def companions_within(with_companions: Iterable[tuple[int, int]], others: Iterable[int]) -> list[int]:
    """A basis of the companions of those sums of the first vectors that are in the span of the others."""
    span, found = Span(others), Span()
    for vector, companion in with_companions:
        if not span.add(vector, companion):
            found.add(companion ^ (span.companion_of(vector) or 0))
    return found.basis
