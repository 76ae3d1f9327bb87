"""What an instruction acts on: qubits, classical bits and Pauli products. `str` gives Stim's spelling of each."""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple, cast

# A Pauli letter is a mask: 1 for its X part, 2 for its Z part.
LETTERS = {"X": 1, "Z": 2, "Y": 3}
LETTER_NAMES = "IXZY"
# The letters of I, X, Y and Z. It turns Stim's numbers for them into ours, and back.
IXYZ = (0, 1, 3, 2)

# The gates that a record or a sweep bit can control. For each side that may be the bit: the Pauli on the other.
CONTROLLED_PAULIS: dict[str, dict[int, str]] = {
    "CX": {0: "X"},
    "CY": {0: "Y"},
    "CZ": {0: "Z", 1: "Z"},
    "XCZ": {1: "X"},
    "YCZ": {1: "Y"},
}


class Inverted(NamedTuple):
    """A qubit whose result is recorded inverted."""

    qubit: int

    def __str__(self) -> str:
        return f"!{self.qubit}"


class Bit(NamedTuple):
    # How far back the record is, or which sweep bit is meant.
    number: int
    is_sweep: bool = False

    def __str__(self) -> str:
        return f"sweep[{self.number}]" if self.is_sweep else f"rec[-{self.number}]"


class Factor(NamedTuple):
    letter: int
    qubit: int
    negates: bool = False


class Product(tuple[Factor, ...]):
    """Pauli factors as they were written, so a qubit may come twice."""

    __slots__ = ()

    def __str__(self) -> str:
        return "*".join(f"{'!' * negates}{LETTER_NAMES[letter]}{qubit}" for letter, qubit, negates in self)

    @property
    def qubits(self) -> list[int]:
        return [factor.qubit for factor in self]

    def simplified(self) -> tuple[dict[int, int], int]:
        """Each qubit's letter (0 where they cancel), and the power of i in front."""
        letters: dict[int, int] = {}
        power = 0
        for letter, qubit, negates in self:
            before = letters.get(qubit, 0)
            if before not in (0, letter):
                power += 1 if (before, letter) in ((1, 3), (3, 2), (2, 1)) else 3
            power += 2 * negates
            letters[qubit] = before ^ letter
        return letters, power % 4


Target = int | Inverted | Bit | Product


def read_targets(words: list[str]) -> tuple[Target, ...]:
    """Reads targets as Stim prints them: 5, !5, rec[-1], sweep[0], X0*!Y1."""
    return tuple(map(_read_target, words))


@functools.lru_cache(maxsize=1 << 16)
def _read_target(word: str) -> Target:
    if word.isdigit():
        return int(word)
    if word[-1] == "]":
        return Bit(int(word[word.index("[") + 1 : -1].lstrip("-")), word[0] == "s")
    return Inverted(int(word[1:])) if word[0] == "!" and word[1].isdigit() else read_product(word)


def read_product(word: str) -> Product:
    bare = [(factor.lstrip("!"), factor[0] == "!") for factor in word.split("*")]
    return Product(Factor(LETTERS[factor[0]], int(factor[1:]), negates) for factor, negates in bare)


def product_of(targets: Iterable[Target]) -> Product:
    """The Pauli targets among these, multiplied."""
    return Product(factor for target in targets if isinstance(target, Product) for factor in target)


def qubits_of(targets: Sequence[Target]) -> list[int]:
    if set(map(type, targets)) == {int}:
        return cast(list[int], list(targets))
    qubits: list[int] = []
    for target in targets:
        if isinstance(target, int):
            qubits.append(target)
        elif isinstance(target, Inverted):
            qubits.append(target.qubit)
        elif isinstance(target, Product):
            qubits += target.qubits
    return qubits
