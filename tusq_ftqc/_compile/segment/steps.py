"""What a program does to its state: actions, and the steps that do one or several of them at once."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple

from tusq_ftqc import _core
from tusq_ftqc._core import ActionKind, StepKind


@dataclasses.dataclass(eq=False, slots=True)
class Action:
    """As in _native/schedule/planner.h."""

    kind: ActionKind
    pauli_op: int | None
    negative: bool
    qubits: int
    x: int = 0
    z: int = 0
    angle: float = 0.0
    flips: int = 0
    # In a literal program: the name of a Clifford gate and its qubits, in place of a product.
    gate: tuple[str, tuple[int, ...]] | None = None


@dataclasses.dataclass(eq=False)
class Step:
    kind: StepKind
    qubits: int
    actions: list[Action]
    # Where the step's bits begin in a shot's key.
    first_bit: int = 0
    # For a readout whose back end returns the outcome of term t in bit t, in place of a basis state.
    reads_by_term: bool = False

    @property
    def num_bits(self) -> int:
        if self.kind == StepKind.LOAD:
            return _core.STATE_BITS
        return len(self.actions) * (self.kind not in (StepKind.GROW, StepKind.PROBE, StepKind.READOUT, StepKind.KEEP))

    def to_native(self, outcome_effects: Mapping[Action, int]) -> _core.Step:
        terms = []
        for index, action in enumerate(self.actions):
            # Only a literal program has masks beyond a word, and its back end reads them from the actions.
            z = 1 << index if self.reads_by_term else action.z % 2**64
            terms.append((action.x % 2**64, z, action.angle, outcome_effects.get(action, 0)))
        return _core.Step(self.kind, self.qubits, self.first_bit, self.num_bits, terms)


class Schedule(NamedTuple):
    """The order in which a program works on its state."""

    # All of them, in the order of the plan, also those that need no step.
    actions: list[Action]
    steps: list[Step]


# From steps to the native core's form of a back end.
BackendMaker = Callable[[list[Step]], "tuple[str, bool] | _core.PythonBackend"]
