"""Noise models, which dress a noiseless program."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sinter

from tusq_ftqc._circuit.operations import GATES, Instruction, Statement, instructions_of, rewritten, to_text, unrolled
from tusq_ftqc._circuit.passes.noise import applications
from tusq_ftqc._circuit.readers.dialect import NOISELESS
from tusq_ftqc._circuit.targets import bit_index, is_bit, qubits_of
from tusq_ftqc._run.settings import fraction
from tusq_ftqc._support.result_files import Path, merged, read_results

_ROTATION_KINDS = ("T", "R_X", "R_Y", "R_Z", "U3", "R_PAULI")


@dataclasses.dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """Noise for `Circuit.with_noise`. All of it is off unless given.

    Each gate starts as soon as its qubits are free, which sorts the program into layers; a TICK ends a layer for all
    qubits. Pauli feedback, and any instruction with the tag `noiseless`, is free and takes no time.

    Attributes:
        depolarize1: After each one-qubit gate.
        depolarize2: After each two-qubit gate, and on neighbouring pairs of a longer Pauli product.
        gates: Depolarizing probabilities that replace those for a kind of gate: Stim's names, or "T" (with T_DAG),
            "R_X", "R_Y", "R_Z", "U3" and "R_PAULI" (with R_XX, R_YY and R_ZZ).
        measure_flip: Of each measurement's record.
        reset_flip: Of the state that a reset leaves.
        idle: Depolarizing, on each qubit in each layer where it does nothing.
        t1: With `t2`, twirled decoherence on every qubit in every layer, which lasts as long as its longest operation.
        t2: At most 2 · t1, and that by default.
        gate_time1: In the same unit as `t1`, as are `gate_time2` and `measure_time`, which is also a reset's.
        layer_flip: An X error, and independently a Z error, on every qubit in every layer.
    """

    depolarize1: float = 0.0
    depolarize2: float = 0.0
    gates: Mapping[str, float] = dataclasses.field(default_factory=dict)
    measure_flip: float = 0.0
    reset_flip: float = 0.0
    idle: float = 0.0
    t1: float = math.inf
    t2: float | None = None
    gate_time1: float = 1.0
    gate_time2: float = 1.0
    measure_time: float = 1.0
    layer_flip: float = 0.0

    def __post_init__(self) -> None:
        for name in self.gates:
            if name not in _ROTATION_KINDS and not (name in GATES and GATES[name].is_unitary):
                fields = [field.name for field in dataclasses.fields(self) if field.name != "gates"]
                raise ValueError(
                    f"'{name}' is neither a setting of the noise ({', '.join(fields)}) nor a kind of gate "
                    f"({', '.join(_ROTATION_KINDS)}, or Stim's own name, such as H or CX)."
                )
            fraction(f"The noise of {name}", self.gates[name])
        for name in ("depolarize1", "depolarize2", "measure_flip", "reset_flip", "idle", "layer_flip"):
            fraction(name, getattr(self, name))
        times = self.t1, self._t2, self.gate_time1, self.gate_time2, self.measure_time
        if not all(isinstance(t, int | float) and t >= 0 for t in times) or not 0 < self._t2 <= 2 * self.t1:
            raise ValueError("Times must be numbers that are not negative, with t2 above 0 and at most 2 · t1.")

    @property
    def _t2(self) -> float:
        return 2 * self.t1 if self.t2 is None else self.t2

    @classmethod
    def from_sinter_csv(
        cls, path: Path, *, where: Mapping[str, Any] | None = None, rounds_a_layer: float | None = None
    ) -> NoiseModel:
        """The logical noise of a memory experiment, as `layer_flip`. Its basis stands for both X and Z.

        Args:
            path: A results file. The row's metadata must give its rounds, as "r" or "rounds".
            where: Metadata, or "decoder", that picks one row.
            rounds_a_layer: The rounds that one layer of the program takes. By default the row's distance, "d".
        """
        rows = [
            (row, fields)
            for row in merged(read_results(path)).values()
            for fields in [
                {"decoder": row.decoder, **(row.json_metadata if isinstance(row.json_metadata, dict) else {})}
            ]
            if all(fields.get(key) == value for key, value in (where or {}).items())
        ]
        if len(rows) != 1:
            examples = "".join(f" {json.dumps(fields)}" for _, fields in rows[:3])
            raise ValueError(f"{path} has {len(rows)} rows that match, not one. Pick it by its metadata.{examples}")
        ((row, fields),) = rows
        rounds: Any = fields.get("r", fields.get("rounds"))
        span: Any = fields.get("d", fields.get("distance")) if rounds_a_layer is None else rounds_a_layer
        if not all(isinstance(number, int | float) and number > 0 for number in (rounds, span)):
            raise ValueError(f"{path}: the row's metadata must give its rounds 'r' and its distance 'd'.")
        if not row.errors:
            raise ValueError(f"{path}: the row has no errors, so its rate is unknown. Collect more shots.")
        rate = row.errors / (row.shots - row.discards)
        return cls(layer_flip=float(sinter.shot_error_rate_to_piece_error_rate(rate, pieces=rounds / span)))


def dress(statements: Sequence[Statement], model: NoiseModel) -> str:
    if not isinstance(model, NoiseModel):
        raise TypeError(f"with_noise takes a NoiseModel, not {type(model).__name__}.")
    if not (model.idle or model.layer_flip or model._t2 < math.inf):
        return to_text(rewritten(statements, lambda old: [i for part in _parts(old) for i in _with_noise(part, model)]))
    return to_text(list(_Timeline(statements, model).dressed()))


def _acts(instruction: Instruction) -> bool:
    return (GATES[instruction.name].is_unitary or instruction.collapses) and instruction.extension != "EXP_VAL"


def _parts(instruction: Instruction) -> list[Instruction]:
    """One instruction for each application, so that noise can come between them."""
    if not _acts(instruction):
        return [instruction]
    return [dataclasses.replace(instruction, targets=targets) for targets in applications(instruction)]


def _is_noisy_operation(part: Instruction) -> bool:
    return _acts(part) and NOISELESS not in part.tag.split(":") and not any(map(is_bit, part.targets))


def _channel(name: str, args: Sequence[float], qubits: Sequence[int]) -> list[Instruction]:
    return [Instruction(name, "", tuple(args), tuple(map(str, qubits)), 0)] * any(args)


def _with_noise(part: Instruction, model: NoiseModel) -> list[Instruction]:
    if not _is_noisy_operation(part):
        return [part]
    gate, qubits = GATES[part.name], list(dict.fromkeys(qubits_of(part)))
    if gate.is_unitary:
        kind = part.tag.split(":")[0].split("(")[0] if part.rotations else part.name
        p = model.gates.get(kind, model.depolarize1 if len(qubits) == 1 else model.depolarize2)
        pairs = [qubit for pair in itertools.pairwise(qubits) for qubit in pair]
        return [part, *(_channel("DEPOLARIZE2", [p], pairs) if pairs else _channel("DEPOLARIZE1", [p], qubits))]
    if gate.produces_measurements and model.measure_flip:
        own = sum(part.args)
        part = dataclasses.replace(part, args=(own + model.measure_flip - 2 * own * model.measure_flip,))
    return [
        part,
        *_channel("Z_ERROR" if part.name[-1] == "X" else "X_ERROR", [model.reset_flip] * gate.is_reset, qubits),
    ]


class _Timeline:
    """Keeps the instructions in their order, so that record targets stay right, and adds to each qubit the noise of
    the layers that have passed just before it is next used.
    """

    def __init__(self, statements: Sequence[Statement], model: NoiseModel) -> None:
        self._model = model
        self._qubits = sorted({q for instruction in instructions_of(statements) for q in qubits_of(instruction)})
        # Each part, with the layer before which it comes and whether it fills that layer.
        self._parts: list[tuple[Instruction, int, bool]] = []
        durations: dict[int, float] = collections.defaultdict(float)
        free_at: dict[int, int] = collections.defaultdict(int)
        known_at: list[int] = []
        floor = 0
        for part in (part for instruction in unrolled(statements) for part in _parts(instruction)):
            qubits, timed = qubits_of(part), _is_noisy_operation(part)
            if part.name == "TICK" or part.extension == "EXP_VAL":
                floor = len(durations)
            awaited = [known_at[-bit_index(t)] for t in part.targets if t.startswith("rec") and _acts(part)]
            layer = max([floor, *awaited, *(free_at[q] for q in qubits)])
            self._parts.append((part, layer, timed))
            free_at.update(dict.fromkeys(qubits, layer + timed))
            if GATES[part.name].produces_measurements:
                known_at += [layer + timed] * len(applications(part))
            if timed:
                gate_time = model.gate_time1 if len(qubits) == 1 else model.gate_time2
                durations[layer] = max(
                    durations[layer], gate_time if GATES[part.name].is_unitary else model.measure_time
                )
        self._starts = list(itertools.accumulate((durations[layer] for layer in range(len(durations))), initial=0.0))

    def dressed(self) -> Iterator[Instruction]:
        # For each qubit: the first layer whose noise it has yet to take, and whether it worked in that layer.
        behind = dict.fromkeys(self._qubits, (0, False))
        for part, layer, timed in self._parts:
            for qubit in qubits_of(part):
                if behind[qubit][0] < layer or timed:
                    yield from self._waiting(qubit, *behind[qubit], layer)
                    behind[qubit] = layer, timed
            yield from _with_noise(part, self._model)
        for qubit in self._qubits:
            yield from self._waiting(qubit, *behind[qubit], len(self._starts) - 1)

    def _waiting(self, qubit: int, first: int, worked: bool, end: int) -> list[Instruction]:
        """Pauli channels compose by multiplying the factors by which they shrink <X>, <Y> and <Z>."""
        model, layers, time = self._model, end - first, self._starts[end] - self._starts[first]
        if not layers:
            return []
        idle, flips = (1 - 4 * model.idle / 3) ** (layers - worked), (1 - 2 * model.layer_flip) ** layers
        x = idle * flips * math.exp(-time / model._t2)
        y, z = x * flips, idle * flips * math.exp(-time / model.t1)
        probabilities = [(1 + x - y - z) / 4, (1 - x + y - z) / 4, (1 - x - y + z) / 4]
        return _channel("PAULI_CHANNEL_1", [max(0.0, p) for p in probabilities], [qubit])
