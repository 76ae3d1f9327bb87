"""Teleports a colour code's logical qubit into a larger surface code, by lattice surgery.

The colour code's left side meets the start of the surface code's top side. Z checks across that seam multiply to the
product of the two logical Zs. Whatever touches the colour code or the seam is postselected, and the rest is decoded.
"""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence

from tusq_ftqc._circuit.generators.colour_code import ColourCode
from tusq_ftqc._circuit.generators.noise import Operation, flat, noisy_layer
from tusq_ftqc._circuit.operations import READOUT

# A detector's fourth coordinate, which sinter reads, and its fifth, which desaturation reads.
POSTSELECTED = "1, -9"
_DECODED = {"X": "0, 6", "Z": "0, 7"}
# The corners of a check, in the order in which a fault on its helper spreads across a logical operator, not along it.
_CORNERS = {"X": [(0, 0), (0, 1), (1, 0), (1, 1)], "Z": [(0, 0), (1, 0), (0, 1), (1, 1)]}


@dataclasses.dataclass(frozen=True)
class _Check:
    basis: str
    # Of its top left corner. y counts downward.
    y: int
    x: int
    helper: int
    # The qubit that it meets in each layer of gates, or None.
    partners: tuple[int | None, ...]


def escape(code: ColourCode, distance: int, p: float) -> list[str]:
    """The lines that follow the cultivation. The colour code's stabilizers must all be +1."""
    writer = _EscapeWriter(code, distance, p)
    writer.prepare()
    writer.merge()
    writer.split()
    writer.read_out()
    return writer.lines


class _EscapeWriter:
    def __init__(self, code: ColourCode, distance: int, p: float) -> None:
        self.code, self.distance, self.p = code, distance, p
        self.lines: list[str] = []
        self.time = self.num_results = 0
        self.colour_helpers = range(len(code.qubits), len(code.qubits) + 2 * len(code.faces))
        numbers = itertools.count(2 * len(code.qubits))
        self.data = {site: next(numbers) for site in itertools.product(range(distance), repeat=2)}
        self.checks: list[_Check] = []
        self.seam: list[_Check] = []
        for y, x in itertools.product(range(-1, distance), repeat=2):
            basis = "XZ"[(y + x + 1) % 2]
            partners = [self.data.get((y + down, x + right)) for down, right in _CORNERS[basis]]
            if 0 <= (x if basis == "X" else y) < distance - 1:
                self.checks.append(_Check(basis, y, x, next(numbers), tuple(partners)))
            elif basis == "Z" and y == -1:
                # The colour code's own checks leave its qubits free in the first and the last of five layers.
                first, last = (dict(enumerate(code.left_side)).get(at) for at in (x, x + 1))
                self.seam.append(_Check(basis, y, x, next(numbers), (first, *partners[1:], last)))
        # The results that a check should repeat, where its value is known.
        self.expected: dict[_Check, list[int]] = {check: [] for check in self.checks if check.basis == "X"}
        # The results that leave a logical X, and a logical Z, on the teleported state.
        self.x_frame: list[int] = []
        self.z_frame: list[int] = []

    def layer(self, operations: Sequence[Operation], qubits: Sequence[int]) -> dict[int, int]:
        """Gives the number of each measured qubit's result."""
        self.lines += noisy_layer([each for each in operations if each[1]], qubits, self.p)
        measured = [qubit for name, targets in operations if name in ("M", "MX") for qubit in targets]
        self.num_results += len(measured)
        return dict(zip(measured, itertools.count(self.num_results - len(measured))))

    def targets(self, results: Iterable[int]) -> str:
        return " ".join(f"rec[{result - self.num_results}]" for result in results)

    def detect(self, results: Iterable[int], marks: str = POSTSELECTED, x: float = 0, y: float = -2) -> None:
        self.lines.append(f"DETECTOR({x}, {y}, {self.time}, {marks}) {self.targets(results)}")

    def compare(self, check: _Check, result: int, is_postselected: bool = False) -> None:
        if check in self.expected:
            marks = POSTSELECTED if is_postselected else _DECODED[check.basis]
            self.detect([*self.expected[check], result], marks, check.x + 0.5, check.y + 0.5)
        self.expected[check] = [result]

    def measure(
        self, checks: list[_Check], beside: Sequence[list[Operation]] = (), others: Sequence[int] = ()
    ) -> dict[int, int]:
        """One round. `beside` holds layers that run with its own, and `others` the further qubits that can idle."""
        xs, zs = ([check.helper for check in checks if check.basis == basis] for basis in "XZ")
        layers: list[list[Operation]] = [[("RX", xs), ("R", zs)]]
        for step in range(max(len(check.partners) for check in checks)):
            meetings = [(c, qubit) for c in checks for qubit in c.partners[step : step + 1] if qubit is not None]
            layers.append([("CX", flat((c.helper, q) if c.basis == "X" else (q, c.helper) for c, q in meetings))])
        layers.append([("MX", xs), ("M", zs)])
        results: dict[int, int] = {}
        for own, more in itertools.zip_longest(layers, beside, fillvalue=list[Operation]()):
            results |= self.layer([*own, *more], [*self.data.values(), *xs, *zs, *others])
        self.time += 1
        return results

    def idle(self, rounds: int) -> None:
        for _ in range(rounds):
            results = self.measure(self.checks)
            for check in self.checks:
                self.compare(check, results[check.helper])

    def prepare(self) -> None:
        self.lines.append("# Put a surface code in |+>. This runs beside the cultivation, so neither waits.")
        self.layer([("RX", list(self.data.values()))], [])
        self.idle(self.distance // 2)

    def merge(self) -> None:
        self.lines.append("# Measure the seam, in place of the X checks that do not commute with it.")
        checks = [check for check in self.checks if check.y >= 0] + self.seam
        before: dict[int, list[int]] = {}
        for _ in self.code.left_side:
            colour_layers = self.code.stabilizer_layers("Z", self.colour_helpers)
            results = self.measure(checks, colour_layers, [*self.code.qubits, *self.colour_helpers])
            for check in checks:
                self.compare(check, results[check.helper], is_postselected=check in self.seam)
            for helper in self.colour_helpers:
                self.detect([*before.get(helper, []), results[helper]])
            before = {helper: [results[helper]] for helper in self.colour_helpers[: len(self.code.faces)]}
        self.x_frame = [self.expected[check][0] for check in self.seam]

    def split(self) -> None:
        self.lines.append("# Measure the colour code away, and let the surface code settle.")
        results = self.measure(self.checks, [[("MX", self.code.qubits)]])
        self.z_frame = [results[qubit] for qubit in self.code.right_side]
        faces = list(self.code.faces)
        for check in self.checks:
            # The seam has made the top X checks random, but not the product of one and the face opposite it.
            opposite = self.code.left_side[check.x : check.x + 2] if check.y == -1 else []
            if len(opposite) == 2:
                face = next(face for face in faces if set(opposite) <= set(face.qubits))
                faces.remove(face)
                self.expected[check] += [results[qubit] for qubit in face.qubits]
            elif check.y == -1:
                del self.expected[check]
            self.compare(check, results[check.helper], is_postselected=len(opposite) == 2)
        for face in faces:
            self.detect(results[qubit] for qubit in face.qubits)
        self.idle(self.distance // 2)

    def read_out(self) -> None:
        self.lines.append(
            "# Read out without noise: the stabilizers, then the logical Y of the T state turned onto it."
        )
        self.time += 1
        corner, *top_side = (self.data[0, at] for at in range(self.distance))
        controls = [*top_side, *self.targets(self.x_frame).split()]
        gather = f"CX[{READOUT}] {' '.join(f'{control} {corner}' for control in controls)}"
        self.lines += [gather, f"I[R_Z(theta=0.25*pi):{READOUT}] {corner}", gather]
        products = ("*".join(f"{c.basis}{q}" for q in c.partners if q is not None) for c in self.checks)
        self.lines.append(f"MPP {' '.join(products)}")
        self.num_results += len(self.checks)
        for result, check in enumerate(self.checks, self.num_results - len(self.checks)):
            self.compare(check, result)
        arms = (f"X{self.data[at, 0]}*Z{self.data[0, at]}" for at in range(1, self.distance))
        self.lines.append(f"MPP Y{corner}*{'*'.join(arms)}")
        self.num_results += 1
        self.lines.append(f"OBSERVABLE_INCLUDE(0) {self.targets([*self.x_frame, *self.z_frame, self.num_results - 1])}")
