"""Linear algebra over GF(2), on vectors that are Python integers."""

from collections.abc import Iterable


class Span:
    """Each vector comes with a tag, and a sum of vectors has the XOR of their tags."""

    def __init__(self, vectors: Iterable[int] = ()) -> None:
        self._rows: dict[int, tuple[int, int]] = {}
        for vector in vectors:
            self.add(vector)

    @property
    def basis(self) -> list[int]:
        return [vector for vector, _ in self._rows.values()]

    def reduced_basis(self) -> list[tuple[int, int]]:
        """The one basis, with tags, in which no vector has the highest bit of another. It is in increasing order."""
        pivots, rows = 0, dict[int, tuple[int, int]]()
        for length, (vector, tag) in sorted(self._rows.items()):
            while shared := (vector & pivots).bit_length():
                vector, tag = vector ^ rows[shared][0], tag ^ rows[shared][1]
            rows[length], pivots = (vector, tag), pivots | 1 << length - 1
        return list(rows.values())

    def __contains__(self, vector: int) -> bool:
        return not self._reduced(vector, 0)[0]

    def add(self, vector: int, tag: int = 0) -> bool:
        """Whether the vector was new. If it was not, nothing changes."""
        vector, tag = self._reduced(vector, tag)
        if vector:
            self._rows[vector.bit_length()] = vector, tag
        return bool(vector)

    def tag_of(self, vector: int) -> int | None:
        """None if it is not in the span."""
        rest, tag = self._reduced(vector, 0)
        return None if rest else tag

    def solution(self) -> int:
        """A vector whose dot product with each of these is its tag, if the tags are 0 or 1."""
        result = 0
        for length, (vector, tag) in sorted(self._rows.items()):
            result |= (dot(result, vector) ^ tag) << length - 1
        return result

    def _reduced(self, vector: int, tag: int) -> tuple[int, int]:
        while row := self._rows.get(vector.bit_length()):
            vector, tag = vector ^ row[0], tag ^ row[1]
        return vector, tag


def dot(a: int, b: int) -> int:
    return (a & b).bit_count() & 1


def tags_within(tagged: Iterable[tuple[int, int]], others: Iterable[int]) -> list[int]:
    """A basis of the tags of those sums of the tagged vectors that are in the span of the others."""
    span, found = Span(others), Span()
    for vector, tag in tagged:
        if not span.add(vector, tag):
            found.add(tag ^ (span.tag_of(vector) or 0))
    return found.basis
