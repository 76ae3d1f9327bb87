"""Clifford proxies as other authors might write them, and the real protocols written by hand."""

STEANE = [(3, 4, 5, 6), (1, 2, 5, 6), (0, 2, 4, 6)]
_ALL, _ALL_X = "0 1 2 3 4 5 6", "X0*X1*X2*X3*X4*X5*X6"


def products(faces, bases="XZ"):
    return ["*".join(f"{basis}{qubit}" for qubit in face) for basis in bases for face in faces]


def steane_proxy(p, one_to_a_line=False, readout_at=6, gates=("S_DAG", "S"), rounds=1):
    """Injects by measurement, which leaves random stabilizers, and checks the logical Y between layers of S gates."""
    first, second = ("\n".join(f"{g} {q}" for q in range(7)) if one_to_a_line else f"{g} {_ALL}" for g in gates)
    noise = f"DEPOLARIZE1({p}) {_ALL}\n"
    text = f"RX 0 1 2\nR 3 4 5 6\nS 0\nMPP {' '.join(products(STEANE))}\n"
    for done in range(rounds):
        # Y on all seven qubits is Y0*X1*X2*Z3*Z4 times the first X face, and the second Z face.
        text += (
            f"{noise}{first}\n{noise}MPP({p}) {_ALL_X}\n{second}\nDETECTOR rec[-1] rec[-{7 + done}] rec[-{3 + done}]\n"
        )
    last = products(STEANE)
    last.insert(readout_at, "Y0*X1*X2*Z3*Z4")
    text += f"{noise}MPP {' '.join(last)}\nOBSERVABLE_INCLUDE(0) rec[{readout_at - 7}]\n"
    places = [at for at in range(7) if at != readout_at]
    return text + "".join(f"DETECTOR rec[{at - 7}] rec[{face - 13 - rounds}]\n" for face, at in enumerate(places))


def steane_protocol(p, rounds=1):
    """The same with T gates. It encodes with gates, so it has no frame."""
    noise = f"DEPOLARIZE1({p}) {_ALL}\n"
    text = "RX 2 3 1 0\nT 2\nCX 2 4 2 5 3 4 3 5 3 6 1 2 1 5 1 6 0 2 0 4 0 6\n"
    text += f"{noise}T {_ALL}\n{noise}MPP({p}) {_ALL_X}\nT_DAG {_ALL}\nDETECTOR rec[-1]\n" * rounds
    text += f"{noise}MPP {' '.join(products(STEANE))}\n" + "".join(f"DETECTOR rec[-{at}]\n" for at in range(1, 7))
    return f"{text}T {_ALL}\nMPP {_ALL_X}\nOBSERVABLE_INCLUDE(0) rec[-1]"


def reed_muller_proxy(p):
    """A transversal gate on the 15-qubit code, whose Z stabilizers are random."""
    cells = [[q for q in range(15) if q + 1 >> bit & 1] for bit in range(4)]
    faces = cells + [sorted({*a} & {*b}) for index, a in enumerate(cells) for b in cells[:index]]
    qubits, logical_y = " ".join(map(str, range(15))), "*".join(f"Y{q}" for q in range(15))
    text = f"RX {qubits}\nMPP {' '.join(products(faces, 'Z'))}\nS {qubits}\nZ_ERROR({p}) {qubits}\n"
    text += f"MPP {' '.join(products(cells, 'X'))}\n"
    text += "".join(f"DETECTOR rec[{at - 4}] rec[{at - 14}]\n" for at in range(4))
    return f"{text}MPP {logical_y}\nOBSERVABLE_INCLUDE(0) rec[-1]"
