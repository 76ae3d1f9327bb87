"""The native core. The headers under _native/ document each part. Bit vectors are integers."""

import enum
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

import numpy as np

LEAST_THREADED_QUBITS: int
MAX_FUSED_TERMS: int
MAX_THREADS: int
STATE_BITS: int
# A physical fault's label is its site times this, plus the mask of its case.
CASES_A_SITE: int

class Opcode(enum.IntEnum):
    GATE = ...
    QUARTER_TURN = ...
    ROTATE = ...
    MEASURE = ...
    OBSERVE = ...
    NOISY_ROTATE = ...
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
    ENTER = ...
    LEAVE = ...
    MARK = ...

class Gate:
    def __init__(self, forward: list[int], inverse: list[int], inverse_phase: list[int], /) -> None: ...

class Channel:
    def __init__(self, independent: bool, masks: list[int], weights: list[float], /) -> None: ...

class Reduction:
    num_pauli_ops: int
    active_at_marks: list[int]
    stabilizers: list[int]
    def quantum_operations(self) -> list[tuple[Opcode, int, list[int]]]:
        """The opcode, argument and factors of each operation that touches the state."""

def reduce(
    stream: np.ndarray,
    numbers: list[float],
    gates: list[Gate],
    channels: list[Channel],
    num_qubits: int,
    num_observables: int,
    with_probes: bool,
    literal: bool,
    max_pauli_ops: int,
    /,
) -> Reduction: ...

class Outputs(enum.Enum):
    RECORDS = ...
    DETECTORS = ...
    WITH_ORIGINS = ...
    ITEMIZED = ...
    REFERENCE = ...

class Trace:
    constant: int
    num_pauli_ops: int
    num_outputs: int
    uncertain_observables: list[int]
    coins: list[int]
    entering_frame: list[int]
    earlier_records: dict[int, int]
    def copy(self) -> Trace: ...
    def outcome(self, pauli_op: int, /) -> int: ...
    def fault_effects(self) -> list[tuple[float, int]]: ...
    def measurements_that_flip(self, outputs: int, /) -> int: ...

def trace(reduction: Reduction, outputs: Outputs, max_bytes: int, /) -> Trace: ...

class BitMap:
    def __init__(self, num_pauli_ops: int, places: np.ndarray, /) -> None: ...
    def set(self, bit: int, image: int, /) -> None: ...
    def image(self, bits: int, /) -> int: ...

class ActionKind(enum.Enum):
    GROW = ...
    ROTATE = ...
    MEASURE = ...
    PROBE = ...
    READ = ...
    COIN = ...
    NONE = ...

class Plan:
    peak: int
    entering: int
    leaving: int
    measurements: int
    def actions(self) -> list[tuple[ActionKind, int | None, bool, int, int, int, float, int]]: ...
    def with_one_readout(self, cache: int, kept_in_place: int, /) -> Plan | None: ...

class PauliOps:
    def __init__(self, reduction: Reduction, trace: Trace, /) -> None: ...
    def plan_in_order(self, needed: int, /) -> Plan: ...
    def plan_cheapest(self, needed: int, /) -> Plan: ...

class StepKind(enum.Enum):
    GROW = ...
    ROTATE = ...
    PHASES = ...
    MEASURE = ...
    FORCE = ...
    PROBE = ...
    READOUT = ...
    LOAD = ...
    KEEP = ...

class Step:
    def __init__(
        self, kind: StepKind, qubits: int, first_bit: int, num_bits: int, terms: list[tuple[int, int, float, int]], /
    ) -> None: ...

class WalkCounts:
    leaves: int
    naive_ops: int
    ideal_ops: int
    cached_ops: int
    amplitudes: float
    most_held: int

class Counts:
    kept: int
    flipped: int
    walk: WalkCounts
    nominal_seconds: float
    misplaced: float
    resampled: int
    tries: int
    out_of_tries: int
    has_tries_of_discards: bool
    sides_taken: list[int]
    # A row for each distinct value of the outputs: their words, then the count.
    histogram: np.ndarray

class State(Protocol):
    """A state written in Python: see tree/state.h. `sample` gets a seed, and yields (basis state, shots).

    One that runs segments also has `load` and `store`, which take an array of amplitudes.
    """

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
    always_apart: bool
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
    floor: float

class Use(enum.Enum):
    RECORDS = ...
    COUNTS = ...
    SEARCH = ...
    RARE = ...
    GIVEN_FAULTS = ...

class Engine:
    """One segment, made ready for one use."""

    num_output_bits: int
    def search(self, weight: int, num_heaviest: int, threads: int, cache: int, max_seconds: float, /) -> Findings: ...

class NodeKind(enum.Enum):
    SEGMENT = ...
    BRANCH = ...
    REQUIRE = ...
    FIRST_TRY = ...
    RETRY = ...
    LAST_TRY = ...

class Program:
    """See _native/program/program.h."""

    num_output_bits: int
    first_extra: int
    pass_probability_bound: float
    # At most this share of the shots differs from a shot with no fault.
    chance_of_variation: float
    def __init__(
        self,
        nodes: tuple[tuple[object, ...], ...],
        most_tries: list[int],
        width: int,
        num_outputs: int,
        discards_end: int,
        state_tolerance: float,
        use: Use,
        /,
    ) -> None: ...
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
    def sample(
        self,
        shots: int,
        seed: Sequence[int],
        threads: int,
        options: RunOptions,
        arrays: list[tuple[np.ndarray, int, int, bool]],
        /,
    ) -> tuple[int, int]:
        """Each array comes with its first output, their number, and whether they are packed.

        It returns the shots that pruning resampled, and those that ran out of tries.
        """
    def run_faults(
        self,
        shots: int,
        seed: Sequence[int],
        threads: int,
        options: RunOptions,
        arrays: list[tuple[np.ndarray, int, int, bool]],
        faults_at: Callable[[int, int, list[int], bytes], tuple[np.ndarray, np.ndarray]],
        /,
    ) -> tuple[int, int]:
        """Like `sample`, with just the faults that `faults_at` gives.

        That is called whenever shots come to a segment, with its first site, its end site, the try of each loop around
        it, and the shots' indices as 64-bit words. It returns each fault's place among those shots, and its label.
        """

class Opening: ...

def build_engine(
    steps: list[Step],
    trace: Trace,
    bit_map: BitMap,
    coins: list[int],
    input_slots: list[int],
    inputs: list[int],
    constant: int,
    first_output: int,
    num_outputs: int,
    num_checks: int,
    backend: tuple[str, bool] | PythonBackend,
    use: Use,
    opening: Opening,
    /,
) -> Engine: ...
def available_kernels() -> list[str]: ...

class SteppedState:
    def __init__(self, steps: list[Step], backend: tuple[str, bool] | PythonBackend, threads: int, /) -> None: ...
    def weigh_next(self, key: int, /) -> list[float]:
        """Applies the unitary steps up to the next measurement, and weighs it. The key holds just their signs."""
    def opening(self, most_bytes: int, /) -> Opening: ...
    def project(self, outcome: bool, /) -> None: ...
    def load(self, amplitudes: np.ndarray, /) -> None: ...
    def keep(self, key: int, /) -> bytes: ...

def binomial_draws(seed: Sequence[int], n: int, p: float, draws: int, /) -> list[int]: ...

class WalkedShots:
    rows: np.ndarray
    amplitudes: float

class Guide: ...

class Proposal:
    num_parts: int
    own_seconds: float
    stage_seconds: float
    def also_plant(self, sets: Sequence[Sequence[int]], /) -> None:
        """These become the last part of the mixture."""
    def draw(
        self, shots: int, mixture: np.ndarray, seed: Sequence[int], /
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The firings, where each shot's begin, and the part that each shot is from."""
    def likelihoods(self, firings: np.ndarray, first_firing: np.ndarray, /) -> np.ndarray: ...

class FaultTable:
    rates: np.ndarray
    channels: np.ndarray
    tally_counts: np.ndarray
    num_pauli_faults: int
    num_own_faults: int
    num_fixed_faults: int
    least_kept: float
    tally_seconds: float
    def origins(self, fault: int, /) -> list[tuple[int, float]]: ...
    def symptoms(self, num_detectors: int, /) -> tuple[np.ndarray, np.ndarray]:
        """The bits of the key and the detectors that each fault can flip, and where each fault's begin."""
    def run(
        self, firings: np.ndarray, first_firing: np.ndarray, seeds: np.ndarray, seed: Sequence[int], threads: int, /
    ) -> WalkedShots: ...
    def proposal(
        self, guide: Guide | None, earlier: Proposal | None, seed: Sequence[int], threads: int, /
    ) -> Proposal: ...

class StagedNoise:
    has_exact_stages: bool
    has_tallied_stages: bool
    def table(self, stage_shots: int, seed: Sequence[int], threads: int, options: RunOptions, /) -> FaultTable: ...

def staged_noise(engine: Engine, /) -> StagedNoise: ...
def guide(
    edges: list[tuple[int, int, float, int]],
    node_of_output: np.ndarray,
    components: list[int],
    observables: list[int],
    max_bytes: int,
    /,
) -> Guide:
    """An edge's second node is negative for a boundary. See MatchingGraph in rare/distances.h."""

class FlippingCycles:
    def gaps(self, matched: np.ndarray, /) -> list[float]:
        """It takes the bit-packed rows of the matched edges, one after the other."""

def flipping_cycles(num_nodes: int, edges: list[tuple[int, int, float, int]], /) -> FlippingCycles:
    """Each edge has its two nodes, its weight and its observables. See decode/cycles.h."""
