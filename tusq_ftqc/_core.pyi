"""The native core. The headers under _native/ document each part."""

import enum
from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

LEAST_THREADED_QUBITS: int
MAX_FUSED_TERMS: int

class Opcode(enum.IntEnum):
    GATE = ...
    QUARTER_TURN = ...
    ROTATE = ...
    MEASURE = ...
    RESET = ...
    MEASURE_RESET = ...
    FEEDBACK = ...
    NOISE = ...
    CHAIN_START = ...
    CHAIN_ELSE = ...
    LEAK = ...
    PROBE = ...
    DETECTOR = ...
    OBSERVABLE = ...
    PAULI_OBSERVABLE = ...

class Gate:
    def __init__(self, forward: list[int], inverse: list[int], inverse_phase: list[int], /) -> None: ...

class Channel:
    def __init__(self, independent: bool, masks: list[int], weights: list[float], /) -> None: ...

class Row:
    is_measurement: bool
    is_probe: bool
    angle: float
    negative: bool
    letters: list[tuple[int, int]]
    pivot: int

class Reduction:
    rows: list[Row]
    def quantum_operations(self) -> list[tuple[Opcode, int, list[int]]]:
        """The opcode, argument and factors of each operation that touches the state."""

def reduce(
    stream: np.ndarray,
    numbers: list[float],
    gates: list[Gate],
    channels: list[Channel],
    num_qubits: int,
    num_observables: int,
    literal: bool,
    max_rows: int,
    /,
) -> Reduction: ...

class Outputs(enum.Enum):
    RECORDS = ...
    DETECTORS = ...
    ITEMIZED = ...
    REFERENCE = ...

class Trace:
    constant: bytes
    uncertain_observables: list[int]
    def outcome(self, row: int, /) -> bytes: ...
    def sign_classes(self) -> list[int]: ...

def trace(reduction: Reduction, outputs: Outputs, max_bytes: int, /) -> Trace: ...

class StepKind(enum.Enum):
    GROW = ...
    ROTATE = ...
    PHASES = ...
    MEASURE = ...
    FORCE = ...
    PROBE = ...
    READOUT = ...

class Step:
    def __init__(
        self, kind: StepKind, qubits: int, first_bit: int, num_bits: int, terms: list[tuple[int, int, float, bytes]], /
    ) -> None: ...

class WalkCounts:
    leaves: int
    naive_ops: int
    ideal_ops: int
    cached_ops: int
    most_held: int

class Counts:
    kept: int
    flipped: int
    walk: WalkCounts
    nominal_seconds: float
    misplaced: float
    resampled: int
    # A row for each distinct value of the outputs: their words, then the count.
    histogram: np.ndarray

class State(Protocol):
    """A state written in Python: see tree/state.h. `sample` gets a seed, and yields (basis state, shots)."""

    def reset(self) -> None: ...
    def apply(self, step: int, signs: int, /) -> None: ...
    def undo(self, step: int, signs: int, /) -> None: ...
    def weigh(self, step: int, /) -> Sequence[float]: ...
    def project(self, step: int, outcome: bool, weight: float, /) -> None: ...
    def sample(self, shots: int, seed: int, /) -> Iterable[tuple[int, int]]: ...
    def save(self, slot: int, /) -> None: ...
    def restore(self, slot: int, keep: bool, /) -> None: ...

class PythonBackend(Protocol):
    can_undo: bool
    def new_state(self) -> State: ...

class RunOptions:
    def __init__(self, cache: int, max_bytes: int, prune_threshold: float, prune_samples: int, /) -> None: ...

class FailingSet:
    mass: float
    failure_probability: float
    labels: list[int]

class Findings:
    complete: bool
    num_failing: int
    mass: float
    heaviest: list[FailingSet]
    blame: list[tuple[int, float]]
    no_fault_probability: float

class Use(enum.Enum):
    RECORDS = ...
    COUNTS = ...
    SEARCH = ...

class Engine:
    pass_probability_bound: float
    def count(
        self,
        shots: int,
        seed: Sequence[int] | None,
        threads: int,
        options: RunOptions,
        histogram: bool,
        /,
        max_seconds: float = ...,
    ) -> Counts:
        """With no seed, every draw is its mean, rounded."""
    def search(self, weight: int, num_heaviest: int, threads: int, cache: int, max_seconds: float, /) -> Findings: ...
    def sample(
        self,
        shots: int,
        seed: Sequence[int],
        threads: int,
        options: RunOptions,
        arrays: list[tuple[np.ndarray, int, int, bool]],
        /,
    ) -> int:
        """Each array comes with its first output, their number, and whether they are packed."""

def build_engine(
    steps: list[Step],
    trace: Trace,
    offsets: np.ndarray,
    bits: np.ndarray,
    coins: list[bytes],
    constant: bytes,
    first_output: int,
    num_outputs: int,
    num_checks: int,
    backend: tuple[str, bool] | PythonBackend,
    use: Use,
    /,
) -> Engine: ...
def available_kernels() -> list[str]: ...

class SteppedState:
    def __init__(self, steps: list[Step], backend: tuple[str, bool] | PythonBackend, threads: int, /) -> None: ...
    def weigh(self, step: int, signs: list[int], /) -> list[float]:
        """First applies the unitary steps before this one, with these signs."""
    def project(self, step: int, outcome: bool, weight: float, /) -> None: ...

def binomial_draws(seed: Sequence[int], n: int, p: float, draws: int, /) -> list[int]: ...
