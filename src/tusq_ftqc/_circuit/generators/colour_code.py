"""The triangular colour code on a hexagonal lattice. A smaller code is the top corner of a larger one."""

import dataclasses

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
        sites = [(row, column) for row in range(3 * (distance - 1) // 2 + 1) for column in range(row + 1)]
        index_of = {site: index for index, site in enumerate(site for site in sites if sum(site) % 3 != 1)}
        self.qubits = list(index_of.values())
        # S on the first and S_DAG on the second is the logical S.
        self.sublattices = [[q for site, q in index_of.items() if sum(site) % 3 == rest] for rest in (0, 2)]
        self.faces = [
            Face(row % 3, tuple(index_of.get((row + down, column + right)) for down, right in _DIRECTIONS))
            for row, column in sites
            if (row + column) % 3 == 1
        ]
