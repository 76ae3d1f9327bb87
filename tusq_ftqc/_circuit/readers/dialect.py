"""Rewrites the gates that Stim lacks as lines that it can read."""

import itertools
import math
import re

from tusq_ftqc._circuit.conditionals import FIXED_ANGLES, carrier_tag, kind_of
from tusq_ftqc._circuit.operations import GATES, NOISELESS
from tusq_ftqc._circuit.tags import CHANNELS, NUMBER
from tusq_ftqc._support.arguments import counted, suggestion

_T_CARRIERS = {"T": "S", "T_DAG": "S_DAG", "TPP": "SPP", "TPP_DAG": "SPP_DAG"}

# Name: its number of arguments, and of qubits in a group (0 for Pauli products).
SIGNATURES = {
    **dict.fromkeys(["T", "T_DAG"], (0, 1)),
    **dict.fromkeys(["TPP", "TPP_DAG"], (0, 0)),
    **dict.fromkeys(["R_X", "R_Y", "R_Z"], (1, 1)),
    **dict.fromkeys(["U3", "U"], (3, 1)),
    **dict.fromkeys(["R_XX", "R_YY", "R_ZZ"], (1, 2)),
    "R_PAULI": (1, 0),
    "CH": (0, 2),
    **dict.fromkeys(["CCZ", "CCX"], (0, 3)),
    "DEPOLARIZE3": (1, 3),
    "PAULI_CHANNEL_3": (63, 3),
    **dict.fromkeys([*CHANNELS, "HERALDED_LEAKAGE", "ERASURE"], (1, 1)),
    "EXP_VAL": (0, 0),
    "DELAY": (1, 1),
}
SIGNATURES |= {f"{name}_ERROR": signature for name, signature in SIGNATURES.items() if name.startswith("R_")}
THREE_QUBIT_CHANNELS = ("DEPOLARIZE3", "PAULI_CHANNEL_3")
# The gates that a bit can control and Stim cannot.
CONTROLLABLE = {*FIXED_ANGLES, "R_X", "R_Y", "R_Z", "U3", "U"}


# What other toolkits call some gates.
_FOREIGN = {"TDG": "T_DAG", "SDG": "S_DAG", "TOFFOLI": "CCX", "CCNOT": "CCX", "MEASURE": "M", "RESET": "R", "P": "R_Z"}


def with_suggestion(message: str, name: str) -> str:
    """For one of Stim's messages about the gate of this name."""
    if not message.startswith("Gate not found"):
        return message
    if "LOSS" in name:
        return f"{message}. Loss is not simulated. ERASURE and LEAKAGE are the nearest channels: see docs/noise.md."
    names = [*SIGNATURES, *(alias for gate in GATES.values() for alias in gate.aliases)]
    return f"{message}.{suggestion(_FOREIGN.get(name, name), names)}"


def controlled_lines(name: str, tag: str, arg_text: str | None, target_text: str) -> list[str]:
    """For pairs of a bit and a qubit: half the rotation, then the other half with its sign set by the bit."""
    args = _read_args(name, arg_text, SIGNATURES.get(name, (0, 1))[0])
    turns = [(name[-1] if args else "Z", args[0] if args else FIXED_ANGLES[name])]
    if len(args) == 3:
        turns = [("Z", args[2]), ("Y", args[0]), ("Z", args[1])]
    targets, lines = target_text.split(), []
    bits, qubits = targets[::2], targets[1::2]
    if len(bits) != len(qubits) or not all("[" in bit for bit in bits):
        raise ValueError(f"A controlled {name} takes pairs of a bit and a qubit, as in '{name} rec[-1] 0'.")
    for bit, (qubit,) in zip(bits, _read_groups(name, qubits, 1), strict=True):
        for axis, angle in turns:
            flip = f"C{'Z' if axis == 'X' else 'X'} {bit} {qubit}"
            halves = [f"I[R_{axis}(theta={half!r}*pi):{NOISELESS}] {qubit}" for half in (angle / 2, -angle / 2)]
            lines += [halves[0], flip, halves[1], flip]
        lines.append(f"I[{carrier_tag(kind_of(name), tag)}] {qubit}")
    return lines


def to_stim_lines(name: str, tag: str, arg_text: str | None, target_text: str) -> list[str]:
    """The tagged form of one of the gates in SIGNATURES."""
    num_args, arity = SIGNATURES[name]
    args = _read_args(name, arg_text, num_args)
    groups = _read_groups(name, target_text.split(), arity) if arity else []
    suffix = f":{tag}" if tag else ""

    if name in _T_CARRIERS:
        return [f"{_T_CARRIERS[name]}[T{suffix}] {target_text}"]
    if name in CHANNELS:
        return [f"I_ERROR[{name}{suffix}]({args[0]!r}) {target_text}"]
    if name == "HERALDED_LEAKAGE":
        return [f"HERALDED_PAULI_CHANNEL_1[LEAKAGE{suffix}]({args[0]!r}, 0, 0, 0) {target_text}"]
    if name == "ERASURE":
        return [f"HERALDED_ERASE[{tag}]({args[0]!r}) {target_text}"]
    if name == "EXP_VAL":
        return [f"I[EXP_VAL({product}){suffix}] {qubits}" for product, qubits in _products(target_text)]
    if name == "DELAY":
        return [f"I[DELAY(time={args[0]!r}){suffix}] {target_text}"]
    carrier = "I_ERROR" if name.endswith("_ERROR") else "I"
    if name.startswith("R_") and arity == 1:
        return [f"{carrier}[{name[:3]}(theta={args[0]!r}*pi){suffix}] {target_text}"]
    if name in ("U3", "U"):
        return [f"I[U3(theta={args[0]!r}*pi, phi={args[1]!r}*pi, lambda={args[2]!r}*pi){suffix}] {target_text}"]
    if name.startswith("R_"):
        paulis = " ".join(f"{name[2]}{a}*{name[3]}{b}" for a, b in groups) if arity else target_text
        head = f"R_PAULI(theta={args[0]!r}*pi"
        if carrier == "I":
            return [f"SPP[{head}){suffix}] {paulis}"]
        return [f"I_ERROR[{head}, {product}){suffix}] {qubits}" for product, qubits in _products(paulis)]
    if name in THREE_QUBIT_CHANNELS:
        probabilities = [args[0] / 63] * 63 if name == "DEPOLARIZE3" else args
        if min(probabilities) < 0 or math.fsum(probabilities) > 1 + 1e-9:
            raise ValueError(f"The probabilities of {name} must not be negative, and must add up to at most 1.")
        return [line for group in groups for line in _error_chain(probabilities, group, tag)]
    return [line for group in groups for line in _decompose(name, group, suffix)]


def _products(target_text: str) -> list[tuple[str, str]]:
    """Each Pauli product, with its qubits."""
    products = re.sub(r"\s*\*\s*", "*", target_text.upper()).split()
    return [(product, " ".join(re.findall("[0-9]+", product))) for product in products]


def _read_args(name: str, arg_text: str | None, count: int) -> list[float]:
    texts = [text.strip() for text in arg_text.split(",")] if arg_text and arg_text.strip() else []
    if len(texts) != count:
        raise ValueError(f"{name} takes {counted(count, 'argument')} in parentheses, but has {len(texts)}.")
    is_angle, values = name.startswith(("R_", "U")), []
    for text in texts:
        # QDK's spelling of radians.
        number = text.removesuffix("rad").rstrip() if is_angle else text
        if not re.fullmatch(NUMBER, number) or not math.isfinite(float(number)):
            advice = "Angles are in half-turns, so for π/4 radians write 0.25, or 0.785398rad."
            if not is_angle:
                advice = f"Write a {'time' if name == 'DELAY' else 'probability'} such as 0.001."
            raise ValueError(f"The argument '{text}' of {name} is not a plain, finite number. {advice}")
        values.append(float(number) if number == text else float(number) / math.pi)
    return values


def _read_groups(name: str, targets: list[str], arity: int) -> list[list[int]]:
    for target in targets:
        if not re.fullmatch("[0-9]{1,18}", target):
            raise ValueError(f"{name} takes qubit indices as targets, and '{target}' is not one.")
    if len(targets) % arity:
        raise ValueError(f"{name} takes qubits in groups of {arity}, but has {len(targets)} targets.")
    groups = [list(map(int, targets[at : at + arity])) for at in range(0, len(targets), arity)]
    for group in groups:
        if len(set(group)) < arity:
            raise ValueError(f"{name} acts on {arity} different qubits, but has the group {group}.")
    return groups


def _decompose(name: str, qubits: list[int], suffix: str) -> list[str]:
    if name == "CH":
        control, target = qubits
        turn = [f"I[R_Y(theta={angle}*pi){suffix}] {target}" for angle in (-0.25, 0.25)]
        return [turn[0], f"CZ {control} {target}", turn[1]]
    # The phase polynomial of CCZ: a T on each parity of odd weight, and its inverse on each of even weight.
    a, b, c = f"Z{qubits[0]}", f"Z{qubits[1]}", f"{name[2]}{qubits[2]}"
    return [f"SPP[T{suffix}] {a} {b} {c} {a}*{b}*{c}", f"SPP_DAG[T{suffix}] {a}*{b} {a}*{c} {b}*{c}"]


def _error_chain(probabilities: list[float], qubits: list[int], tag: str) -> list[str]:
    """An E/ELSE chain, so that Stim too applies the channel. The cases run IIX, IIY, IIZ, IXI and so on."""
    lines: list[str] = []
    remaining = 1.0
    for probability, word in zip(probabilities, list(itertools.product("IXYZ", repeat=3))[1:], strict=True):
        if probability:
            paulis = " ".join(f"{letter}{qubit}" for letter, qubit in zip(word, qubits, strict=True) if letter != "I")
            given_no_earlier = probability / remaining if probability < remaining else 1.0
            lines.append(f"{'ELSE_CORRELATED_ERROR' if lines else 'E'}[{tag}]({given_no_earlier!r}) {paulis}")
            remaining -= probability
    # A channel that never fires still counts among the circuit's qubits.
    return lines or [f"I_ERROR {' '.join(map(str, qubits))}"]
