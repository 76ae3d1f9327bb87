"""Noise models, which dress a noiseless program."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.checks import checked_sizes
from tusq_ftqc._circuit.operations import GATES, Instruction, Operation, rewritten, unrolled
from tusq_ftqc._circuit.passes.conditional_noise import warn_if_rule_matters, with_gates_in_blocks
from tusq_ftqc._circuit.passes.noise_presets import NoisePreset, with_preset
from tusq_ftqc._circuit.passes.timeline import Wait, with_waits
from tusq_ftqc._circuit.tags import coherent_noise, instruction
from tusq_ftqc._circuit.targets import LETTERS, Factor, Product
from tusq_ftqc._support.arguments import fraction, type_name, warn
from tusq_ftqc._support.probabilities import either, flip_after_repeats, loss_after_repeats
from tusq_ftqc._support.text_files import Path

_ROTATION_KINDS = ("T", "R_X", "R_Y", "R_Z", "U3", "R_PAULI")
# A strong id holds every digit of the noise. So where the plain formula of a probability is this near to the precise
# one, its digits stay, and stored results keep their ids.
_NEAR_ENOUGH = 1e-7
_SWITCH = {**dict.fromkeys(["true", "1", "1.0"], True), **dict.fromkeys(["false", "0", "0.0"], False)}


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
        dt: The length of a device's cycle, for Qiskit's delays that count cycles. Its other delays are in seconds.
        over_rotation: Coherent noise. After each gate, its qubits turn by this many half-turns.
        over_rotation_axis: "X", "Y" or "Z".
        only_if_run: A conditional gate takes its noise only in the shots where it runs, as a gate in an IF block does.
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
    dt: float | None = None
    over_rotation: float = 0.0
    over_rotation_axis: str = "Z"
    only_if_run: bool = False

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
        times = self.t1, self._t2, self.gate_time1, self.gate_time2, self.measure_time, self.dt or 0
        if not all(isinstance(t, int | float) and t >= 0 for t in times) or not 0 < self._t2 <= 2 * self.t1:
            raise ValueError("Times must be numbers that are not negative, with t2 above 0 and at most 2 · t1.")
        is_angle = isinstance(self.over_rotation, int | float) and math.isfinite(self.over_rotation)
        if not is_angle or self.over_rotation_axis not in LETTERS:
            raise ValueError("over_rotation must be a finite number of half-turns, and its axis X, Y or Z.")
        # The command line gives a number or a word.
        if str(self.only_if_run).lower() not in _SWITCH:
            raise ValueError(f"only_if_run must be True or False, but is {self.only_if_run!r}.")
        object.__setattr__(self, "only_if_run", _SWITCH[str(self.only_if_run).lower()])

    @property
    def _t2(self) -> float:
        return 2 * self.t1 if self.t2 is None else self.t2

    @staticmethod
    def si1000(p: float, *, only_if_run: bool = False) -> NoisePreset:
        """The superconducting-inspired model of Gidney, Newman, Fowler and Broughton, as stimflow has it.

        Example:
            >>> print(Circuit("M 0").with_noise(NoiseModel.si1000(0.001)), end="")
            M(0.005) 0
            DEPOLARIZE1(0.001) 0
        """
        p = fraction("p", p)
        if p > 0.2:
            raise ValueError(f"SI1000 flips a result with probability 5p, so p must be at most 0.2, but is {p}.")
        return NoisePreset(
            after_gate1=p / 10,
            after_gate2=p,
            after_reset=p * 2,
            after_measurement=p,
            wrong_result=p * 5,
            idle=p / 10,
            waiting=2 * p,
            only_if_run=only_if_run,
        )

    @staticmethod
    def uniform_depolarizing(p: float, *, only_if_run: bool = False) -> NoisePreset:
        """Every gate, reset, measurement and idle qubit fails with probability p, as stimflow has it.

        Example:
            >>> print(Circuit("T 1").with_noise(NoiseModel.uniform_depolarizing(0.01)), end="")
            S[T] 1
            DEPOLARIZE1(0.01) 1
            DEPOLARIZE1(0.01) 0
        """
        p = fraction("p", p)
        return NoisePreset(
            after_gate1=p,
            after_gate2=p,
            after_reset=p,
            after_measurement=p,
            wrong_result=p,
            idle=p,
            waiting=0.0,
            only_if_run=only_if_run,
        )

    @classmethod
    def from_sinter_csv(
        cls, path: Path, *, where: Mapping[str, Any] | None = None, rounds_a_layer: float | None = None
    ) -> NoiseModel:
        """The logical noise of a memory experiment, as `layer_flip`. Its basis stands for both X and Z.

        Args:
            path: A results file. The row's metadata must give its rounds, as "r" or "rounds".
            where: Metadata, or "decoder", that picks one row.
            rounds_a_layer: The rounds that one layer of the program takes. By default the row's distance, "d".

        Example:
            >>> row = sinter.TaskStats("id", "pymatching", {"d": 3, "r": 3}, shots=1000, errors=2)
            >>> _ = pathlib.Path("memory.csv").write_text(f"{sinter.CSV_HEADER}\\n{row.to_csv_line()}\\n")
            >>> NoiseModel.from_sinter_csv("memory.csv").layer_flip
            0.002
        """
        import sinter

        from tusq_ftqc._support.lower_bounds import is_lower_bound
        from tusq_ftqc._support.result_files import merged, read_results

        rows = []
        for row in merged(read_results(path)).values():
            fields = {"decoder": row.decoder, **(row.json_metadata if isinstance(row.json_metadata, dict) else {})}
            if all(fields.get(key) == value for key, value in (where or {}).items()):
                rows.append((row, fields))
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
        if is_lower_bound(row, row.decoder):
            warn(f"{path}: the row's rate, from planted faults, is only a lower bound, and so is this noise.")
        rate = row.errors / (row.shots - row.discards)
        plain = float(sinter.shot_error_rate_to_piece_error_rate(rate, pieces=rounds / span))
        precise = flip_after_repeats(rate, span / rounds) if rate < 0.5 else plain
        return cls(layer_flip=plain if math.isclose(plain, precise, rel_tol=_NEAR_ENOUGH) else precise)


def with_noise(operations: Sequence[Operation], model: NoiseModel | NoisePreset) -> list[Operation]:
    """Each channel takes the line of the operation that it belongs to."""
    if not isinstance(model, NoiseModel | NoisePreset):
        raise TypeError(
            f"with_noise takes a tusq_ftqc.NoiseModel, not a {type_name(model)}. Give the same rates to one, as in "
            "NoiseModel(depolarize1=0.001, depolarize2=0.01)."
        )
    if model.only_if_run:
        operations = with_gates_in_blocks(operations)
    else:
        warn_if_rule_matters(operations, functools.partial(_has_noise, model))
    if isinstance(model, NoisePreset):
        return with_preset(operations, model)
    if not (model.idle or model.layer_flip or model._t2 < math.inf):
        return rewritten(operations, lambda op: [step for part in _parts(op) for step in _noisy(part, model)])
    checked_sizes(operations)
    instructions = list(ops.instructions_of(operations))
    counts_cycles = any(isinstance(op, ops.Delay) and op.in_dt for op in instructions)
    if model._t2 < math.inf and model.dt is None and counts_cycles:
        warn("A delay counts a device's cycles, and each is taken as 1 in the unit of t1. Give NoiseModel(dt=...).")
    last_lines = {qubit: op.line for op in instructions if op.kind != "DELAY" for qubit in op.qubits}
    return list(_with_waiting(operations, model, last_lines))


def _has_noise(model: NoiseModel | NoisePreset, gate: Instruction) -> bool:
    """Its own, or that of the time that it takes."""
    if isinstance(model, NoisePreset):
        return bool(model.after_gate1)
    decoheres = min(model.t1, model.t2 or math.inf) < math.inf and bool(_duration(gate, model))
    return bool(model.idle or model.layer_flip) or decoheres or len(list(_noisy(gate, model))) > 1


def _with_waiting(operations: Sequence[Operation], model: NoiseModel, lines: dict[int, int]) -> Iterator[Operation]:
    """All qubits wait for each other where paths part or meet."""
    noisy_body = functools.partial(_with_waiting, model=model, lines=lines)
    for is_adaptive, group in itertools.groupby(operations, lambda op: bool(ops.first_adaptive([op]))):
        if is_adaptive:
            yield from (op.with_bodies(noisy_body) if isinstance(op, ops.Block) else op for op in group)
            continue
        parts = [part for op in unrolled(list(group)) for part in _parts(op)]
        for each in with_waits(parts, lambda part: _duration(part, model), lines):
            yield from _waiting(each, model) if isinstance(each, Wait) else _noisy(each, model)


def _is_gate(op: Instruction) -> bool:
    return isinstance(op, ops.Gate | ops.Rotation | ops.Conditional)


def _parts(op: Instruction) -> list[Instruction]:
    """One instruction for each application, so that noise can come between them."""
    return op.applications() if op.acts or isinstance(op, ops.Delay) else [op]


def _duration(part: Instruction, model: NoiseModel) -> float | None:
    if isinstance(part, ops.Delay):
        return part.duration * (model.dt if part.in_dt and model.dt is not None else 1)
    if not part.takes_noise:
        return None
    return (model.gate_time1 if len(part.qubits) == 1 else model.gate_time2) if _is_gate(part) else model.measure_time


def _channel(name: str, args: Sequence[float], qubits: Sequence[int], line: int) -> list[Instruction]:
    return [instruction(name, qubits, line, list(map(float, args)))] if any(args) else []


def _noisy(part: Instruction, model: NoiseModel) -> Iterator[Instruction]:
    qubits, line = list(dict.fromkeys(part.qubits)), part.line
    if not part.takes_noise:
        yield part
    elif _is_gate(part):
        yield part
        for qubit in qubits if model.over_rotation else ():
            axis = Product([Factor(LETTERS[model.over_rotation_axis], qubit)])
            yield coherent_noise(axis, float(model.over_rotation), line)
        p = model.gates.get(part.kind, model.depolarize1 if len(qubits) == 1 else model.depolarize2)
        pairs = [qubit for pair in itertools.pairwise(qubits) for qubit in pair]
        yield from _channel("DEPOLARIZE2" if pairs else "DEPOLARIZE1", [p], pairs or qubits, line)
    else:
        own, flip = sum(part.args), model.measure_flip
        yield part.replaced(args=(float(either(own, flip)),)) if part.num_records and flip else part
        if GATES[part.name].is_reset:
            yield from _channel("Z_ERROR" if part.name[-1] == "X" else "X_ERROR", [model.reset_flip], qubits, line)


def _waiting(wait: Wait, model: NoiseModel) -> list[Instruction]:
    """Pauli channels compose by multiplying the factors by which they shrink <X>, <Y> and <Z>."""
    idle, flips = (1 - 4 * model.idle / 3) ** wait.idle_layers, (1 - 2 * model.layer_flip) ** wait.layers
    x = idle * flips * math.exp(-wait.time / model._t2)
    y, z = x * flips, idle * flips * math.exp(-wait.time / model.t1)
    plain = [max(0.0, p / 4) for p in (1 + x - y - z, 1 - x + y - z, 1 - x - y + z)]
    precise = _waiting_precisely(wait, model)
    # A measurement sees the sum of two of the three.
    pairs = zip(itertools.combinations(plain, 2), itertools.combinations(precise, 2), strict=True)
    is_near = all(math.isclose(sum(a), sum(b), rel_tol=_NEAR_ENOUGH) for a, b in pairs)
    return _channel("PAULI_CHANNEL_1", plain if is_near else precise, [wait.qubit], wait.line)


def _waiting_precisely(wait: Wait, model: NoiseModel) -> list[float]:
    """The probabilities of X, Y and Z as sums of products, in which nothing cancels."""
    idle = loss_after_repeats(4 * model.idle / 3, wait.idle_layers) / 4
    flip = flip_after_repeats(model.layer_flip, wait.layers)
    decay = -math.expm1(-wait.time / model.t1) / 4
    dephasing = max(0.0, -math.expm1(-wait.time / model._t2) / 2 - decay)
    # Indexed by the letters' masks: I, X, Z, Y.
    total = [1.0, 0.0, 0.0, 0.0]
    for errors in ([idle] * 3, [flip, 0, 0], [0, flip, 0], [decay, dephasing, decay]):
        cases = [max(0.0, 1 - sum(errors)), *errors]
        total = [sum(total[a] * cases[a ^ letter] for a in range(4)) for letter in range(4)]
    return [total[LETTERS[letter]] for letter in "XYZ"]
