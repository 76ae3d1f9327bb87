"""Fuses a plan's actions into steps, each of which is one pass over the state."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

from tusq_ftqc import _core
from tusq_ftqc._bits import to_bytes
from tusq_ftqc._compile.planner import Action, Effect
from tusq_ftqc._core import MAX_FUSED_TERMS, StepKind

# How many steps back a rotation looks for one that it can join.
_LOOKBACK = 64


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
        return 0 if self.kind in (StepKind.GROW, StepKind.PROBE, StepKind.READOUT) else len(self.actions)

    def to_native(self, outcome_effects: Mapping[Action, int]) -> _core.Step:
        terms = []
        for index, action in enumerate(self.actions):
            # Only a literal program has masks beyond a word, and its back end reads them from the actions.
            z = 1 << index if self.reads_by_term else action.z % 2**64
            terms.append((action.x % 2**64, z, action.angle, to_bytes(outcome_effects.get(action, 0))))
        return _core.Step(self.kind, self.qubits, self.first_bit, self.num_bits, terms)


def fuse(actions: Sequence[Action]) -> list[Step]:
    # Until it is cut up below, a PHASES step holds a whole run of diagonal rotations and growths.
    runs: list[Step] = []
    for action in actions:
        match action.effect:
            case Effect.MEASURE | Effect.PROBE:
                runs.append(Step(StepKind[action.effect.name], action.qubits, [action]))
            case Effect.READ | Effect.GROW:
                kind = StepKind.READOUT if action.effect == Effect.READ else StepKind.PHASES
                if not runs or runs[-1].kind != kind:
                    runs.append(Step(kind, action.qubits, []))
                runs[-1].actions.append(action)
            case Effect.ROTATE:
                if run := _run_to_join(runs, action):
                    run.actions.append(action)
                else:
                    runs.append(Step(StepKind.ROTATE if action.x else StepKind.PHASES, action.qubits, [action]))

    steps = [step for run in runs for step in (_cut_diagonal_run(run) if run.kind == StepKind.PHASES else [run])]
    return numbered(steps)


def numbered(steps: list[Step]) -> list[Step]:
    """Gives the steps their places in the key."""
    first_bit = 0
    for step in steps:
        step.first_bit = first_bit
        first_bit += step.num_bits
    return steps


def _run_to_join(runs: list[Step], rotation: Action) -> Step | None:
    for run in runs[: -_LOOKBACK - 1 : -1]:
        if run.kind == StepKind.PHASES and not rotation.x:
            return run
        first = run.actions[0]
        if run.kind == StepKind.ROTATE and (first.x, first.z) == (rotation.x, rotation.z):
            return run if len(run.actions) < MAX_FUSED_TERMS else None
        if run.kind in (StepKind.MEASURE, StepKind.PROBE) or not all(
            _can_pass(rotation, other) for other in run.actions
        ):
            return None
    return None


def _can_pass(rotation: Action, earlier: Action) -> bool:
    if earlier.effect == Effect.GROW:
        return not (rotation.x | rotation.z) >> earlier.qubits
    return not ((rotation.x & earlier.z) ^ (rotation.z & earlier.x)).bit_count() % 2


def _cut_diagonal_run(run: Step) -> Iterator[Step]:
    """Each table of phases comes as soon as its qubits exist, while the state is smallest."""
    terms = sorted((a for a in run.actions if a.effect == Effect.ROTATE), key=lambda action: action.z.bit_length())
    tables = [terms[max(0, end - MAX_FUSED_TERMS) : end] for end in range(len(terms), 0, -MAX_FUSED_TERMS)]
    qubits = run.qubits
    for growth in [*(a for a in run.actions if a.effect == Effect.GROW), None]:
        while tables and tables[-1][-1].z.bit_length() <= qubits:
            yield Step(StepKind.PHASES, qubits, tables.pop())
        if growth:
            # The kernels need no product here: it is Z on the new qubit.
            yield Step(StepKind.GROW, qubits, [dataclasses.replace(growth, x=0, z=0)])
            qubits += 1
