"""The whole compilation, from statements to a program that the native core can run."""

import dataclasses
import enum
import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from tusq_ftqc import _core, _limits
from tusq_ftqc._circuit.statements import Statement
from tusq_ftqc._compile import lower, memory
from tusq_ftqc._compile.columns import bits_of
from tusq_ftqc._compile.link import Linked, link
from tusq_ftqc._compile.observables import measure_at_end, pauli_observables
from tusq_ftqc._compile.planner import Effect
from tusq_ftqc._compile.postselect import force_outcomes
from tusq_ftqc._compile.reference import reference_parities
from tusq_ftqc._compile.rows import read_rows
from tusq_ftqc._compile.schedule import plan_cheapest, with_one_readout
from tusq_ftqc._compile.steps import Step, to_bytes

# The name of a set of CPU kernels, or what makes a state in Python for these steps.
Backend = str | Callable[[list[Step]], "_core.State"]


class Goal(enum.Enum):
    MEASUREMENTS = enum.auto()
    DETECTORS = enum.auto()
    COUNTS = enum.auto()
    # As for counts, but with each physical fault kept apart.
    FAULT_SEARCH = enum.auto()


# For each goal: what the backward pass follows, and what the engine gets ready for.
_NATIVE_GOALS = {
    Goal.MEASUREMENTS: (_core.Outputs.RECORDS, _core.Use.RECORDS),
    Goal.DETECTORS: (_core.Outputs.DETECTORS, _core.Use.RECORDS),
    Goal.COUNTS: (_core.Outputs.DETECTORS, _core.Use.COUNTS),
    Goal.FAULT_SEARCH: (_core.Outputs.ITEMIZED, _core.Use.SEARCH),
}


@dataclasses.dataclass(frozen=True)
class Source:
    """A circuit, with its sweep bits."""

    statements: Sequence[Statement]
    num_measurements: int
    num_detectors: int
    num_observables: int
    sweep_bits: Sequence[bool] = ()


@dataclasses.dataclass(frozen=True)
class Request:
    """What a program is for. Its outputs are the measurements, or else the detectors and then the observables."""

    goal: Goal
    # For counts: the outputs that must be 0 and those that are reported, as bit masks. No other is computed.
    postselected: int = 0
    reported: int = -1
    # Report parities as they are, not as flips from the reference run.
    raw: bool = False
    # Outputs that keep their column among those reported, but are left 0.
    blank: int = 0


@dataclasses.dataclass(frozen=True)
class Program:
    engine: _core.Engine
    k: int
    threads: int
    cache: int


class Compilation:
    """Plans a program. That is cheap at any k; only `build` needs the state to fit."""

    def __init__(self, source: Source, request: Request) -> None:
        self._source, self._request = source, request
        of_records = request.goal == Goal.MEASUREMENTS
        self._num_outputs = source.num_measurements if of_records else source.num_detectors + source.num_observables
        self._reported = request.reported & (1 << self._num_outputs) - 1

        statements = source.statements
        self._trace_faults(statements)
        if self._trace.uncertain_observables and self._reduction.rows:
            statements = measure_at_end(statements, self._trace.uncertain_observables)
            self._trace_faults(statements)
        # As in Stim, the other observables with Pauli targets report only what the noise flips.
        tracked = set() if of_records else pauli_observables(statements)
        self._noise_only = sum(1 << source.num_detectors + index for index in tracked)

        self._rows = read_rows(self._reduction, self._trace, self._noise_only)
        needed = self._rows.measurements_that_flip(self._reported & ~request.blank | request.postselected)
        self._plan = plan_cheapest(self._rows, needed)
        self.k = self._plan.peak

    def _trace_faults(self, statements: Sequence[Statement]) -> None:
        outputs, source = _NATIVE_GOALS[self._request.goal][0], self._source
        itemized = outputs == _core.Outputs.ITEMIZED
        self._reduction = lower.reduce(statements, source.sweep_bits, source.num_observables, itemized)
        self._trace = _core.trace(self._reduction, outputs, _limits.memory_bytes() // 8)

    def num_forced_outcomes(self) -> int:
        """The postselected outputs that force an outcome. The others are checks."""
        return len(force_outcomes(link(self._plan), self._request.postselected))

    def build(self, threads: int, cache: int | None, backend: Backend | None = None) -> Program:
        """Raises ValueError if the state would not fit in memory."""
        threads, cache = memory.fit(self.k, threads, cache)
        use, postselected = _NATIVE_GOALS[self._request.goal][1], self._request.postselected
        plan = with_one_readout(self._plan, cache, self._rows.measurements_that_flip(postselected))
        linked = link(plan, align_outputs=64 if use == _core.Use.RECORDS else 1)
        forcing = force_outcomes(linked, postselected)
        layout = _Layout(linked, self._num_outputs, self._reported, self._request, forcing)

        constant = linked.constant
        for output in bits_of(self._constant_outputs()):
            constant ^= forcing.get(output, 1 << linked.first_output + output)
        effects = {action: layout.place(effect) for action, effect in linked.outcome_effects.items()}
        engine = _core.build_engine(
            [step.to_native(effects) for step in linked.steps],
            self._trace,
            *layout.map_of_trace(),
            [to_bytes(effect) for action, effect in effects.items() if action.effect == Effect.COIN],
            to_bytes(layout.place(constant)),
            linked.first_output,
            self._reported.bit_count(),
            len(layout.checks),
            functools.partial(backend, linked.steps) if callable(backend) else backend or _core.available_kernels()[-1],
            use,
        )
        return Program(engine, self.k, threads, cache)

    def _constant_outputs(self) -> int:
        constant = int.from_bytes(self._trace.constant, "little") >> len(self._rows)
        if self._request.goal != Goal.MEASUREMENTS and not self._request.raw:
            # With no outcome to depend on, all noiseless runs differ only by coins, and any one is the reference.
            uses_outcomes = bool(self._plan.actions)
            constant = constant ^ reference_parities(self._reduction, self._num_outputs) if uses_outcomes else 0
        return constant & ~self._noise_only


class _Layout:
    """Moves each bit of a linked effect to its place in a shot: the key, the reported outputs, then the checks."""

    def __init__(
        self, linked: Linked, num_outputs: int, reported: int, request: Request, forcing: dict[int, int]
    ) -> None:
        self._linked, self._forcing = linked, forcing
        self.checks = [output for output in bits_of(request.postselected) if output not in forcing]
        first = linked.first_output
        kept = np.array([*range(first), *(first + output for output in [*bits_of(reported), *self.checks])], dtype=int)
        self._places = np.full(first + num_outputs, -1)
        # A postselected output that is also reported keeps its column, which stays 0.
        end_of_outputs = len(kept) - len(self.checks)
        self._places[kept[:end_of_outputs]] = np.arange(end_of_outputs)
        self._places[[first + output for output in bits_of(request.blank)]] = -1
        self._places[kept[end_of_outputs:]] = np.arange(end_of_outputs, len(kept))
        self._num_bits = len(kept)

    def _placed_bits(self, effect: int) -> np.ndarray:
        bits = np.unpackbits(np.frombuffer(to_bytes(effect), dtype=np.uint8), bitorder="little")
        places: np.ndarray = self._places[np.flatnonzero(bits)]
        return places[places >= 0].astype(np.uint32)

    def place(self, effect: int) -> int:
        bits = np.zeros(self._num_bits, dtype=bool)
        bits[self._placed_bits(effect)] = True
        return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")

    def map_of_trace(self) -> tuple[np.ndarray, np.ndarray]:
        """For each bit of a traced effect (the rows, then the outputs) the bits that it becomes, in CSR form."""
        images = [self._placed_bits(effect) for effect in self._linked.row_effects]
        places = self._places[self._linked.first_output :]
        as_bits = places.astype(np.uint32)
        for output, place in enumerate(places.tolist()):
            forced = self._forcing.get(output)
            images.append(as_bits[output : output + (place >= 0)] if forced is None else self._placed_bits(forced))
        offsets = np.array(list(itertools.accumulate(map(len, images), initial=0)), dtype=np.uint64)
        return offsets, np.concatenate([*images, as_bits[:0]])
