"""Finds the logical qubits that a circuit's random observables read, their frames, and their noiseless state."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import stim

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.checks import checked_sizes
from tusq_ftqc._circuit.operations import CircuitError, Operation, instructions_of, rewritten
from tusq_ftqc._circuit.passes.noise import without_noise
from tusq_ftqc._circuit.passes.proxy import clifford_proxy
from tusq_ftqc._circuit.printing import to_text
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._circuit.targets import LETTER_NAMES, Bit
from tusq_ftqc._compile.program import Program
from tusq_ftqc._compile.request import Goal, Request, Source
from tusq_ftqc._protocols.parities import Parities
from tusq_ftqc._protocols.stabilizers import (
    Pauli,
    StabilizerTracker,
    X,
    Y,
    Z,
    anticommute,
    applications_of,
    as_vector,
    from_stim,
    from_vector,
    on_qubit,
)
from tusq_ftqc._run.measurement_sampler import CompiledMeasurementSampler
from tusq_ftqc._run.references import reference_records
from tusq_ftqc._run.runner import flipped_without_noise, noiseless_heralds
from tusq_ftqc._run.settings import Settings
from tusq_ftqc._support.arguments import collected_warnings
from tusq_ftqc._support.bits import bits_of, from_flags, lowest_bits
from tusq_ftqc._support.spans import Span

# Stim's tableaus span every index.
MOST_QUBITS = 1 << 13
# n logical qubits have 4ⁿ Paulis.
_MOST_LOGICAL_QUBITS = 5
_MOST_ACTIVE_QUBITS = 24
# Beyond the independent records, so that a wrong frame fits them all once in 2⁶⁴.
_SPARE_SHOTS = 64
_MOST_SAMPLED_BITS = 1 << 30
_TOLERANCE = 1e-9
# What is found must be the same everywhere.
_SETTINGS = Settings.read({"seed": 0, "backend": "cpu"})


class TooLargeError(ValueError):
    pass


@dataclasses.dataclass(frozen=True)
class Logical:
    """A Pauli, whose sign the parity of some records corrects."""

    pauli: Pauli
    # A mask of records, counted from the circuit's first.
    frame: int = 0

    def __mul__(self, other: "Logical") -> "Logical":
        """Up to a phase."""
        return Logical(from_vector(as_vector(self.pauli) ^ as_vector(other.pauli)), self.frame ^ other.frame)


@dataclasses.dataclass(frozen=True)
class Output:
    """The logical qubits that a protocol hands over.

    A product of logical operators is a mask over them. So it is also the vector of a Pauli on the logical qubits.
    """

    # Where the readout begins, and how many records come before it.
    position: int
    line: int
    num_records: int
    observables: list[int]
    # For each observable: the operator that it reads, which acts as X here, and one that acts as Z.
    operators: list[Logical]
    # The mean of each product, without noise.
    means: np.ndarray
    # These products' flips, with those of the observables, are all of a correction that changes the state.
    extras: list[int]

    def product(self, mask: int) -> Logical:
        result = Logical({})
        for index in bits_of(mask):
            result *= self.operators[index]
        return result


def random_outputs(operations: Sequence[Operation], postselected: int = 0) -> tuple[int, int]:
    """Masks of the detectors and of the observables that are random without noise, in the shots that are kept."""
    if not (source := _noiseless(operations)):
        return 0, 0
    request = Request(Goal.COUNTS, postselected & source.outputs.detectors)
    flipped = flipped_without_noise(source, _SETTINGS, 10**6, request=request)
    return flipped & source.outputs.detectors, flipped >> source.sizes.detectors


def heralds_of(operations: Sequence[Operation]) -> int:
    """A mask of the detectors that discard shots without noise."""
    source = _noiseless(operations)
    return noiseless_heralds(source, source.outputs.detectors, _SETTINGS, 10**12) if source else 0


def _noiseless(operations: Sequence[Operation]) -> Source | None:
    quiet = without_noise(operations)
    source = Source(quiet, checked_sizes(quiet))
    if not source.outputs.num_parities:
        return None
    if (k := Program(source, Request(Goal.COUNTS)).k) > _MOST_ACTIVE_QUBITS:
        raise TooLargeError(f"its state has {k} active qubits, and the limit for this is {_MOST_ACTIVE_QUBITS}.")
    return source


def check_size(operations: Sequence[Operation], observables: int, line: int) -> None:
    if observables.bit_count() > _MOST_LOGICAL_QUBITS or max(checked_sizes(operations).used_qubits) >= MOST_QUBITS:
        raise CircuitError(
            line,
            f"An infidelity takes at most {_MOST_LOGICAL_QUBITS} random observables, and qubits below {MOST_QUBITS:,}.",
        )


def find_output(operations: Sequence[Operation], position: int, observables: int) -> Output:
    """Raises CircuitError unless the observables in this mask read logical qubits that are in one pure state there."""
    indices, qubits, parities = list(bits_of(observables)), checked_sizes(operations).used_qubits, Parities(operations)
    line, body = operations[position].line, without_noise(operations[:position])
    num_records = ops.total(body, lambda op: op.num_records)
    regions = regions_before(operations[position:], num_records)
    earlier_records = lowest_bits(num_records)
    read = [Logical(regions.pop(f"L{i}", {}), parities.observables[i] & earlier_records) for i in indices]
    checks = [records for records in parities.detectors if records <= earlier_records]
    partners = _partners([each.pauli for each in read], body, regions.values(), qubits, line)
    operators = [each for pair in zip(read, map(Logical, partners), strict=True) for each in pair]
    output = Output(position, line, num_records, indices, operators, np.empty(0), [])

    records, values = _noiseless_shots(body, output, checks)
    # A magic state lies on the equator, if Z is chosen well.
    sizes = np.abs(values[0])
    nearer = [sizes[on_qubit(Y, qubit)] + _TOLERANCE < sizes[on_qubit(Z, qubit)] for qubit in range(len(indices))]
    if any(nearer):
        for index in np.flatnonzero(nearer):
            operators[2 * index + 1] *= Logical(operators[2 * index].pauli)
        records, values = _noiseless_shots(body, output, checks)
    return _with_frames(output, records, values)


def regions_before(operations: Sequence[Operation], num_records: int) -> dict[str, Pauli]:
    """What each of the proxy's detectors and observables, such as "L0", measures at the start of this part."""
    text = f"MPAD{' 0' * num_records}\nTICK\n{to_text(without_noise(clifford_proxy(operations)))}"
    regions = stim.Circuit(text).detecting_regions(ticks=[0], ignore_anticommutation_errors=True)
    return {str(target): from_stim(by_tick[0]) for target, by_tick in regions.items()}


def with_output_moved(operations: Sequence[Operation], output: Output, products: Iterable[int]) -> list[Operation]:
    """Moves the output, with its frame undone, to new qubits before it is measured. Probes read these products there.

    What stays behind gives each observable a certain value.
    """
    line, first = output.line, 1 + max(qubit for op in instructions_of(operations) for qubit in op.qubits)
    first = max(first, 1 + max(qubit for each in output.operators for qubit in each.pauli))
    moves = [instruction("RX", range(first, first + len(output.observables)), line)]
    for index, logical in enumerate(output.operators):
        spare, acts_as_x = first + index // 2, index % 2 == 0
        control, feedback = ("C", "CZ") if acts_as_x else ("XC", "CX")
        moves += [instruction(control + LETTER_NAMES[letter], [spare, q], line) for q, letter in logical.pauli.items()]
        moves += [instruction(feedback, [bit, spare], line) for bit in lookbacks(logical.frame, output.num_records)]
    probes = []
    for product in products:
        letters = {first + index: letter for index, letter in from_vector(product).items()}
        text = "*".join(f"{LETTER_NAMES[letter]}{qubit}" for qubit, letter in letters.items())
        probes.append(instruction("I", list(letters), line, tag=f"EXP_VAL({text})"))
    moved = [*operations[: output.position], *moves, *operations[output.position :]]
    return rewritten(moved, lambda op: [] if isinstance(op, ops.Probe) else [op]) + probes


def lookbacks(records: int, num_records: int) -> Iterator[Bit]:
    return (Bit(num_records - record) for record in bits_of(records))


def _partners(
    read: list[Pauli], body: Sequence[Operation], checks: Iterable[Pauli], qubits: set[int], line: int
) -> list[Pauli]:
    """Each anticommutes with one of those that are read, and commutes with the stabilizers and the later checks."""
    known = StabilizerTracker(qubits)
    for op in applications_of(body):
        known.do(op)
    for check in checks:
        known.append(check)
    masks = [known.append(pauli) for pauli in read]
    # The earliest of these are used first.
    span, support = Span(), {qubit for pauli in read for qubit in pauli}
    for chosen, letter in itertools.product((support, qubits - support), (Z, X)):
        for qubit in sorted(chosen):
            span.add(known.anticommuting({qubit: letter}), on_qubit(letter, qubit))
    vectors = [span.companion_of(mask) for mask in masks]
    if None in vectors or any(itertools.starmap(anticommute, itertools.combinations(read, 2))):
        raise CircuitError(
            line,
            "The observables that are random without noise do not each read a logical qubit of their own here. Give "
            "each qubit one observable, and include the records that fix its sign.",
        )
    partners = [from_vector(vector or 0) for vector in vectors]
    for first, second in itertools.combinations(range(len(read)), 2):
        if anticommute(partners[first], partners[second]):
            partners[second] = from_vector(as_vector(partners[second]) ^ as_vector(read[first]))
    return partners


def _noiseless_shots(body: list[Operation], output: Output, checks: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The records, and each product's value with no frame undone, in enough kept shots to show how they are related.

    Args:
        checks: The records of each detector before the output.
    """
    bare = dataclasses.replace(output, position=len(body), operators=[Logical(o.pauli) for o in output.operators])
    moved = with_output_moved(body, bare, range(1, 1 << len(output.operators)))
    source, shots = Source(moved, checked_sizes(moved)), 4 * _SPARE_SHOTS
    with collected_warnings():
        sampler = CompiledMeasurementSampler(source, _SETTINGS)
    columns = [list(bits_of(records)) for records in checks]
    while shots * (1 + output.num_records) < _MOST_SAMPLED_BITS or shots == 4 * _SPARE_SHOTS:
        records, values = sampler.sample_with_exp_vals(shots)
        if heralds := [own for own in columns if np.ptp(records[:, own].sum(axis=1) % 2)]:
            flips = records ^ reference_records(source, _SETTINGS)
            is_kept = ~np.any([flips[:, own].sum(axis=1) % 2 for own in heralds], axis=0)
            records, values = records[is_kept], values[is_kept]
        if len(Span(map(from_flags, records.T)).basis) + _SPARE_SHOTS < len(records):
            return records, np.column_stack([np.ones(len(records)), values])
        shots *= 3
    raise CircuitError(output.line, "Without noise, too few shots pass the detectors to tell the state here.")


def _with_frames(output: Output, records: np.ndarray, values: np.ndarray) -> Output:
    """The observables keep their own records. The other frames are those that fit the signs of the values."""
    changes, size = Span(), len(output.operators)
    for index, column in enumerate((records ^ records[0]).T):
        changes.add(from_flags(column), 1 << index)
    frames, extras = Span(), []
    for index in range(0, size, 2):
        frames.add(1 << index, output.operators[index].frame)
    largest_first = np.argsort(-np.abs(values[0]).round(9), kind="stable")
    for product in map(int, largest_first):
        signs = from_flags(values[:, product] * values[0, product] < 0)
        if abs(values[0, product]) > _TOLERANCE and frames.add(product, changes.companion_of(signs) or 0):
            extras.append(product)
    for index in range(1, size, 2):
        frames.add(1 << index)

    operators = [Logical(each.pauli, frames.companion_of(1 << at) or 0) for at, each in enumerate(output.operators)]
    # By operator and shot, by operator and product, and then by shot and product.
    operator_flips = np.array([records[:, list(bits_of(each.frame))].sum(axis=1) for each in operators])
    is_factor = (np.arange(1 << size) >> np.arange(size)[:, None]) & 1
    product_flips = (operator_flips.T @ is_factor) % 2
    means = values * (-1.0) ** product_flips
    purity = means[0] @ means[0] / 2 ** len(output.observables)
    if np.abs(means - means[0]).max() > _TOLERANCE:
        problem = "differs from shot to shot by more than a Pauli frame that the records and the observables give"
    elif abs(purity - 1) > _TOLERANCE:
        problem = "is entangled with other qubits. Give each logical qubit an observable, and measure the stabilizers"
    else:
        means = np.where(np.abs(means[0]) > _TOLERANCE, means[0], 0.0)
        return dataclasses.replace(output, operators=operators, means=means, extras=extras)
    raise CircuitError(output.line, f"Without noise, the state that the random observables read here {problem}.")
