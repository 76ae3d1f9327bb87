"""A program that keeps every gate where it is, for a back end that needs locality.

Faults are still pushed to the end as a Pauli frame, so keys, the tally and the walker are the same.
"""

from tusq_ftqc import _core
from tusq_ftqc._compile.columns import bits_of
from tusq_ftqc._compile.link import Linked, first_output_after
from tusq_ftqc._compile.lower import Lowered, read_factor
from tusq_ftqc._compile.planner import Action, Effect
from tusq_ftqc._compile.steps import Step, numbered
from tusq_ftqc._core import Opcode, StepKind

# A readout's results travel in one word.
_MOST_READ = 64


def link_literally(
    lowered: Lowered, trace: _core.Trace, end_of_outputs: int, needed: int, kept_in_place: int, align_outputs: int = 1
) -> Linked:
    """The steps' qubits are numbered in the order of their indices in the circuit. No measurement drops one.

    Args:
        end_of_outputs: The last outputs before it are the probes'.
        needed: The outputs that an outcome may flip. The program ends with the last step that does.
        kept_in_place: The outputs whose measurements may not join a readout.
    """
    actions = _actions_of(lowered)
    num_rows = sum(action.row is not None for action in actions)
    outcomes: dict[Action, int] = {}
    for action in reversed(actions):
        if action.effect == Effect.PROBE:
            end_of_outputs -= 1
            outcomes[action] = 1 << num_rows + end_of_outputs
        elif action.effect == Effect.MEASURE and action.row is not None:
            outcomes[action] = int.from_bytes(trace.outcome(action.row), "little")
    while actions and not outcomes.get(actions[-1], 0) >> num_rows & needed:
        actions.pop()

    read: list[Action] = []
    read_qubits = 0
    while actions and len(read) < _MOST_READ and (last := actions[-1]).effect == Effect.MEASURE:
        support = last.x | last.z
        if support.bit_count() != 1 or support & read_qubits or outcomes[last] >> num_rows & kept_in_place:
            break
        read_qubits |= support
        read.insert(0, actions.pop())
    width = len(lowered.qubits)
    steps = [Step(StepKind[action.effect.name], width, [action]) for action in actions]
    steps = numbered(steps + [Step(StepKind.READOUT, width, read, reads_by_term=True)] * bool(read))

    draws = [action for action in actions if action.effect == Effect.MEASURE]
    linked = Linked(steps, first_output_after(steps, align_outputs), [0] * num_rows, {}, 0, draws)
    for step in steps:
        if step.kind == StepKind.ROTATE and (row := step.actions[0].row) is not None:
            linked.row_effects[row] = 1 << step.first_bit
    for action in [*actions, *read]:
        if action in outcomes:
            effect = outcomes[action] >> num_rows << linked.first_output
            for row in bits_of(outcomes[action] & (1 << num_rows) - 1):
                effect ^= linked.row_effects[row]
            linked.outcome_effects[action] = effect
            linked.constant ^= effect * action.negative
    return linked


def _actions_of(lowered: Lowered) -> list[Action]:
    site_of = {qubit: site for site, qubit in enumerate(sorted(lowered.qubits))}
    actions: list[Action] = []
    row = 0
    for opcode, arg, factors in lowered.reduction.quantum_operations():
        action, sites = Action(Effect.ROTATE, None, False, len(site_of)), []
        for qubit, letter, negates in map(read_factor, factors):
            sites.append(site_of[lowered.qubits[qubit]])
            action.x |= (letter & 1) << sites[-1]
            action.z |= (letter >> 1) << sites[-1]
            action.negative ^= negates and opcode != Opcode.RESET
        if opcode == Opcode.GATE:
            action.gate = lowered.gates[arg], tuple(sites)
        elif opcode in (Opcode.QUARTER_TURN, Opcode.ROTATE):
            action.angle = (lowered.numbers[arg] if opcode == Opcode.ROTATE else 0.5) * (-1) ** action.negative
        else:
            action.effect, action.angle = (Effect.PROBE, 1.0) if opcode == Opcode.PROBE else (Effect.MEASURE, 0.0)
        if opcode not in (Opcode.GATE, Opcode.QUARTER_TURN):
            action.row, row = row, row + 1
        # A half turn comes as two quarter turns, between which there would be entanglement to truncate.
        last = actions[-1] if actions else action
        if (
            opcode == Opcode.QUARTER_TURN
            and actions
            and (last.row, last.gate, last.x, last.z) == (None, None, action.x, action.z)
        ):
            last.angle += action.angle
        else:
            actions.append(action)
    return actions
