"""Parts a circuit into the protocol and its *readout*: the last measurements of the output, and their basis changes."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import stim

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.checks import checked_sizes
from tusq_ftqc._circuit.operations import GATES, CircuitError, Instruction, Operation, unrolled
from tusq_ftqc._circuit.passes.noise import silenced
from tusq_ftqc._circuit.passes.proxy import clifford_proxy
from tusq_ftqc._circuit.targets import IXYZ, Bit
from tusq_ftqc._protocols.parities import Parities
from tusq_ftqc._protocols.stabilizers import StabilizerTracker, Y, applications_of, pauli_of
from tusq_ftqc._support.bits import bits_of


@dataclasses.dataclass(frozen=True)
class Parted:
    protocol: list[Operation]
    # Without its noise.
    readout: list[Instruction]
    # The lines of that noise.
    silenced_lines: list[int]


@dataclasses.dataclass(frozen=True)
class _Step:
    """One application of an instruction."""

    op: Instruction
    # The instruction's place in the circuit, and the records before this application.
    position: int
    num_records: int


def parted(operations: Sequence[Operation], observables: int, heralds: int) -> Parted:
    """For the observables in this mask. The measurements that those detectors read stay in the protocol."""
    parities, read, heralding = Parities(operations), 0, 0
    for index in bits_of(observables):
        read |= parities.observables[index]
    for index in bits_of(heralds):
        heralding |= parities.detectors[index]
    start, last = _end_of(operations, observables, parities)
    steps = list(_steps_of(operations, start))
    readers = [at for at, step in enumerate(steps) if _reads(step.op) and not heralding >> step.num_records & 1]
    if is_transversal := _is_transversal(operations[last]):
        readers = _of_data(steps, readers, last, read, operations[:start])
    if not readers:
        raise CircuitError(
            operations[last].line,
            "A detector that is random without noise depends on the last measurements of the output. Measure what "
            "heralds it first, and then the observables.",
        )
    firsts = {_first_turn(steps, at) if is_transversal else at for at in readers}
    in_readout = _spread_from(firsts, steps, last)
    if not heralds and not any(step.op.is_noisy for step in steps):
        # The order then makes no difference, and a noise model that comes later needs it as it was.
        in_readout = [at >= min(firsts) for at in range(len(steps))]
    return _reordered(operations[:start], steps, in_readout)


def turners_of_readout(operations: Sequence[Operation]) -> set[tuple[int, int]]:
    """The positions and qubits of the gates that make a last measurement read Y, as a proxy's readout does."""
    parities = Parities(operations)
    observables = sum(1 << index for index, records in parities.observables.items() if records)
    if not observables:
        return set()
    try:
        start, last = _end_of(operations, observables, parities)
    except CircuitError:
        return set()
    steps = list(_steps_of(operations, start)) if _is_transversal(operations[last]) else []
    found = set()
    for at, step in enumerate(steps):
        if isinstance(step.op, ops.Measurement) and _is_transversal(step.op):
            axes = _axes_before(steps, at)
            turns = itertools.takewhile(lambda pair: pair[0][1] != Y, itertools.pairwise(axes))
            if any(axis == Y for _, axis in axes):
                found |= {(steps[gate].position, step.op.qubits[0]) for _, (gate, _) in turns}
    return found


def _end_of(operations: Sequence[Operation], observables: int, parities: Parities) -> tuple[int, int]:
    """The positions where the readout could begin, and where the first of the observables is complete."""
    totals = list(itertools.accumulate(ops.total([op], lambda each: each.num_records) for op in operations))
    ends = {
        index: next(at for at, total in enumerate(totals) if total >= parities.observables[index].bit_length())
        for index in bits_of(observables)
    }
    for position, operation in enumerate(operations):
        for op in ops.instructions_of([operation]):
            if op.name == "OBSERVABLE_INCLUDE" and op.qubits and int(op.args[0]) in ends:
                ends[int(op.args[0])] = position
    start = last = min(ends.values())
    if isinstance(operations[last], ops.Repeat):
        raise CircuitError(operations[last].line, "A random observable is read in this block. Read it after.")

    def may_be_readout(op: Operation) -> bool:
        if isinstance(op, ops.Measurement):
            is_alike = _is_transversal(op) if is_transversal else not op.is_noisy
            return is_alike and not GATES[op.name].is_reset
        is_noise = isinstance(op, ops.Channel | ops.Delay) and not op.num_records
        return isinstance(op, ops.Annotation) or (is_transversal and (is_noise or _is_turn(op)))

    is_transversal = _is_transversal(operations[last])
    while start and may_be_readout(operations[start - 1]):
        start -= 1
    return start, last


def _is_transversal(op: Operation) -> bool:
    return isinstance(op, ops.Measurement) and all(len(each.qubits) == 1 for each in op.applications())


def _is_turn(op: Operation) -> bool:
    return isinstance(op, ops.Gate) and GATES[op.name].is_single_qubit_gate


def _reads(op: Instruction) -> bool:
    measures = isinstance(op, ops.Measurement) and bool(op.num_records)
    return bool(op.qubits) and (measures or op.name == "OBSERVABLE_INCLUDE")


def _steps_of(operations: Sequence[Operation], start: int) -> Iterator[_Step]:
    num_records = ops.total(operations[:start], lambda op: op.num_records)
    for position, op in enumerate(unrolled(operations[start:]), start):
        is_divisible = isinstance(op, ops.Gate | ops.Measurement | ops.Channel) and op.targets
        for each in op.applications() if is_divisible else [op]:
            yield _Step(each, position, num_records)
            num_records += each.num_records


def _of_data(steps: list[_Step], readers: list[int], last: int, read: int, before: Sequence[Operation]) -> list[int]:
    """Those of the last layer that are in an observable or are random. The others are the protocol's checks."""
    stabilizers = StabilizerTracker(checked_sizes([*before, *(step.op for step in steps)]).used_qubits)
    for op in applications_of(clifford_proxy(before)):
        stabilizers.do(op)

    def is_data(at: int) -> bool:
        op = steps[at].op
        if not _is_transversal(op) or read >> steps[at].num_records & 1:
            return True
        return bool(stabilizers.anticommuting({op.qubits[0]: _axes_before(steps, at)[-1][1]}))

    layer = max((at for at, step in enumerate(steps) if step.op.name == "TICK" and step.position < last), default=-1)
    return [at for at in readers if at > layer and is_data(at)]


def _axes_before(steps: list[_Step], reader: int) -> list[tuple[int, int]]:
    """From a measurement back through the gates on its qubit: each step, and the letter that is read before it."""
    ((qubit, letter),) = pauli_of(steps[reader].op).items()
    axes = [(reader, letter)]
    for at in reversed(range(reader)):
        if (op := steps[at].op).acts and qubit in op.qubits:
            if not _is_turn(op):
                break
            letter = IXYZ[GATES[op.name].tableau.inverse()(stim.PauliString([IXYZ[letter]]))[0]]
            axes.append((at, letter))
    return axes


def _first_turn(steps: list[_Step], reader: int) -> int:
    """The first of the fewest gates that change a measurement's basis as all before it do."""
    axes = _axes_before(steps, reader) if _is_transversal(steps[reader].op) else [(reader, 0)]
    return next(at for at, letter in axes if letter == axes[-1][1])


def _spread_from(firsts: set[int], steps: list[_Step], last: int) -> list[bool]:
    """For each step, whether it is one of the first ones of the readout, or follows one on its qubits."""
    begun, flags = set[int](), list[bool]()
    first_turn = min((at for at in firsts if _is_turn(steps[at].op)), default=len(steps))
    last_tick = max((at for at, step in enumerate(steps) if step.op.name == "TICK" and step.position < last), default=0)
    last_record = max(at for at, step in enumerate(steps) if step.op.num_records or at in firsts)
    measured = {qubit for step in steps if step.op.num_records for qubit in step.op.qubits}
    checks = measured - {qubit for at in firsts for qubit in steps[at].op.qubits}
    for at, op in enumerate(step.op for step in steps):
        is_in = at in firsts or at > last_record or not begun.isdisjoint(op.qubits)
        if op.name == "ELSE_CORRELATED_ERROR" and flags:
            is_in = flags[-1]
        elif isinstance(op, ops.Channel):
            # The other qubits only wait while some are turned.
            is_in |= first_turn < at < last_tick and checks.isdisjoint(op.qubits)
        elif not op.acts or op.bits:
            is_in |= at > min(firsts)
        if is_in and (op.acts or at in firsts):
            begun.update(op.qubits)
        flags.append(is_in)
    return flags


def _reordered(before: Sequence[Operation], steps: list[_Step], in_readout: list[bool]) -> Parted:
    """The protocol's steps come first. They act on other qubits than the readout's steps that they pass."""
    parts = [
        [step for step, is_in in zip(steps, in_readout, strict=True) if is_in == wanted] for wanted in (False, True)
    ]
    num_records, new_places = steps[0].num_records, dict[int, int]()

    def moved(step: _Step) -> Instruction:
        nonlocal num_records

        def renumbered(bit: Bit) -> Bit:
            record = step.num_records - bit.number
            return bit if bit.is_sweep else Bit(num_records - new_places.get(record, record))

        targets = tuple(renumbered(each) if isinstance(each, Bit) else each for each in step.op.targets)
        for offset in range(step.op.num_records):
            new_places[step.num_records + offset], num_records = num_records, num_records + 1
        return step.op.replaced(targets=targets)

    def joined(part: list[_Step]) -> Iterator[Instruction]:
        for _, group in itertools.groupby(part, lambda step: step.position):
            applications = list(map(moved, group))
            yield applications[0].replaced(targets=tuple(each for op in applications for each in op.targets))

    protocol, readout = [*before, *joined(parts[0])], list(joined(parts[1]))
    for op in readout:
        if isinstance(op, ops.Rotation | ops.Conditional):
            raise CircuitError(op.line, f"{op.kind} comes after a random observable was read. Read them all last.")
    # Later noise changes nothing.
    end = 1 + max(at for at, op in enumerate(readout) if _reads(op))
    quiet = [each for op in readout[:end] for each in silenced(op)]
    return Parted(protocol, quiet + readout[end:], sorted({op.line for op in readout[:end] if op.is_noisy}))
