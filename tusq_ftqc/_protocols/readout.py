"""Turns the ideal output onto the measured basis, so that an observable flips with the output's infidelity."""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import stim

from tusq_ftqc._circuit.operations import READOUT, CircuitError, Instruction, Operation
from tusq_ftqc._circuit.passes.proxy import without_readout
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import LETTER_NAMES, Target
from tusq_ftqc._protocols.final_measurements import parted
from tusq_ftqc._protocols.ideal_round import with_ideal_round
from tusq_ftqc._protocols.output import Output, check_size, find_output, heralds_of, lookbacks, random_outputs
from tusq_ftqc._protocols.parities import without_repeated_observables
from tusq_ftqc._protocols.stabilizers import X, Y, Z, as_stim, from_stim, letter_at, on_qubit
from tusq_ftqc._support.arguments import counted, warn
from tusq_ftqc._support.bits import bits_of

# By our letters.
_MATRICES = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
_LEAST_ANGLE = 1e-13


def with_readout(
    operations: Sequence[Operation], observables: int, heralds: int = 0
) -> tuple[list[Operation], list[str]]:
    """For the random observables in this mask. Also says what it changed."""
    check_size(operations, observables, operations[-1].line)
    parts = parted(operations, observables, heralds)
    protocol, line = parts.protocol, parts.readout[0].line
    readout, num_added = with_ideal_round(protocol, parts.readout, observables, heralds)
    output = find_output([*protocol, *readout], len(protocol), observables)
    turns = [(product, angle) for product, angle in _turns_onto_x(output) if abs(angle) > _LEAST_ANGLE]
    result = [*protocol, *(gate for product, angle in turns for gate in _rotation(output, product, angle)), *readout]
    if any(random_outputs(result, heralds)):
        raise CircuitError(
            line,
            "The observables stay random when the state that they read here is turned onto their basis. Read them with "
            "one noiseless MPP, after all gates.",
        )
    names = ", ".join(f"L{index}" for index in output.observables)
    changes = [
        f"line {line}: a noiseless readout of {counted(len(turns), 'rotation')} comes first, so "
        f"that a flip of {names} is the output's infidelity."
    ]
    if num_added:
        changes.append(
            f"line {line}: an ideal round measures {counted(num_added, 'stabilizer')} that the file leaves unread."
        )
    if lines := parts.silenced_lines:
        place = f"line {lines[0]}" if len(lines) == 1 else f"lines {lines[0]} to {lines[-1]}"
        changes.append(f"{place}: the readout's own noise is left out.")
    return result, changes


def with_readout_if_random(operations: Sequence[Operation]) -> tuple[list[Operation], list[str]]:
    """Any readout that it has is made anew, as noise may have been added after it."""
    bare, changes = without_repeated_observables(without_readout(operations))
    if heralds := heralds_of(bare):
        warn(
            f"Detector D{next(bits_of(heralds))} is random without noise, so it is taken as a herald: the ideal output "
            "is that of the shots that pass it, and it must be postselected. If the circuit's rotations are errors, "
            "pass --rotations_as_noise, or write them as R_Z_ERROR and the like."
        )
    if not (observables := random_outputs(bare, heralds)[1]):
        return bare, changes
    result, more = with_readout(bare, observables, heralds)
    return result, changes + more


def _turns_onto_x(output: Output) -> Iterator[tuple[int, float]]:
    """Products and half-turns: first to level the phases, and then each qubit's two amplitudes."""
    size = len(output.observables)
    density = sum(
        mean * functools.reduce(np.kron, (_MATRICES[letter_at(product, i)] for i in reversed(range(size))))
        for product, mean in enumerate(output.means)
    )
    _, eigenvectors = np.linalg.eigh(density)
    state = eigenvectors[:, -1]
    sizes = np.abs(state)
    first_large = np.flatnonzero(sizes > sizes.max() / 2)[0]
    state = state / state[first_large]
    # Rounding must not make both π and -π of one phase.
    phases = np.where(sizes > _LEAST_ANGLE, np.angle(state * np.exp(-1e-6j)) + 1e-6, 0)
    yield from ((zs, angle) for zs, angle in _for_each_basis_state(2 * phases) if zs)
    for qubit in reversed(range(size)):
        low, high = sizes.reshape(2, -1)
        sizes = np.hypot(low, high)
        angles = np.where(sizes > _LEAST_ANGLE, math.pi / 2 - 2 * np.arctan2(high, low), 0)
        yield from ((zs | on_qubit(Y, qubit), angle) for zs, angle in _for_each_basis_state(angles))


def _for_each_basis_state(radians: np.ndarray) -> Iterator[tuple[int, float]]:
    """The products of Zs, with their half-turns, that add up to these angles."""
    signs = np.array([[(-1) ** (a & b).bit_count() for a in range(len(radians))] for b in range(len(radians))])
    for subset, angle in enumerate(signs @ radians / len(radians) / math.pi):
        simple = round(angle * 64) / 64
        yield (
            sum(on_qubit(Z, qubit) for qubit in bits_of(subset)),
            simple if abs(angle - simple) < _LEAST_ANGLE else float(angle),
        )


def _rotation(output: Output, product: int, angle: float) -> list[Instruction]:
    """Gates gather the product on one qubit, where an I carries the rotation. So Stim sees no change."""
    signed = stim.PauliString()
    for index in bits_of(product):
        signed *= as_stim(output.operators[index].pauli)
    # Y is iXZ.
    signed *= 1j ** sum(letter_at(product, qubit) == Y for qubit in range(len(output.observables)))
    pauli = from_stim(signed)
    first, *others = pauli
    axis, flip = LETTER_NAMES[pauli[first]], "Z" if pauli[first] == X else "X"
    controls: dict[str, list[Target]] = {}
    for qubit in others:
        controls.setdefault(stim.gate_data(f"{LETTER_NAMES[pauli[qubit]]}C{flip}").name, []).extend([qubit, first])
    for bit in lookbacks(output.product(product).frame, output.num_records):
        controls.setdefault(f"C{flip}", []).extend([bit, first])
    gather = [instruction(name, targets, output.line, tag=READOUT) for name, targets in controls.items()]
    turn = instruction("I", [first], output.line, tag=f"R_{axis}(theta={angle * signed.sign.real!r}*pi):{READOUT}")
    return [*gather, turn, *gather]
