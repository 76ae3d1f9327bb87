"""Sorts a program into layers, and finds how long each qubit waits between its operations."""

import collections
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import Instruction


@dataclasses.dataclass(frozen=True)
class Wait:
    """What a qubit goes through from the start of one operation to the start of its next."""

    qubit: int
    layers: int
    idle_layers: int
    time: float
    # That of the operation which ends the wait, or else of the qubit's last.
    line: int


@dataclasses.dataclass(frozen=True)
class _Slot:
    op: Instruction
    layer: int
    # None if it fills no layer.
    duration: float | None
    # The slots of the measurements whose records it needs.
    awaited: list[int]


def _ends_layer(op: Instruction) -> bool:
    return op.name == "TICK" or isinstance(op, ops.Probe)


def with_waits(
    parts: Sequence[Instruction], duration_of: Callable[[Instruction], float | None], lines: dict[int, int]
) -> Iterator[Instruction | Wait]:
    """Keeps the order, so that record targets stay right, and puts each wait just before the qubit's next use.

    Args:
        parts: The program, unrolled, with one application in each instruction.
        duration_of: None for an instruction that takes no time.
        lines: The qubits that wait, each with a line to name if the parts never use it.
    """
    slots, layer_starts = _into_layers(parts, duration_of)
    # A delay fills no layer. It first uses up time that its qubit would have spent waiting anyway.
    free_from: dict[int, float] = collections.defaultdict(float)
    ends: list[float] = []
    floor = 0.0
    # For each qubit: the first layer whose noise it has yet to take, whether it worked in it, and when and where.
    behind = {qubit: (0, False, 0.0, line) for qubit, line in lines.items()}

    def wait(qubit: int, layer: int, time: float, line: int) -> Wait:
        first, worked, since, _ = behind[qubit]
        return Wait(qubit, layer - first, layer - first - worked, time - since, line)

    for slot in slots:
        op = slot.op
        if _ends_layer(op):
            floor = max([floor, layer_starts[slot.layer], *free_from.values()])
        start = max([floor, *(ends[at] for at in slot.awaited), *(free_from[qubit] for qubit in op.qubits)])
        if not isinstance(op, ops.Delay):
            start, fills = max(start, layer_starts[slot.layer]), slot.duration is not None
            for qubit in op.qubits:
                if fills or behind[qubit][0] < slot.layer or behind[qubit][2] < start:
                    yield wait(qubit, slot.layer, start, op.line)
                    behind[qubit] = slot.layer, fills, start, op.line
        ends.append(start + (slot.duration or 0.0))
        if slot.duration is not None or op.bits:
            free_from.update(dict.fromkeys(op.qubits, ends[-1]))
        yield op
    end = max([layer_starts[-1], *free_from.values()])
    for qubit in sorted(behind):
        yield wait(qubit, len(layer_starts) - 1, end, behind[qubit][3])


def _into_layers(
    parts: Sequence[Instruction], duration_of: Callable[[Instruction], float | None]
) -> tuple[list[_Slot], list[float]]:
    """Each part starts as soon as its qubits are free and its bits are known. Also gives each layer's start."""
    slots: list[_Slot] = []
    durations: dict[int, float] = collections.defaultdict(float)
    free_at: dict[int, int] = collections.defaultdict(int)
    writers: list[int] = []
    ends: list[int] = []
    floor = 0
    for op in parts:
        duration, qubits = duration_of(op), op.qubits
        if _ends_layer(op):
            floor = len(durations)
        bits = [] if isinstance(op, ops.Annotation) else op.bits
        awaited = [writers[-bit.number] for bit in bits if not bit.is_sweep and bit.number <= len(writers)]
        layer = max([floor, *(ends[at] for at in awaited), *(free_at[qubit] for qubit in qubits)])
        fills = duration is not None and not isinstance(op, ops.Delay)
        if fills:
            durations[layer] = max(durations[layer], duration or 0.0)
        free_at.update(dict.fromkeys(qubits, layer + fills))
        writers += [len(slots)] * op.num_records
        ends.append(layer + fills)
        slots.append(_Slot(op, layer, duration, awaited))
    return slots, list(itertools.accumulate((durations[layer] for layer in range(len(durations))), initial=0.0))
