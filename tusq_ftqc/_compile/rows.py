"""Puts the rows of the forward pass in one basis, where it shows which of them commute, and merges rotations."""

import dataclasses
import math

from tusq_ftqc import _core
from tusq_ftqc._compile.columns import Columns, Letters, X, Z, bits_of, lowest_bit


@dataclasses.dataclass
class Rows:
    """Rotations and measurements on qubits that all start in |+>. Sets of rows are bit masks."""

    columns: Columns
    # The first row that can touch each qubit.
    births: list[int]
    angles: list[float]
    rotations: int
    # Probes count among them, and their outcome is their sign.
    measurements: int
    # For each row, the later rows that must wait for it.
    successors: list[int]
    # For each measurement, the rows whose sign an outcome of 1 flips, and the outputs that it flips.
    outcomes: dict[int, tuple[int, int]]
    probes: int = 0

    def __len__(self) -> int:
        return len(self.angles)

    def measurements_that_flip(self, outputs: int) -> int:
        return sum(1 << row for row, (_, flipped) in self.outcomes.items() if flipped & outputs)

    def ancestors(self, rows: int, among: int) -> int:
        """These rows, and those of `among` that they must wait for."""
        successors = self.successors
        for row in reversed(list(bits_of(among & ((1 << rows.bit_length()) - 1)))):
            if successors[row] & rows:
                rows |= 1 << row
        return rows


def read_rows(reduction: _core.Reduction, trace: _core.Trace, end_of_outputs: int, ignored_outputs: int = 0) -> Rows:
    """The last outputs before `end_of_outputs` are the probes'."""
    native = reduction.rows
    count = len(native)
    all_rows = (1 << count) - 1
    births = [index for index, row in enumerate(native) if not row.is_measurement and row.pivot >= 0]
    rows = Rows(Columns([0] * len(births), [0] * len(births)), births, [0.0] * count, 0, 0, [0] * count, {})
    columns = rows.columns
    constant = int.from_bytes(trace.constant, "little")
    sign_classes = trace.sign_classes() if count else []

    # Going backward, the rows already placed are kept in the basis of the row at hand.
    retired = {row.pivot for row in native if row.is_measurement}
    present = set(range(len(births))) - retired
    on_later_qubits = 0
    for index in reversed(range(count)):
        row, bit = native[index], 1 << index
        letters = dict(row.letters)
        anticommuting = columns.anticommuting(letters)
        if row.is_probe:
            end_of_outputs -= 1
            # Its value depends on every outcome before it, and on none after it.
            rows.successors[index] = anticommuting | rows.measurements
            rows.outcomes[index], rows.angles[index] = (0, 1 << end_of_outputs), row.angle
            rows.measurements |= bit
            rows.probes |= bit
            columns.multiply(bit, letters, 2 * row.negative)
            continue
        if row.is_measurement:
            # Undo the change of basis that dropped the pivot. All later rows then commute with the measurement.
            (columns.z if letters[row.pivot] & X else columns.x)[row.pivot] |= anticommuting
            present.add(row.pivot)
            effect = int.from_bytes(trace.outcome(index), "little")
            rows.outcomes[index] = (effect & all_rows, effect >> count & ~ignored_outputs)
            rows.successors[index] = effect & all_rows | rows.probes
            rows.measurements |= bit
            columns.multiply(bit, letters, 2 * row.negative)
            continue

        angle = -row.angle if row.negative != bool(constant & bit) else row.angle
        anticommuting &= rows.rotations | rows.measurements
        reachable = rows.rotations & ~on_later_qubits
        if anticommuting:
            reachable &= (1 << lowest_bit(anticommuting)) - 1
        twins = bits_of(_equal_rows(columns, reachable, letters, present))
        twin = next((other for other in twins if sign_classes[other] == sign_classes[index]), None)
        if twin is None:
            rows.angles[index], rows.successors[index] = angle, anticommuting
            rows.rotations |= bit
            columns.multiply(bit, letters)
        else:
            rows.angles[twin] = math.remainder(rows.angles[twin] + angle, 2)
            if not rows.angles[twin]:
                rows.rotations ^= 1 << twin
        if row.pivot >= 0:
            present.remove(row.pivot)
            on_later_qubits |= columns.x[row.pivot] | columns.z[row.pivot]
    return rows


def _equal_rows(columns: Columns, candidates: int, letters: Letters, qubits: set[int]) -> int:
    for q in qubits:
        if not candidates:
            break
        letter = letters.get(q, 0)
        candidates &= columns.x[q] if letter & X else ~columns.x[q]
        candidates &= columns.z[q] if letter & Z else ~columns.z[q]
    return candidates
