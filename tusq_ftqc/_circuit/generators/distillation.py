"""15-to-1 magic state distillation, after Bravyi and Kitaev (arXiv:quant-ph/0403025)."""

# Qubit v - 1 stands for the non-zero 4-bit vector v. Each bit of v gives an X stabilizer of the Reed-Muller code.
_VECTORS = range(1, 16)
_PIVOTS = [1, 2, 4, 8]
_OUTPUT = 3


def distillation(p: float) -> str:
    """The circuit's text. Only the T gates fail, each with a Z error, so the output's error rate is 35 p³ + O(p⁴)."""
    # The logical X is on the vectors of even weight, none of which is a pivot.
    encoder = [(_OUTPUT, v) for v in _VECTORS if v.bit_count() % 2 == 0 and v != _OUTPUT]
    encoder += [(pivot, v) for pivot in _PIVOTS for v in _VECTORS if v & pivot and v != pivot]

    def targets(*vectors: int) -> str:
        return " ".join(str(v - 1) for v in vectors)

    lines = [
        f"# 15-to-1 distillation, with a Z error of probability {p!r} after each T gate.",
        f"RX {targets(*_PIVOTS, _OUTPUT)}",
        f"CX {targets(*(v for pair in encoder for v in pair))}",
        "TICK",
        "# Transversal T_DAG is the logical T.",
        f"T_DAG {targets(*_VECTORS)}",
        f"Z_ERROR({p!r}) {targets(*_VECTORS)}",
        "TICK",
        f"CX {targets(*(v for pair in reversed(encoder) for v in pair))}",
        f"MX {targets(*_PIVOTS)}",
        *(f"DETECTOR rec[{lookback}]" for lookback in range(-len(_PIVOTS), 0)),
        "# Read out the T state without noise.",
        f"T_DAG {targets(_OUTPUT)}",
        f"MX {targets(_OUTPUT)}",
        "OBSERVABLE_INCLUDE(0) rec[-1]",
    ]
    return "\n".join(lines) + "\n"
