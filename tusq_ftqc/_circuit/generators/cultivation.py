"""Magic state cultivation at distances 3 and 5, after Gidney, Shutty and Jones (arXiv:2409.17595).

The protocol is theirs in outline. The layout is simpler: any two qubits can interact.
"""

import collections
from collections.abc import Iterable, Sequence

from tusq_ftqc._circuit.generators.colour_code import ColourCode, Face
from tusq_ftqc._circuit.generators.escape import POSTSELECTED, escape
from tusq_ftqc._circuit.generators.noise import Operation, flat, noisy_layer

# From a state on qubit 1: spread it over a logical X, then each face from the qubit that lies on it alone.
_ENCODER = [(1, 2), (1, 5, 0, 2, 6, 3), (0, 1, 6, 5, 4, 3), (0, 3, 6, 1, 4, 2), (4, 5)]
# The colour that the bottom edge of a code lacks, which is where it grows.
_OPEN_COLOUR = 1
_ROUNDS_AFTER_GROWTH = 3


def cultivation(distance: int, p: float, escape_distance: int | None = None) -> str:
    """The circuit's text. Postselect on every detector; the observable then says whether the T state is wrong.

    With an escape only the marked detectors are to be postselected, and the observable has an infidelity readout.
    """
    marks = f"(0, 0, 0, {POSTSELECTED})" if escape_distance else ""
    writer = _CultivationWriter(p, len(ColourCode(distance).qubits), marks)
    writer.lines.append(f"# Distance-{distance} magic state cultivation under uniform circuit noise, p = {p!r}.")
    writer.inject()
    writer.measure_stabilizers()
    writer.check_twice()
    if distance == 5:
        writer.grow(ColourCode(5))
        writer.check_twice()
    if escape_distance:
        writer.lines += escape(writer.code, escape_distance, p)
    else:
        writer.read_out()
    return "\n".join(writer.lines) + "\n"


class _CultivationWriter:
    def __init__(self, p: float, first_helper: int, marks: str) -> None:
        self.p, self.first_helper, self.marks = p, first_helper, marks
        self.code = ColourCode(3)
        self.lines: list[str] = []

    def layer(self, *operations: Operation, helpers: Sequence[int] = ()) -> None:
        """`helpers` are those that hold a state, and so can decay while idle."""
        self.lines += noisy_layer(operations, [*self.code.qubits, *helpers], self.p)

    def detect(self, lookbacks: Iterable[int]) -> None:
        self.lines += [f"DETECTOR{self.marks} rec[{lookback}]" for lookback in lookbacks]

    def inject(self) -> None:
        self.lines.append("# Make a T state on one qubit, and encode it.")
        self.layer(("RX", [0, 1, 4, 6]), ("R", [2, 3, 5]))
        self.layer(("T", [1]))
        for pairs in _ENCODER:
            self.layer(("CX", pairs))

    def measure_stabilizers(self, repairs: dict[Face, list[int]] | None = None) -> None:
        """`repairs` holds the faces whose values are random, each with qubits whose Paulis flip it alone."""
        self.lines.append("# Measure the stabilizers, each through a pair of helpers, of which the second is a flag.")
        faces, repairs = self.code.faces, repairs or {}
        helpers = range(self.first_helper, self.first_helper + 2 * len(faces))
        for basis, feedback in (("X", "CZ"), ("Z", "CX")):
            for operations in self.code.stabilizer_layers(basis, helpers):
                self.layer(*operations, helpers=helpers)
            random = {faces.index(face) - len(helpers): qubits for face, qubits in repairs.items()}
            self.detect(lookback for lookback in range(-len(helpers), 0) if lookback not in random)
            self.lines += [f"{feedback} rec[{at}] {qubit}" for at, qubits in random.items() for qubit in qubits]

    def grow(self, larger: ColourCode) -> None:
        self.lines.append("# Grow the code. Bell pairs on the new qubits fix all faces but those of one colour.")
        edges = collections.defaultdict(list)
        for qubit in larger.qubits[len(self.code.qubits) :]:
            edges[tuple(f for f in larger.faces if f.colour != _OPEN_COLOUR and qubit in f.qubits)].append(qubit)
        pairs = list(edges.values())
        self.code = larger
        self.layer(("RX", [first for first, _ in pairs]), ("R", [second for _, second in pairs]))
        self.layer(("CX", flat(pairs)))
        touched = [[face for face in larger.faces if len({*pair} & {*face.qubits}) == 1] for pair in pairs]
        self.measure_stabilizers(
            {faces[0]: pair for faces, pair in zip(touched, pairs, strict=True) if len(faces) == 1}
        )
        for _ in range(_ROUNDS_AFTER_GROWTH - 1):
            self.measure_stabilizers()

    def turn(self, sign: int) -> list[Operation]:
        return list(zip(("T", "T_DAG")[::sign], self.code.sublattices, strict=True))

    def check_twice(self) -> None:
        self.lines.append("# Between transversal T layers the logical H_XY is X on every qubit. Measure that twice.")
        helpers = range(self.first_helper, self.first_helper + len(self.code.qubits))
        spans = [1 << level for level in range((len(helpers) - 1).bit_length())]
        doublings = [flat(zip(helpers[:span], helpers[span:], strict=False)) for span in spans]
        self.layer(*self.turn(-1))
        for _ in range(2):
            self.layer(("RX", helpers[:1]), ("R", helpers[1:]))
            # Folding the cat state back leaves the result on its root, and any bit flip in it on the others.
            for pairs in [*doublings, flat(zip(helpers, self.code.qubits, strict=True)), *reversed(doublings)]:
                self.layer(("CX", pairs), helpers=helpers)
            self.layer(("MX", helpers[:1]), ("M", helpers[1:]))
            self.detect(range(-len(helpers), 0))
        self.layer(*self.turn(1))

    def read_out(self) -> None:
        self.lines.append("# Read out without noise: the stabilizers, then the logical H_XY.")
        for basis in "XZ":
            self.lines.append("MPP " + " ".join("*".join(f"{basis}{q}" for q in f.qubits) for f in self.code.faces))
        self.detect(range(-2 * len(self.code.faces), 0))
        self.lines += [f"{name} {' '.join(map(str, qubits))}" for name, qubits in self.turn(-1)]
        self.lines += ["MPP " + "*".join(f"X{qubit}" for qubit in self.code.qubits), "OBSERVABLE_INCLUDE(0) rec[-1]"]
