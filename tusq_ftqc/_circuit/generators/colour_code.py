"""The triangular colour code on a hexagonal lattice. A smaller code is the top corner of a larger one."""

import dataclasses

from tusq_ftqc._circuit.generators.noise import Operation, flat

# The six neighbours of a face's centre: three of one sublattice, then three of the other.
_DIRECTIONS = [(0, -1), (-1, 0), (1, 1), (0, 1), (1, 0), (-1, -1)]


@dataclasses.dataclass(frozen=True)
class Face:
    colour: int
    # The qubit in each direction, or None beyond the boundary. No two faces have a qubit in the same direction.
    corners: tuple[int | None, ...]

    @property
    def qubits(self) -> list[int]:
        return sorted(qubit for qubit in self.corners if qubit is not None)


class ColourCode:
    def __init__(self, distance: int) -> None:
        # y counts down from the top corner, and x from the left side.
        sites = [(y, x) for y in range(3 * (distance - 1) // 2 + 1) for x in range(y + 1)]
        index_of = {site: index for index, site in enumerate(site for site in sites if sum(site) % 3 != 1)}
        self.qubits = list(index_of.values())
        # S on the first and S_DAG on the second is the logical S.
        self.sublattices = [[q for site, q in index_of.items() if sum(site) % 3 == rest] for rest in (0, 2)]
        # Two sides, from the top corner down. Each holds a logical X and a logical Z.
        self.left_side = [q for (_, x), q in index_of.items() if x == 0]
        self.right_side = [q for (y, x), q in index_of.items() if x == y]
        self.faces = [
            Face(y % 3, tuple(index_of.get((y + down, x + right)) for down, right in _DIRECTIONS))
            for y, x in sites
            if (y + x) % 3 == 1
        ]

    def stabilizer_layers(self, basis: str, helpers: range) -> list[list[Operation]]:
        """Seven layers that measure each face through two helpers. All the results come first, and then the flags."""
        mains, flags = helpers[: len(self.faces)], helpers[len(self.faces) :]
        helper_pairs = list(zip(mains, flags, strict=True))
        couplings = [
            [
                (helper, qubit)
                for helper_pair, face in zip(helper_pairs, self.faces, strict=True)
                for helper, qubit in zip(helper_pair, face.corners[step::3], strict=True)
                if qubit is not None
            ]
            for step in range(3)
        ]
        # The Z stabilizers take the same circuit, with X and Z exchanged.
        main, flag, direction = ("X", "", 1) if basis == "X" else ("", "X", -1)
        layers: list[list[Operation]] = [[(f"R{main}", mains), (f"R{flag}", flags)]]
        for pairs in [helper_pairs, *couplings, helper_pairs]:
            layers.append([("CX", flat(pair[::direction] for pair in pairs))])
        return [*layers, [(f"M{main}", mains), (f"M{flag}", flags)]]
