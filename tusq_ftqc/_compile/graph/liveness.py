"""Finds the qubits that nothing reads again. Resetting those lets more paths agree on their stabilizers."""

import collections
import functools
from typing import NamedTuple

from tusq_ftqc._compile.graph.instruction_table import Content, InstructionTable
from tusq_ftqc._compile.graph.nodes import Graph, Point

_ALL_QUBITS = -1


class Live(NamedTuple):
    """Masks of qubits, at a point."""

    # Those that some path reads before it resets them.
    read: int = 0
    # The same if a probe reads every qubit: its value depends on whether the others have collapsed.
    probed: int = 0


def live_qubits(graph: Graph, table: InstructionTable) -> dict[Point, Live]:
    """For each point between sections."""
    sections, live = graph.sections, collections.defaultdict[Point, Live](Live)
    effect_of = functools.cache(functools.partial(_live_before_and_reset, table))
    has_changed = len(sections) > 1
    while has_changed:
        has_changed = False
        for section in reversed(sections):
            own, reset = effect_of(section.content)
            before, after = live[section.start], live[section.end]
            live[section.start] = Live(
                before.read | own.read | (after.read & ~reset), before.probed | own.probed | (after.probed & ~reset)
            )
            has_changed |= live[section.start] != before
    live.pop(sections[-1].end, None)
    return dict(live)


def _live_before_and_reset(table: InstructionTable, content: Content) -> tuple[Live, int]:
    read = probed = reset = 0
    for number in content:
        facts = table.facts[number]
        read |= facts.reads & ~reset
        probed |= (_ALL_QUBITS if facts.size.probes else facts.reads) & ~reset
        reset |= facts.resets
    return Live(read, probed), reset
