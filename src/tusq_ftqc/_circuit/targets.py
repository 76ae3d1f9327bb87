"""Reads targets as Stim prints them: 5, !5, rec[-1], sweep[0], X0*!Y1."""

from collections.abc import Iterable

from tusq_ftqc._circuit.operations import Instruction

# A Pauli letter as a mask: 1 for its X part, 2 for its Z part.
LETTERS = {"X": 1, "Z": 2, "Y": 3}

# The gates that a record or a sweep bit can control. For each side that may be the bit: the Pauli on the other.
CONTROLLED_PAULIS: dict[str, dict[int, str]] = {
    "CX": {0: "X"},
    "CY": {0: "Y"},
    "CZ": {0: "Z", 1: "Z"},
    "XCZ": {1: "X"},
    "YCZ": {1: "Y"},
}


def is_bit(target: str) -> bool:
    return target[-1] == "]"


def bit_index(target: str) -> int:
    """How far back a record is, or which sweep bit is meant."""
    return int(target[target.index("[") + 1 : -1].lstrip("-"))


def qubits_of(instruction: Instruction) -> list[int]:
    if instruction.name == "MPAD":
        return []
    try:
        return list(map(int, instruction.targets))
    except ValueError:
        products = [target for target in instruction.targets if not is_bit(target)]
        return [int(factor.lstrip("!XYZ")) for product in products for factor in product.split("*")]


def multiply(products: Iterable[str]) -> tuple[dict[int, int], int]:
    """The product of Pauli targets: each qubit's letter (0 where they cancel), and the power of i in front."""
    letters: dict[int, int] = {}
    power = 0
    for factor in (factor for product in products for factor in product.split("*")):
        bare = factor.lstrip("!")
        qubit, letter = int(bare[1:]), LETTERS[bare[0]]
        before = letters.get(qubit, 0)
        if before not in (0, letter):
            power += 1 if (before, letter) in ((1, 3), (3, 2), (2, 1)) else 3
        power += 2 * (bare != factor)
        letters[qubit] = before ^ letter
    return letters, power % 4
