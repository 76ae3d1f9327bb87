"""A program that keeps every gate where it is, for a back end that needs locality.

Faults are still pushed to the end as a Pauli frame, so keys, the tally and the walker are the same.
"""

from collections.abc import Iterator

from tusq_ftqc import _core
from tusq_ftqc._compile.segment.lower import Reduced, read_factor
from tusq_ftqc._compile.segment.steps import Action, Schedule, Step
from tusq_ftqc._core import ActionKind, Opcode, StepKind

# A readout's results travel in one word.
_MOST_READ = 64


class LiteralPlan:
    """Like DensePlan. The qubits are in the order of their indices in the circuit, and no measurement drops one."""

    def __init__(self, reduced: Reduced, trace: _core.Trace, needed: int) -> None:
        self._reduced, self._needed = reduced, needed
        self.k = len(reduced.qubits)

    def schedule(self, cache: int, kept_in_place: int) -> Schedule:
        actions = _actions_of(self._reduced)
        while actions and not _is_among(actions[-1], self._needed):
            actions.pop()
        read: list[Action] = []
        read_qubits = 0
        while actions and len(read) < _MOST_READ and (last := actions[-1]).kind == ActionKind.MEASURE:
            support = last.x | last.z
            if support.bit_count() != 1 or support & read_qubits or _is_among(last, kept_in_place):
                break
            read_qubits |= support
            last.kind = ActionKind.READ
            read.insert(0, actions.pop())
        steps = [Step(StepKind[action.kind.name], self.k, [action]) for action in actions]
        return Schedule(actions + read, steps + [Step(StepKind.READOUT, self.k, read, reads_by_term=True)] * bool(read))

    @staticmethod
    def reference_schedules(
        reduced: Reduced, trace: _core.Trace, needed: int, single_precision: bool
    ) -> Iterator[tuple[Schedule, float]]:
        yield LiteralPlan(reduced, trace, needed).schedule(0, kept_in_place=-1), 0.0


def _is_among(action: Action, pauli_ops: int) -> bool:
    return action.pauli_op is not None and bool(pauli_ops >> action.pauli_op & 1)


def _actions_of(reduced: Reduced) -> list[Action]:
    site_of = {qubit: site for site, qubit in enumerate(sorted(reduced.qubits))}
    actions: list[Action] = []
    pauli_op = 0
    for opcode, arg, factors in reduced.reduction.quantum_operations():
        action, sites = Action(ActionKind.ROTATE, None, False, len(site_of)), []
        for qubit, letter, negates in map(read_factor, factors):
            sites.append(site_of[reduced.qubits[qubit]])
            action.x |= (letter & 1) << sites[-1]
            action.z |= (letter >> 1) << sites[-1]
            action.negative ^= negates and opcode != Opcode.RESET
        if opcode == Opcode.GATE:
            action.gate = reduced.gates[arg], tuple(sites)
        elif opcode in (Opcode.QUARTER_TURN, Opcode.ROTATE):
            action.angle = (reduced.numbers[arg] if opcode == Opcode.ROTATE else 0.5) * (-1) ** action.negative
            action.negative = False
        else:
            action.kind, action.angle = (ActionKind.PROBE, 1.0) if opcode == Opcode.PROBE else (ActionKind.MEASURE, 0.0)
        if opcode not in (Opcode.GATE, Opcode.QUARTER_TURN):
            action.pauli_op, pauli_op = pauli_op, pauli_op + 1
        # A half turn comes as two quarter turns, between which there would be entanglement to truncate.
        last = actions[-1] if actions and opcode == Opcode.QUARTER_TURN else None
        if last and (last.pauli_op, last.gate, last.x, last.z) == (None, None, action.x, action.z):
            last.angle += action.angle
        else:
            actions.append(action)
    return actions
