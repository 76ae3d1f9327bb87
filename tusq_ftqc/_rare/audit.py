"""Checks with a trial ladder that planted chains cover the failures of plain matching."""

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._rare import tuning
from tusq_ftqc._rare.ladder_pilot import doubled, run_ladder_pilot
from tusq_ftqc._rare.neighbours import Neighbours
from tusq_ftqc._rare.planting import if_planted
from tusq_ftqc._rare.planting_pilot import PlantingPilot
from tusq_ftqc._rare.raised_noise import Tops
from tusq_ftqc._rare.shots import Judge, Shots
from tusq_ftqc._rare.tops import even_tops, wide_top


def audit_chains(planting: PlantingPilot, proposal: _core.Proposal, judge: Judge, neighbours: Neighbours) -> str:
    """Why the chains cannot be trusted alone. It is empty if they can."""
    # Chains miss failures mainly where one fault covers separate stretches of a path, which no edge does.
    has_only_edges = neighbours.has_only_edges
    is_strict = judge.table.num_fixed_faults <= tuning.SMALL_MODEL and not has_only_edges
    roots = (tuning.MOST_PILOT_ROOTS,) * 2 if is_strict else (tuning.AUDIT_ROOTS, tuning.PILOT_ROOTS)
    tops = even_tops(judge, neighbours, [1.0], [1.0])
    if not (ladder := run_ladder_pilot(judge, neighbours, tops, *roots)):
        return "the chains are unchecked"

    def are_missed(shots: Shots) -> np.ndarray:
        return if_planted(shots, proposal, planting.mixture) > tuning.MISSED_ERRORS * planting.draws_for_errors()

    if wide := wide_top(judge, neighbours, tops.each[0]):
        own = run_ladder_pilot(judge, neighbours, Tops([wide], np.ones(1)), *(tuning.PILOT_ROOTS,) * 2)
        if (
            own
            and own.failures.scaled(are_missed(own.failures.shots)).rate > tuning.MOST_MISSED * planting.failures.rate
        ):
            return "unusually wide faults make failures that the chains would miss"
    if are_missed(ladder.roots).mean() <= (0 if is_strict else tuning.MOST_MISSED_ROOTS):
        # Few roots have heirs at the bottom, and one odd heir should not make the whole run slow.
        for doublings in range(1 + tuning.PILOT_DOUBLINGS * has_only_edges):
            ladder = doubled(ladder, judge, neighbours) if doublings else ladder
            if np.average(are_missed(ladder.failures.shots), weights=ladder.failures.weights) <= tuning.MOST_MISSED:
                return ""
    return "a ladder found failures that the chains would miss"
