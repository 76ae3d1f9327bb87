"""The records of which each detector and each observable is the parity."""

import collections
from collections.abc import Sequence

from tusq_ftqc._circuit.operations import Instruction, Operation, rewritten, unrolled, with_repeats_opened
from tusq_ftqc._support.spans import Span


class Parities:
    """A set of records is a mask, counted from the circuit's first."""

    def __init__(self, operations: Sequence[Operation]) -> None:
        self.detectors: list[int] = []
        self.observables: dict[int, int] = collections.defaultdict(int)
        self.num_records = 0
        for op in unrolled(operations):
            self.num_records += op.num_records
            if op.name == "DETECTOR":
                self.detectors.append(self._records_of(op))
            elif op.name == "OBSERVABLE_INCLUDE":
                self.observables[int(op.args[0])] ^= self._records_of(op)

    def _records_of(self, op: Instruction) -> int:
        records = 0
        for bit in op.bits:
            records ^= 1 << (self.num_records - bit.number)
        return records


def without_repeated_observables(operations: Sequence[Operation]) -> tuple[list[Operation], list[str]]:
    """Empties each detector that, alone or with earlier ones, repeats an observable. It also says which.

    Authors add one to get a gap from PyMatching. On a magic state it is as random as the observable.
    """
    parities, earlier, repeats = Parities(operations), Span(), set()
    known = Span(parities.observables.values())
    for index, records in enumerate(parities.detectors):
        if known.add(records) or records in earlier:
            earlier.add(records)
        else:
            repeats.add(index)
    if not repeats:
        return list(operations), []
    indices, notes = iter(range(len(parities.detectors))), []

    def emptied(op: Instruction) -> list[Instruction]:
        if op.name != "DETECTOR" or (index := next(indices)) not in repeats:
            return [op]
        notes.append(f"line {op.line}: D{index} only repeats an observable, so it is left empty.")
        return [op.replaced(targets=())]

    return rewritten(list(with_repeats_opened(operations, lambda _: True)), emptied), notes
