"""Chooses the order of commuting rows: measure early and grow late, so that few qubits are active at once."""

import itertools

from tusq_ftqc._compile.columns import bits_of
from tusq_ftqc._compile.planner import Effect, Planner
from tusq_ftqc._compile.rows import Rows

# How many of the next measurements compete for a turn.
_WINDOW = 64
# Up to this k a step is mostly overhead, and no other order is worth the search.
_SMALL_K = 4


def plan_in_order(rows: Rows, needed: int) -> Planner:
    """Takes all measurements in the circuit's order, up to the last of those needed."""
    return _plan(rows, needed, rows.rotations | rows.measurements, window=1, greedy=False)


def plan_cheapest(rows: Rows, needed: int) -> Planner:
    """The best of a few orders, by k and then by cost. It stops when the needed measurements are done."""
    everything = rows.rotations | rows.measurements
    # A measurement that nothing reads still retires a qubit. It is surely worth doing if it needs no more rotations.
    trimmed = rows.ancestors(needed, everything)
    held_back = 0
    for row in bits_of(everything & ~trimmed):
        if row in rows.outcomes and not held_back >> row & 1:
            trimmed |= 1 << row
        else:
            held_back |= rows.successors[row]

    plans = []
    choices = [trimmed, everything] if rows.measurements & ~trimmed else [trimmed]
    for wanted, greedy in itertools.product(choices, [False, True]):
        plans.append(_plan(rows, needed, wanted, _WINDOW, greedy))
        if plans[-1].peak <= _SMALL_K:
            break
    return min(plans, key=lambda plan: (plan.peak, plan.cost))


def _plan(rows: Rows, needed: int, wanted: int, window: int, greedy: bool) -> Planner:
    """Takes one measurement at a time, after just the rows that it must wait for.

    The turn goes to a measurement that needs no new qubit, else to the earliest; or, if greedy, to the one that
    needs the fewest.
    """
    planner = Planner(rows, wanted)
    waiting = bits_of(wanted & rows.measurements)
    cones: dict[int, int] = {}
    while planner.remaining & needed:
        for row in itertools.islice(waiting, window - len(cones)):
            cones[row] = rows.ancestors(1 << row, planner.remaining)
        best, least = next(iter(cones)), len(rows) if greedy else 1
        for row, cone in cones.items() if len(cones) > 1 else ():
            cone &= planner.remaining
            if cone & rows.measurements == 1 << row and (growth := planner.growth(cone ^ 1 << row, least)) < least:
                best, least = row, growth
                if not least:
                    break
        for row in bits_of(cones.pop(best) & planner.remaining):
            planner.execute(row)
    return planner


def with_one_readout(plan: Planner, cache: int, kept_in_place: int) -> Planner:
    """Moves the last measurements into one readout, if the cache is too short to branch on them one by one.

    Only measurements after the last growth move, so k stays the same.
    """
    rows = plan.rows
    order = [action.row for action in plan.actions if action.row is not None]
    moved = later = 0
    for action in itertools.takewhile(lambda action: action.effect != Effect.GROW, reversed(plan.actions)):
        assert action.row is not None
        bit = 1 << action.row
        if (
            action.row in rows.outcomes
            and not bit & (kept_in_place | rows.probes)
            and not rows.successors[action.row] & later
        ):
            moved |= bit
        later |= bit
    if moved.bit_count() <= cache + 1 and (cache or not moved):
        return plan
    planner = Planner(rows, sum(1 << row for row in order))
    for row in order:
        if not moved >> row & 1:
            planner.execute(row)
    planner.read_out(moved)
    return planner
