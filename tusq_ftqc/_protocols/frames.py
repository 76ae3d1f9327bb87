"""What the layers of S gates in a proxy need to become T gates.

Each random outcome leaves a Pauli frame. An X in it passes through S as a Pauli, but turns T into its inverse. And the
signs of the stabilizers say which qubits need the inverse in every shot.
"""

import dataclasses
import itertools
from collections.abc import Collection, Iterator, Sequence

import stim

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import GATES, Instruction
from tusq_ftqc._circuit.printing import to_stim
from tusq_ftqc._circuit.targets import CONTROLLED_PAULIS, LETTERS, Bit, Inverted, Product
from tusq_ftqc._protocols.stabilizers import (
    Pauli,
    Paulis,
    StabilizerTracker,
    X,
    Y,
    Z,
    anticommute,
    applications_of,
    as_stim,
    as_vector,
    from_stim,
    from_vector,
    pauli_of,
)
from tusq_ftqc._support.bits import bits_of
from tusq_ftqc._support.spans import Span, companions_within, dot

_ANTICOMMUTING = {X: Z, Z: Y, Y: X}


@dataclasses.dataclass(frozen=True)
class Application:
    """One application of an instruction."""

    op: Instruction
    # The instruction's place in the circuit, and the records before this application.
    position: int
    num_records: int
    # Whether it is one of the S gates that become T.
    is_chosen: bool


@dataclasses.dataclass(frozen=True)
class GateLayer:
    """Gates that commute, and that nothing comes between. A set of them is a mask."""

    gates: list[Application]
    # For each gate, a mask of the records whose parity is an X in its frame.
    frames: list[int]
    # Systems of equations for the gates to invert: each a set, and the parity of the inverted gates in it.
    systems: list[list[tuple[int, int]]]
    # Inverting one of these sets inverts a logical gate, which the stabilizers cannot tell.
    logical_sets: list[int]


def layers_of(operations: Sequence[ops.Operation], chosen: Collection[int], qubits: Collection[int]) -> list[GateLayer]:
    """`chosen` holds the positions of the S gates, none of which is in a block."""
    applications, num_records = [], 0
    for position, operation in enumerate(operations[: max(chosen) + 1]):
        for op in applications_of([operation]):
            applications.append(Application(op, position, num_records, position in chosen))
            num_records += op.num_records
    tracker, layers = _FrameTracker(qubits, num_records), []
    for others, gates in _in_layers(applications):
        for application in others:
            tracker.do(application)
        layers.append(tracker.do_layer(gates))
    return layers


def _in_layers(applications: list[Application]) -> Iterator[tuple[list[Application], list[Application]]]:
    """Each layer, after the other applications that can run before it. A layer may be written over many lines."""
    while applications:
        before, gates, later = list[Application](), list[Application](), list[Application]()
        # The qubits and the records on which the layer has had an effect.
        reached: set[int] = set()
        late_records: set[int] = set()
        for at, application in enumerate(applications):
            op = application.op
            is_late = not reached.isdisjoint(op.qubits)
            records_read = [application.num_records - bit.number for bit in op.bits if not bit.is_sweep]
            is_late |= not late_records.isdisjoint(records_read)
            if application.is_chosen and (is_late or late_records):
                later += applications[at:]
                break
            if application.is_chosen:
                gates.append(application)
            else:
                (later if is_late else before).append(application)
            if is_late or application.is_chosen:
                reached.update(op.qubits)
                if op.num_records:
                    late_records.add(application.num_records)
        if not gates:
            return
        yield before, gates
        applications = later


class _FrameTracker:
    """Runs the shot in which every random record is 0, and keeps each record's frame beside it."""

    def __init__(self, qubits: Collection[int], num_records: int) -> None:
        self._stabilizers, self._frames = StabilizerTracker(qubits), Paulis()
        # The proxy, and the same with no S gates. What stabilizes both is taken to stabilize the real state.
        self._proxy, self._bare = stim.TableauSimulator(), stim.TableauSimulator()
        for simulator in (self._proxy, self._bare):
            simulator.set_num_qubits(1 + max(qubits))
        # For each record: its value in this shot, and the random records that flip it.
        self._values, self._flipped_by = [False] * num_records, [0] * num_records

    def do(self, application: Application) -> None:
        op = application.op
        if isinstance(op, ops.Measurement):
            self._measure(op, application.num_records)
        elif isinstance(op, ops.Rotation):
            self._stabilizers.do(op)
        elif op.bits:
            self._feed_back(op, application.num_records)
        elif isinstance(op, ops.Gate):
            self._stabilizers.conjugate(op)
            self._frames.conjugate(op)
            gate = to_stim([op])
            self._proxy.do(gate)
            self._bare.do(gate)

    def do_layer(self, gates: list[Application]) -> GateLayer:
        axes = [pauli_of(gate.op) for gate in gates]
        known = [as_vector(self._stabilizers.pauli_at(index)) for index in range(self._stabilizers.size)]
        # The sets of gates whose axes multiply to a stabilizer.
        certain = companions_within(((as_vector(axis), 1 << index) for index, axis in enumerate(axes)), known)
        stabilizers = map(from_stim, self._proxy.canonical_stabilizers())
        # The sets of gates whose axes some stabilizer of the proxy anticommutes with.
        patterns = Span(sum(anticommute(axis, s) << i for i, axis in enumerate(axes)) for s in stabilizers).basis
        # On a code that is its own dual, the layer must turn each X stabilizer into that of Y, with its sign. A code
        # with a transversal T needs the same on their overlaps.
        span = Span(certain)
        overlaps = companions_within(((pattern, pattern) for pattern in patterns), certain)
        overlaps += [a & b for a, b in itertools.combinations(patterns, 2) if (a & b) in span]
        inverted = sum(gate.op.name.endswith("_DAG") << index for index, gate in enumerate(gates))
        # Each pair of gates in a set gives a factor i² = -1.
        for_transversal_gate = [
            (each, self._sign(axes, each) ^ dot(each, inverted) ^ ((each.bit_count() // 2) % 2)) for each in overlaps
        ]
        for_stabilizer_signs = [(each, self._sign(axes, each)) for each in certain]
        for axis in axes:
            # A stabilizer in a frame does nothing, so this takes out all the feedforward that it can.
            if stabilizer := self._stabilizers.drop_against(axis):
                self._frames.multiply(self._frames.anticommuting(axis), stabilizer)
        # No gate can read a later record. If it must, the noiseless check fails.
        earlier_records = [(1 << gate.num_records) - 1 for gate in gates]
        frames = [self._frames.anticommuting(axis) & mask for axis, mask in zip(axes, earlier_records, strict=True)]
        for axis in axes:
            self._frames.quarter_turn(axis)
        self._proxy.do(to_stim([gate.op for gate in gates]))
        logical_sets = [pattern for pattern in patterns if span.add(pattern)]
        return GateLayer(gates, frames, [for_transversal_gate, for_stabilizer_signs], logical_sets)

    def _sign(self, axes: list[Pauli], chosen: int) -> int:
        product = stim.PauliString()
        for index in bits_of(chosen):
            product *= as_stim(axes[index])
        return int(self._proxy.peek_observable_expectation(product) < 0)

    def _feed_back(self, op: Instruction, num_records: int) -> None:
        for side, bit in enumerate(op.targets):
            if isinstance(bit, Bit) and not bit.is_sweep and op.qubits:
                pauli = {op.qubits[0]: LETTERS[CONTROLLED_PAULIS[op.name][side]]}
                record = num_records - bit.number
                self._frames.multiply(self._flipped_by[record], pauli)
                if self._values[record]:
                    self._proxy.do(as_stim(pauli))

    def _measure(self, op: ops.Measurement, record: int) -> None:
        if not op.collapses:
            self._values[record] = bool(op.targets[0])
            return
        pauli, inverts = pauli_of(op), _inverts(op)
        product, flipped_by = as_stim(pauli), self._frames.anticommuting(pauli)
        expectation = self._proxy.peek_observable_expectation(product)
        flip = self._stabilizers.measure(pauli)
        outcome = expectation < 0 if expectation else inverts
        if not expectation:
            # A reset has no record, so its frame is one that nothing could undo.
            own = 1 << record if op.num_records else 0
            self._frames.multiply(flipped_by ^ own, flip or self._shared_stabilizer_against(pauli))
            self._proxy.postselect_observable(product, desired_value=outcome)
            flipped_by = own
        self._bare.measure_observable(product)
        if op.num_records:
            self._values[record], self._flipped_by[record] = outcome != inverts, flipped_by
        if GATES[op.name].is_reset:
            ((qubit, letter),) = pauli.items()
            self._frames.columns[qubit] = [0, 0]
            if outcome:
                self._proxy.do(as_stim({qubit: _ANTICOMMUTING[letter]}))

    def _shared_stabilizer_against(self, pauli: Pauli) -> Pauli:
        """For a stabilizer that an earlier pair of layers broke and then restored."""
        proxy, bare = (
            [as_vector(from_stim(s)) for s in sim.canonical_stabilizers()] for sim in (self._proxy, self._bare)
        )
        candidates = map(from_vector, companions_within(zip(proxy, proxy, strict=True), bare) + proxy)
        return next(candidate for candidate in candidates if anticommute(candidate, pauli))


def _inverts(op: ops.Measurement) -> bool:
    if isinstance(product := op.targets[0], Product):
        _, power_of_i = product.simplified()
        return power_of_i >= 2
    return sum(isinstance(target, Inverted) for target in op.targets) % 2 == 1
