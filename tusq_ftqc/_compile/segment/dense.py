"""The plan for a dense state: the native scheduler's actions, fused into steps that are each one pass."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

from tusq_ftqc import _core
from tusq_ftqc._compile.memory import states_that_fit
from tusq_ftqc._compile.segment.lower import Reduced
from tusq_ftqc._compile.segment.steps import Action, Schedule, Step
from tusq_ftqc._core import MAX_FUSED_TERMS, ActionKind, StepKind

# How many steps back a rotation looks for one that it can join.
_LOOKBACK = 64
# Up to this k, one pass of the reference run costs less than looking for a better order.
_CHEAP_K = 16


class DensePlan:
    def __init__(self, reduced: Reduced, trace: _core.Trace, needed: int) -> None:
        """It ends with the last of the needed Pauli ops."""
        self._plan = _core.PauliOps(reduced.reduction, trace).plan_cheapest(needed)
        self.k = self._plan.peak

    def schedule(self, cache: int, kept_in_place: int) -> Schedule:
        """The Pauli ops that are kept in place do not join a readout."""
        return _schedule_of(self._plan.with_one_readout(cache, kept_in_place) or self._plan)

    def schedule_without_frame(self) -> tuple[Schedule, list[Action]]:
        """For a segment that hands a state on: without the steps that apply its Pauli frame, and with their actions."""
        actions, count = [Action(*fields) for fields in self._plan.actions()], 4 * self._plan.leaving
        steps = _fuse(actions[:-count])
        return Schedule(actions, steps and _with_ends(steps, self._plan)), actions[-count::2]

    @staticmethod
    def reference_schedules(
        reduced: Reduced, trace: _core.Trace, needed: int, single_precision: bool
    ) -> Iterator[tuple[Schedule, float]]:
        """Each with the probability above which its likelier outcomes are those of the circuit's own order."""
        pauli_ops = _core.PauliOps(reduced.reduction, trace)
        in_order = pauli_ops.plan_in_order(needed)
        if in_order.peak > _CHEAP_K and (cheapest := pauli_ops.plan_cheapest(needed)).peak < in_order.peak:
            states_that_fit(cheapest.peak, single_precision)
            # Outcomes that together have more than half the probability are the likelier ones in every order.
            yield _schedule_of(cheapest), 1.0 if in_order.measurements & ~cheapest.measurements else 0.5
        advice = "Only its noiseless reference run needs that many: ask for raw parities instead."
        states_that_fit(in_order.peak, single_precision, lambda: advice)
        yield _schedule_of(in_order), 0.0


def _schedule_of(plan: _core.Plan) -> Schedule:
    actions = [Action(*fields) for fields in plan.actions()]
    return Schedule(actions, _with_ends(_fuse(actions), plan))


def _with_ends(steps: list[Step], plan: _core.Plan) -> list[Step]:
    nothing = [Action(ActionKind.NONE, None, False, 0)]
    if plan.leaving:
        steps = [*steps, Step(StepKind.KEEP, plan.leaving, nothing)]
    if plan.entering and steps:
        steps = [Step(StepKind.LOAD, plan.entering, nothing), *steps]
    return steps


def _fuse(actions: Sequence[Action]) -> list[Step]:
    # Until it is cut up below, a PHASES step holds a whole run of diagonal rotations and growths.
    runs: list[Step] = []
    for action in actions:
        match action.kind:
            case ActionKind.MEASURE | ActionKind.PROBE:
                runs.append(Step(StepKind[action.kind.name], action.qubits, [action]))
            case ActionKind.READ | ActionKind.GROW:
                kind = StepKind.READOUT if action.kind == ActionKind.READ else StepKind.PHASES
                if not runs or runs[-1].kind != kind:
                    runs.append(Step(kind, action.qubits, []))
                runs[-1].actions.append(action)
            case ActionKind.ROTATE:
                if run := _run_to_join(runs, action):
                    run.actions.append(action)
                else:
                    runs.append(Step(StepKind.ROTATE if action.x else StepKind.PHASES, action.qubits, [action]))

    return [step for run in runs for step in (_cut_diagonal_run(run) if run.kind == StepKind.PHASES else [run])]


def _run_to_join(runs: list[Step], rotation: Action) -> Step | None:
    x, z = rotation.x, rotation.z
    for run in itertools.islice(reversed(runs), _LOOKBACK):
        # A run of rotations, the commonest, has one product.
        if run.kind is StepKind.ROTATE:
            first = run.actions[0]
            if first.x == x and first.z == z:
                return run if len(run.actions) < MAX_FUSED_TERMS else None
            if (x & first.z ^ z & first.x).bit_count() % 2:
                return None
        elif run.kind is StepKind.PHASES and not x:
            return run
        elif run.kind in (StepKind.MEASURE, StepKind.PROBE) or not all(_can_pass(rotation, a) for a in run.actions):
            return None
    return None


def _can_pass(rotation: Action, earlier: Action) -> bool:
    if earlier.kind == ActionKind.GROW:
        return not (rotation.x | rotation.z) >> earlier.qubits
    return not ((rotation.x & earlier.z) ^ (rotation.z & earlier.x)).bit_count() % 2


def _cut_diagonal_run(run: Step) -> Iterator[Step]:
    """Each table of phases comes as soon as its qubits exist, while the state is smallest."""
    terms = sorted((a for a in run.actions if a.kind == ActionKind.ROTATE), key=lambda action: action.z.bit_length())
    tables = [terms[max(0, end - MAX_FUSED_TERMS) : end] for end in range(len(terms), 0, -MAX_FUSED_TERMS)]
    qubits = run.qubits
    for growth in [*(a for a in run.actions if a.kind == ActionKind.GROW), None]:
        while tables and tables[-1][-1].z.bit_length() <= qubits:
            yield Step(StepKind.PHASES, qubits, tables.pop())
        if growth:
            # The kernels need no product here: it is Z on the new qubit.
            yield Step(StepKind.GROW, qubits, [dataclasses.replace(growth, x=0, z=0)])
            qubits += 1
