"""Turns a Clifford proxy, in which S stands for T, into the protocol that it stands for."""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Iterator, Sequence

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.checks import checked_sizes
from tusq_ftqc._circuit.operations import GATES, NOISELESS, Instruction, Operation, instructions_of, rewritten, unrolled
from tusq_ftqc._circuit.passes.noise import without_noise
from tusq_ftqc._circuit.passes.proxy import has_readout
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import LETTER_NAMES, Bit, Product
from tusq_ftqc._protocols.frames import GateLayer, layers_of
from tusq_ftqc._protocols.output import MOST_QUBITS, TooLargeError, random_outputs
from tusq_ftqc._protocols.parities import without_repeated_observables
from tusq_ftqc._protocols.readout import with_readout
from tusq_ftqc._protocols.stabilizers import X, Z, as_vector, pauli_of
from tusq_ftqc._protocols.stand_ins import Marked, as_t, is_stand_in, lines_of, unmarked, ways_to_mark
from tusq_ftqc._support.arguments import counted, warn
from tusq_ftqc._support.bits import bits_of
from tusq_ftqc._support.spans import Span, dot

# The last change of a conversion that failed.
UNCHECKED = "no feedforward or readout was found that is right without noise."
_MOST_TRIALS = 300
_MOST_LOGICAL_SETS = 4
# By a gate's position and its place in that instruction: whether to invert it, and the records that do.
_Changes = dict[tuple[int, int], tuple[bool, int]]


@dataclasses.dataclass(frozen=True)
class Converted:
    operations: list[Operation]
    # One sentence for each kind of change at each place.
    changes: list[str]


def s_to_t(operations: Sequence[Operation], tag: str | None) -> Converted:
    """Converts the stand-ins with this tag, or else those of the first kind that the circuit has.

    If no conversion is right without noise, it warns and only replaces the gates.
    """
    operations, emptied = without_repeated_observables(operations)
    if not (ways := ways_to_mark(operations, tag)):
        raise ValueError(
            f"There is no S gate{'' if tag is None else f' with the tag [{tag}]'} to turn into a T gate, nor any other "
            f"quarter turn or reset to Y.{' If an identity stands for it, give its tag.' * (tag is None)}"
        )
    whole, failures = next(way for way in ways if not way.spares_gates), list[_Failure]()
    try:
        for way in ways:
            found = _converted(way.operations, way.notes + emptied)
            if isinstance(found, _Failure):
                failures.append(found)
            elif not way.spares_gates:
                return found
            elif has_readout(found.operations):
                return (_is_read_plainly(found, operations) and _undoing_itself(whole, emptied)) or found
        problem = f"No way to turn the S gates into T gates is right without noise. At best, {max(failures).reason}"
    except TooLargeError as error:
        problem = f"The T gates could not be checked without noise: {error}"
    warn(f"{problem} The gates were replaced as they stand, with no feedforward and no readout.")
    return _replaced(whole.operations, [*whole.notes, *emptied, UNCHECKED])


def _is_read_plainly(found: Converted, proxy: Sequence[Operation]) -> bool:
    """Whether its readout is just S gates and measurements, from which no noise was taken."""
    readout = itertools.dropwhile(lambda op: not op.is_readout, instructions_of(found.operations))
    gates = {op.name for op in readout if isinstance(op, ops.Gate) and not op.is_readout}
    noises = (ops.total(each, lambda op: len(op.targets) * op.is_noisy) for each in (found.operations, proxy))
    return gates <= {"S", "S_DAG"} and len(set(noises)) == 1


def _undoing_itself(whole: Marked, changes: list[str]) -> Converted | None:
    """The circuit with T for every S, if its last gates then undo the magic state. That has the same rate."""
    plain = _replaced(whole.operations, whole.notes + changes)
    return None if any(random_outputs(plain.operations)) else plain


def _replaced(marked: Sequence[Operation], changes: list[str]) -> Converted:
    return Converted(rewritten(marked, lambda op: [as_t(op) if is_stand_in(op) else op]), changes)


def _converted(marked: Sequence[Operation], changes: list[str]) -> "Converted | _Failure":
    if isinstance(found := _finished(_replaced(marked, changes)), Converted):
        return found
    # Each round of a block with such a gate has a frame of its own.
    flat = list(ops.with_repeats_opened(marked, lambda block: any(map(is_stand_in, instructions_of([block])))))
    chosen = {at for at, op in enumerate(flat) if is_stand_in(op)}
    return _SignSearch(list(map(unmarked, flat)), chosen, changes).run()


@dataclasses.dataclass(frozen=True, order=True)
class _Failure:
    # How far the circuit was right.
    progress: float
    reason: str


def _finished(converted: Converted) -> Converted | _Failure:
    """With a readout, if it needs one."""
    operations = converted.operations
    detectors, observables = random_outputs(operations)
    if detectors:
        return _failure_of(operations, next(bits_of(detectors)))
    try:
        if observables:
            operations, changes = with_readout(operations, observables)
            return Converted(operations, converted.changes + changes)
    except ops.CircuitError as error:
        return _Failure(float("inf"), str(error))
    return converted


def _failure_of(operations: Sequence[Operation], index: int) -> _Failure:
    """Names the last T gate before the detector's last record."""
    gate_lines: list[int | None] = []
    line, detectors = None, []
    for op in unrolled(operations):
        line = op.line if op.kind == "T" else line
        gate_lines += [line] * op.num_records
        if op.name == "DETECTOR":
            detectors.append((op.line, [len(gate_lines) - bit.number for bit in op.bits]))
    place, records = detectors[index]
    if (line := gate_lines[max(records)]) is None:
        return _Failure(-1, f"detector D{index} on line {place} is random, before any T gate. Check the proxy.")
    return _Failure(
        max(records),
        f"detector D{index} on line {place} is random, after the gate on line {line}. If some S gates are meant as S, "
        "tag the others and give that tag.",
    )


class _SignSearch:
    """Tries the likely signs for one layer after another, and goes back when a detector is random."""

    def __init__(self, operations: list[Operation], chosen: set[int], changes: list[str]) -> None:
        self._operations, self._chosen, self._changes = operations, chosen, changes
        qubits = checked_sizes(operations).used_qubits
        if max(qubits) >= MOST_QUBITS:
            raise TooLargeError(f"its qubits must be numbered below {MOST_QUBITS:,}.")
        self._layers = layers_of(operations, chosen, qubits)
        self._failures: list[_Failure] = []

    def run(self) -> Converted | _Failure:
        return self._extend([]) or max(self._failures)

    def _extend(self, inverted: list[int]) -> Converted | None:
        depth = len(inverted)
        earlier = (self._layers[depth - 1], inverted[-1]) if inverted else None
        for choice in dict.fromkeys(_likely_signs(self._layers[depth], earlier)):
            if len(self._failures) >= _MOST_TRIALS:
                break
            converted = self._converted([*inverted, choice])
            if depth + 1 == len(self._layers):
                if isinstance(found := _finished(converted), Converted):
                    return found
                self._failures.append(found)
            elif random := random_outputs(converted.operations)[0]:
                self._failures.append(_failure_of(converted.operations, next(bits_of(random))))
            elif result := self._extend([*inverted, choice]):
                return result
        return None

    def _converted(self, inverted: list[int]) -> Converted:
        """Up to the next layer, if there is one, with the detectors that are known by then."""
        changes: _Changes = {}
        counts = dict.fromkeys(self._chosen, 0)
        notes = list(self._changes)
        for layer, choice in zip(self._layers, inverted, strict=False):
            for index, gate in enumerate(layer.gates):
                is_inverted = bool((choice >> index) & 1)
                changes[gate.position, counts[gate.position]] = is_inverted, layer.frames[index]
                counts[gate.position] += 1
            notes += _notes_on(layer, choice)
        later = self._layers[len(inverted) :]
        end = later[0].gates[0].position if later else len(self._operations)
        result: list[Operation] = []
        num_records = 0
        for position, op in enumerate(self._operations[:end]):
            if isinstance(op, Instruction) and position in self._chosen:
                result += _real_gates(op, [changes[position, at] for at in range(len(op.targets))], num_records)
            else:
                result.append(op)
            num_records += ops.total([op], lambda each: each.num_records)
        if later:
            result = [*rewritten(without_noise(result), _unless_observable), *_known_detectors(self._operations[end:])]
        return Converted(result, notes)


def _likely_signs(layer: GateLayer, earlier: tuple[GateLayer, int] | None) -> Iterator[int]:
    """Sets of gates to invert, the likeliest first."""
    # To invert the same qubits as in the earlier layer, and to make this layer that one's inverse.
    kept = undoing = 0
    if earlier:
        earlier_layer, earlier_inverted = earlier
        before = {
            as_vector(pauli_of(gate.op)): (gate.op.name, (earlier_inverted >> index) & 1)
            for index, gate in enumerate(earlier_layer.gates)
        }
        for index, gate in enumerate(layer.gates):
            name, was_inverted = before.get(as_vector(pauli_of(gate.op)), ("", 0))
            kept |= was_inverted << index
            undoing |= (was_inverted ^ (name == gate.op.name)) << index
    guesses = [kept, 0, undoing]
    for system in layer.systems:
        equations = Span()
        for gates, parity in system:
            equations.add(gates, parity ^ dot(gates, kept))
        guesses.append(kept ^ equations.solution())
    # A check's second layer undoes its first. Any other layer must fit the code, unless the author's signs are right.
    if not earlier or len(earlier[0].gates) != len(layer.gates):
        guesses.sort(key=lambda guess: not _solves_a_system(layer, guess))
    logical = layer.logical_sets[:_MOST_LOGICAL_SETS]
    for guess, size in itertools.product(guesses, range(len(logical) + 1)):
        for flips in itertools.combinations(logical, size):
            yield functools.reduce(operator.xor, flips, guess)


def _solves_a_system(layer: GateLayer, inverted: int) -> bool:
    return any(all(dot(gates, inverted) == parity for gates, parity in system) for system in layer.systems)


def _real_gates(op: Instruction, changes: list[tuple[bool, int]], num_records: int) -> Iterator[Instruction]:
    """The T gates for an instruction's S gates, with their feedforward.

    Where the parity of a frame's records is 1, the gate is X T X Z. With S for T that is S, so the proxy does not
    change.
    """
    applications = op.applications()
    if len({*op.qubits}) < len(op.qubits) and len(applications) > 1:
        for application, change in zip(applications, changes, strict=True):
            yield from _real_gates(application, [change], num_records)
        return
    before: list[Instruction] = []
    gates: list[Instruction] = []
    after: list[Instruction] = []
    for application, (is_inverted, frame) in zip(applications, changes, strict=True):
        axis = pauli_of(application)
        gates.append(
            as_t(application.replaced(name=GATES[application.name].inverse.name) if is_inverted else application)
        )
        after += [instruction(LETTER_NAMES[axis[q]], [q], op.line, tag=NOISELESS) for q in axis if is_inverted]
        qubit = min(axis, default=0)
        flip = {qubit: Z if axis.get(qubit) == X else X}
        flip_times_axis = axis | {qubit: axis.get(qubit, 0) ^ flip[qubit]}
        for paulis, side in ((flip, before), (flip_times_axis, after)):
            for record, (q, letter) in itertools.product(bits_of(frame), paulis.items()):
                side.append(instruction(f"C{LETTER_NAMES[letter]}", [Bit(num_records - record), q], op.line))
    for group in (before, gates, after):
        for name in dict.fromkeys(each.name for each in group):
            alike = [each for each in group if each.name == name]
            yield instruction(name, [target for each in alike for target in each.targets], op.line, tag=alike[0].tag)


def _unless_observable(op: Instruction) -> list[Instruction]:
    return [] if op.name == "OBSERVABLE_INCLUDE" else [op]


def _known_detectors(rest: Sequence[Operation]) -> Iterator[Instruction]:
    """Those that come before the next record is written."""
    for op in itertools.takewhile(lambda op: not op.num_records, instructions_of(rest)):
        if op.name == "DETECTOR":
            yield op


def _notes_on(layer: GateLayer, inverted: int) -> Iterator[str]:
    def names(chosen: Sequence[int]) -> str:
        targets = [layer.gates[index].op.targets[0] for index in chosen]
        noun = "the product" if isinstance(targets[0], Product) else "qubit"
        return " ".join([f"{noun}s" if len(targets) > 1 else noun, *map(str, targets)])

    place = lines_of([gate.op for gate in layer.gates])
    if inverted:
        yield f"{place}: the gate is inverted, and followed by a Z, on {names(list(bits_of(inverted)))}."
    if steered := [index for index, frame in enumerate(layer.frames) if frame]:
        count = functools.reduce(operator.or_, layer.frames).bit_count()
        yield f"{place}: feedforward from {counted(count, 'record')} inverts the gate on {names(steered)}."
