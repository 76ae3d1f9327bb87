"""Magic state cultivation at distance 3, after Gidney, Shutty and Jones (arXiv:2409.17595).

The protocol is theirs in outline. The layout is simpler: any two qubits can interact.
"""

from collections.abc import Sequence

from tusq_ftqc._generate.noise import Operation, noisy_layer

_DATA = range(7)
_HELPERS = range(7, 14)
# The faces of the 7-qubit colour code. Each is an X and a Z stabilizer; no two share a qubit at one position.
_FACES = [(0, 2, 4, 6), (1, 5, 6, 2), (3, 6, 5, 4)]
# From a state on qubit 2: spread it over a logical X, then each face from the qubit that lies on it alone.
_ENCODER = [(2, 4), (2, 5, 0, 4, 1, 6), (0, 2, 1, 5, 3, 6), (0, 6, 1, 2, 3, 4), (3, 5)]
# Doubles a cat state on the helpers, from the first.
_CAT = [(7, 8), (7, 9, 8, 10), (7, 11, 8, 12, 9, 13)]


def cultivation(p: float) -> str:
    """The circuit's text. Postselect on every detector; the observable then says whether the T state is wrong."""
    writer = _Writer(p)
    writer.inject()
    writer.measure_stabilizers()
    writer.check_twice()
    writer.read_out()
    return "\n".join(writer.lines) + "\n"


class _Writer:
    def __init__(self, p: float) -> None:
        self.p = p
        self.lines = [f"# Distance-3 magic state cultivation under uniform circuit noise, p = {p!r}."]

    def layer(self, *operations: Operation, helpers: Sequence[int] = ()) -> None:
        """`helpers` are those that hold a state, and so can decay while idle."""
        self.lines += noisy_layer(operations, [*_DATA, *helpers], self.p)

    def detect_last(self, count: int) -> None:
        self.lines += [f"DETECTOR rec[{lookback}]" for lookback in range(-count, 0)]

    def inject(self) -> None:
        self.lines.append("# Make a T state on one qubit, and encode it.")
        self.layer(("RX", [0, 1, 2, 3]), ("R", [4, 5, 6]))
        self.layer(("T", [2]))
        for pairs in _ENCODER:
            self.layer(("CX", pairs))

    def measure_stabilizers(self) -> None:
        self.lines.append("# Measure the stabilizers, each through a pair of helpers, of which the second is a flag.")
        helpers = _HELPERS[:6]
        mains, flags = helpers[0::2], helpers[1::2]
        links = list(zip(mains, flags, strict=True))
        couplings = [
            [(link[step % 2], face[step]) for link, face in zip(links, _FACES, strict=True)] for step in range(4)
        ]
        # The Z stabilizers take the same circuit, with X and Z exchanged.
        for in_x, in_z, direction in ((mains, flags, 1), (flags, mains, -1)):
            self.layer(("RX", in_x), ("R", in_z))
            for pairs in [links, *couplings, links]:
                self.layer(("CX", [qubit for pair in pairs for qubit in pair[::direction]]), helpers=helpers)
            self.layer(("MX", in_x), ("M", in_z))
            self.detect_last(len(helpers))

    def check_twice(self) -> None:
        self.lines.append("# Between transversal T layers the logical H_XY is X on all seven. Measure that twice.")
        self.layer(("T", _DATA))
        for _ in range(2):
            self.layer(("RX", _HELPERS[:1]), ("R", _HELPERS[1:]))
            transversal = [qubit for pair in zip(_HELPERS, _DATA, strict=True) for qubit in pair]
            # Folding the cat back leaves the result on its root, and any bit flip in it on the others.
            for pairs in [*_CAT, transversal, *reversed(_CAT)]:
                self.layer(("CX", pairs), helpers=_HELPERS)
            self.layer(("MX", _HELPERS[:1]), ("M", _HELPERS[1:]))
            self.detect_last(len(_HELPERS))
        self.layer(("T_DAG", _DATA))

    def read_out(self) -> None:
        self.lines.append("# Read out without noise: the stabilizers, then the logical H_XY.")
        self.lines += ["MPP " + " ".join("*".join(f"{basis}{q}" for q in face) for face in _FACES) for basis in "XZ"]
        self.detect_last(2 * len(_FACES))
        self.lines += [
            f"T {' '.join(map(str, _DATA))}",
            "MPP " + "*".join(f"X{qubit}" for qubit in _DATA),
            "OBSERVABLE_INCLUDE(0) rec[-1]",
        ]
