"""The native core. The headers under _native/ document each part."""

import enum
from collections.abc import Sequence

import numpy as np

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
    DETECTOR = ...
    OBSERVABLE = ...
    PAULI_OBSERVABLE = ...

class Gate:
    def __init__(self, forward: list[int], inverse: list[int], inverse_phase: list[int], /) -> None: ...

class Channel:
    def __init__(self, independent: bool, masks: list[int], weights: list[float], /) -> None: ...

class Row:
    is_measurement: bool
    angle: float
    negative: bool
    letters: list[tuple[int, int]]
    pivot: int

class Reduction:
    rows: list[Row]

def reduce(
    stream: np.ndarray,
    numbers: list[float],
    gates: list[Gate],
    channels: list[Channel],
    num_qubits: int,
    num_observables: int,
    max_rows: int,
    /,
) -> Reduction: ...

class Outputs(enum.Enum):
    RECORDS = ...
    DETECTORS = ...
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
    # A row for each distinct value of the outputs: their words, then the count.
    histogram: np.ndarray

class Engine:
    num_mechanisms: int
    def count(
        self, shots: int, seed: Sequence[int], threads: int, cache: int, max_bytes: int, histogram: bool, /
    ) -> Counts: ...
    def sample(
        self,
        shots: int,
        seed: Sequence[int],
        threads: int,
        cache: int,
        max_bytes: int,
        arrays: list[tuple[np.ndarray, int, int]],
        bit_packed: bool,
        /,
    ) -> WalkCounts: ...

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
    kernels: str,
    for_counts: bool,
    /,
) -> Engine: ...
def available_kernels() -> list[str]: ...

class SteppedState:
    def __init__(self, steps: list[Step], kernels: str, /) -> None: ...
    def apply(self, step: int, signs: int, /) -> None: ...
    def weigh(self, step: int, /) -> list[float]: ...
    def project(self, step: int, outcome: bool, weight: float, /) -> None: ...

def binomial_draws(seed: Sequence[int], n: int, p: float, draws: int, /) -> list[int]: ...
