"""The TUSQ paper's benchmark programs, without noise, in one- and two-qubit gates."""

import random
from collections.abc import Callable, Iterable

_QAOA_LAYERS = 2
_CODE_ROUNDS = 2


def _on(name: str, qubits: Iterable[int]) -> str:
    return " ".join([name, *map(str, qubits)])


def _text(title: str, lines: list[str]) -> str:
    return "\n".join([f"# {title}", *lines, ""])


def qaoa(n: int) -> str:
    # A ring, and chords that pair the qubits at random: a cubic graph, but for the odd one out and repeated edges.
    order = random.Random(n).sample(range(n), n)
    pairs = [*((q, (q + 1) % n) for q in range(n)), *zip(order[::2], order[1::2], strict=False)]
    edges = dict.fromkeys(tuple(sorted(pair)) for pair in pairs)
    lines = [_on("H", range(n))]
    for layer in range(_QAOA_LAYERS):
        # A linear ramp from the mixer to the cost.
        share = (layer + 1) / (_QAOA_LAYERS + 1)
        lines += [_on(f"R_ZZ({round(0.4 * share, 6)})", edge) for edge in edges]
        lines.append(_on(f"R_X({round(-0.5 * (1 - share), 6)})", range(n)))
    return _text(f"QAOA for MaxCut on {n} vertices, {_QAOA_LAYERS} layers.", [*lines, _on("M", range(n))])


def _toffoli(a: int, b: int, c: int) -> list[str]:
    body = [
        f"CX {b} {c}",
        f"T_DAG {c}",
        f"CX {a} {c}",
        f"T {c}",
        f"CX {b} {c}",
        f"T_DAG {c}",
        f"CX {a} {c}",
        f"T {b} {c}",
    ]
    return [f"H {c}", *body, f"H {c}", f"CX {a} {b}", f"T {a}", f"T_DAG {b}", f"CX {a} {b}"]


def adder(n: int) -> str:
    """Cuccaro's ripple-carry adder. The qubits are a carry, then b and a for each bit, then the carry out."""
    bits = [(2 * i, 2 * i + 1, 2 * i + 2) for i in range((n - 2) // 2)]
    lines = [_on("H", [a for _, _, a in bits]), _on("X", [b for _, b, _ in bits[::2]])]
    for carry, b, a in bits:
        lines += [f"CX {a} {b} {a} {carry}", *_toffoli(carry, b, a)]
    lines.append(f"CX {bits[-1][2]} {2 * len(bits) + 1}")
    for carry, b, a in reversed(bits):
        lines += [*_toffoli(carry, b, a), f"CX {a} {carry} {carry} {b}"]
    return _text(
        f"Adds every {len(bits)}-bit number a, in superposition, to b = ...0101.", [*lines, _on("M", range(n))]
    )


def _repetition_code(n: int, in_x_basis: bool) -> list[str]:
    data, helpers = range(0, n, 2), range(1, n - 1, 2)
    turn = [_on("H", data)] if in_x_basis else []
    checks = _on("CX", [q for helper in helpers for q in (helper - 1, helper, helper + 1, helper)])
    rounds = [*turn, checks, *turn, _on("MR", helpers)] * _CODE_ROUNDS
    return [_on("X", data[::2]), *turn, *rounds, *turn, _on("M", data)]


def bit_code(n: int) -> str:
    return _text("Rounds of the bit-flip code on 1010...", _repetition_code(n, False))


def phase_code(n: int) -> str:
    return _text("Rounds of the phase-flip code on -+-+...", _repetition_code(n, True))


def ghz(n: int) -> str:
    return _text("A GHZ state.", ["H 0", *(f"CX {q} {q + 1}" for q in range(n - 1)), _on("M", range(n))])


def fourier_transform(n: int) -> list[str]:
    """Qubit 0 is the input's highest bit, and the output's lowest."""
    lines = []
    for target in range(n):
        lines.append(f"H {target}")
        for control in range(target + 1, n):
            angle = 0.5 ** (control - target + 1)
            lines += [f"R_Z({angle!r}) {control} {target}", f"R_ZZ({-angle!r}) {control} {target}"]
    return lines


def qft(n: int) -> str:
    # The input is a plane wave, so that the right output is one string.
    frequency = int(("01" * n)[-n:], 2)
    waves = [f"R_Z({-2 * (frequency % 2 ** (q + 1)) / 2 ** (q + 1)!r}) {q}" for q in range(n)]
    lines = [_on("H", range(n)), *waves, *fourier_transform(n), _on("M", range(n))]
    return _text("The Fourier transform of a plane wave, which gives 1010...", lines)


def bernstein_vazirani(n: int) -> str:
    oracle = [f"CX {q} {n - 1}" for q in range(0, n - 1, 2)]
    lines = [f"X {n - 1}", _on("H", range(n)), *oracle, _on("H", range(n - 1)), _on("M", range(n - 1))]
    return _text("Bernstein-Vazirani, with the secret 1010...", lines)


ALGORITHMS: dict[str, Callable[[int], str]] = {
    "qaoa": qaoa,
    "adder": adder,
    "bit_code": bit_code,
    "phase_code": phase_code,
    "ghz": ghz,
    "qft": qft,
    "bv": bernstein_vazirani,
}
