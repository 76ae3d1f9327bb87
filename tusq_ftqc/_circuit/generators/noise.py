"""Uniform circuit noise, for circuits written as layers of gates."""

from collections.abc import Iterable, Sequence

# A gate, and its qubits.
Operation = tuple[str, Sequence[int]]


def flat(pairs: Iterable[Sequence[int]]) -> list[int]:
    return [qubit for pair in pairs for qubit in pair]


def noisy_layer(operations: Sequence[Operation], qubits: Sequence[int], p: float) -> list[str]:
    """One time step. Every gate, reset, measurement and idle qubit fails with probability p."""
    lines: list[str] = []
    busy: set[int] = set()
    for name, targets in operations:
        text = " ".join(map(str, targets))
        busy.update(targets)
        if name in ("M", "MX"):
            lines.append(f"{name}({p!r}) {text}")
        else:
            channel = {"R": "X_ERROR", "RX": "Z_ERROR", "CX": "DEPOLARIZE2"}.get(name, "DEPOLARIZE1")
            lines += [f"{name} {text}", f"{channel}({p!r}) {text}"]
    if idle := [qubit for qubit in qubits if qubit not in busy]:
        lines.append(f"DEPOLARIZE1({p!r}) {' '.join(map(str, idle))}")
    return [*lines, "TICK"]
