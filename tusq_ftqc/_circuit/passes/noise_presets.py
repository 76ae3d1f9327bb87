"""Two standard circuit noise models, which add noise between one TICK and the next as stimflow does."""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import GATES, NOISELESS, Block, CircuitError, Instruction, Operation, instructions_of
from tusq_ftqc._circuit.tags import instruction
from tusq_ftqc._support.probabilities import either

# A run of these at either end of a circuit is an ideal preparation or readout.
_IDEAL = ("MPP", "TICK", "DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS")


@dataclasses.dataclass(frozen=True, kw_only=True)
class NoisePreset:
    """The probabilities of a model from `NoiseModel.si1000` or `NoiseModel.uniform_depolarizing`."""

    after_gate1: float
    after_gate2: float
    after_reset: float
    after_measurement: float
    wrong_result: float
    idle: float
    # Added to that while other qubits are measured or reset.
    waiting: float
    only_if_run: bool = False


def with_preset(operations: Sequence[Operation], preset: NoisePreset) -> list[Operation]:
    noisy = [at for at, op in enumerate(operations) if isinstance(op, Block) or op.name not in _IDEAL]
    if not noisy:
        return list(operations)
    start, end = noisy[0], noisy[-1] + 1
    size = 1 + max((qubit for op in instructions_of(operations[start:end]) for qubit in op.qubits), default=-1)
    return [*operations[:start], *_noisy_block(operations[start:end], preset, size), *operations[end:]]


def _noisy_block(operations: Sequence[Operation], preset: NoisePreset, size: int) -> list[Operation]:
    result: list[Operation] = []
    for index, (line, moment) in enumerate(_moments(operations)):
        tick = instruction("TICK", [], line)
        if index and not (result and isinstance(result[-1], Block)):
            result.append(tick)
        if isinstance(moment, Block):
            result.append(moment.with_bodies(functools.partial(_noisy_body, preset=preset, size=size, tick=tick)))
        else:
            result += _noisy_moment(moment, preset, size, line)
    return result


def _noisy_body(body: Sequence[Operation], preset: NoisePreset, size: int, tick: Instruction) -> list[Operation]:
    return [*_noisy_block(body, preset, size), tick]


def _moments(operations: Sequence[Operation]) -> Iterator[tuple[int, Block | list[Instruction]]]:
    """Each with its last line."""
    moment: list[Instruction] = []
    for op in operations:
        if isinstance(op, Instruction) and op.name != "TICK":
            moment.append(op)
            continue
        if moment or isinstance(op, Instruction):
            yield op.line, moment
        if isinstance(op, Block):
            yield op.line, op
        moment = []
    if moment:
        yield moment[-1].line, moment


def _noisy_moment(moment: list[Instruction], preset: NoisePreset, size: int, line: int) -> list[Instruction]:
    parts = [part for op in moment for part in op.applications() if _takes_noise(part)]
    # A Pauli costs nothing beside another gate on the same qubit.
    turned = {part.qubits[0] for part in parts if _is_on_one_qubit(part) and not _is_pauli(part)}
    busy: set[int] = set()
    after: dict[tuple[str, float, int], list[int]] = collections.defaultdict(list)
    for part in parts:
        qubits = list(dict.fromkeys(part.qubits))
        if _is_pauli(part):
            if qubits[0] in turned:
                continue
            turned.update(qubits)
        elif twice := busy.intersection(qubits):
            raise CircuitError(
                part.line,
                f"Qubit {min(twice)} is used twice with no TICK between, and a preset adds noise at each TICK. Add "
                "one. CCZ, CCX and CH are several gates, so for those use NoiseModel(...), which finds the layers.",
            )
        else:
            busy.update(qubits)
        name, p = _channel_after(part, preset, len(qubits))
        after[name, p, part.line] += itertools.chain(*itertools.pairwise(qubits)) if len(qubits) > 1 else qubits

    ideal = {qubit for op in moment if op.acts and NOISELESS in op.tag.split(":") for qubit in op.qubits}
    # A moment of nothing but such instructions takes no time.
    idle = sorted(set(range(size)) - busy - turned - ideal) if parts or not ideal else []
    collapses = any(isinstance(part, ops.Measurement) for part in parts)
    waits = [("DEPOLARIZE1", p, line, idle) for p in (preset.idle, preset.waiting * collapses)]
    channels = [(*key, targets) for key, targets in sorted(after.items())] + waits
    flipped = [
        op.replaced(args=(float(either(sum(op.args), preset.wrong_result)),))
        if op.num_records and _takes_noise(op) and preset.wrong_result
        else op
        for op in moment
    ]
    # A try that fails has had the moment's noise too.
    end = next((at for at, op in enumerate(moment) if isinstance(op, ops.Require)), len(moment))
    if late := next((op for op in moment[end:] if _takes_noise(op)), None):
        raise CircuitError(late.line, "This follows a REQUIRE with no TICK between, and a preset needs one. Add it.")
    noise = [instruction(name, targets, at, [p]) for name, p, at, targets in channels if p and targets]
    return flipped[:end] + noise + flipped[end:]


def _takes_noise(op: Instruction) -> bool:
    """stimflow has a tag of its own for an ideal instruction."""
    return op.takes_noise and op.tag != "noiseless-virtual"


def _is_pauli(part: Instruction) -> bool:
    return part.kind in ("I", "X", "Y", "Z") and isinstance(part, ops.Gate)


def _is_on_one_qubit(part: Instruction) -> bool:
    return not isinstance(part, ops.Measurement) and len(part.qubits) == 1


def _channel_after(part: Instruction, preset: NoisePreset, num_qubits: int) -> tuple[str, float]:
    # MR counts as a measurement, as in stimflow.
    if GATES[part.name].is_reset and not part.num_records:
        return "Z_ERROR" if part.name[-1] == "X" else "X_ERROR", preset.after_reset
    name, p = ("DEPOLARIZE1", preset.after_gate1) if num_qubits == 1 else ("DEPOLARIZE2", preset.after_gate2)
    return name, preset.after_measurement if isinstance(part, ops.Measurement) else p
