"""A failing shot's *core*: what is left when faults are taken out for as long as it still fails."""

import numpy as np

from tusq_ftqc._rare import tuning
from tusq_ftqc._rare.neighbours import Neighbours
from tusq_ftqc._rare.shots import Judge, Shots, marked, places_in_runs


def cores_of(shots: Shots, neighbours: Neighbours, judge: Judge, expected: Shots | None = None) -> Shots:
    """Tries to take out each half of a shot's firings, then each quarter of what is left, and so on down to each one.

    The result depends on which firings a shot has, and not on their order.

    Args:
        expected: For each shot, some of its firings. The search ends as soon as it has taken one of those out.
    """
    firings = shots.firings[np.lexsort((shots.firings, neighbours.places[shots.faults], shots.owners))]
    shots = Shots(firings, shots.owners, shots.seeds)
    # A firing's random mark tells it from the others of its shot.
    is_expected = np.isin(firings, expected.firings) if expected is not None else np.zeros(len(firings), dtype=bool)
    is_left, sizes = np.ones(len(firings), dtype=bool), shots.sizes.copy()
    # Each shot's next trial leaves out `widths` firings from `starts` on. With a width of 0 it is done.
    widths, starts = (sizes + 1) // 2, np.zeros(len(shots), dtype=int)
    # Whether a firing has gone after one that had to stay, which may now be able to go too.
    has_changed = np.zeros(len(shots), dtype=bool)
    left = np.arange(len(firings))
    while len(trying := np.flatnonzero(widths)):
        left = left[is_left[left] & (widths[shots.owners[left]] > 0)]
        owners = np.repeat(np.arange(len(trying)), sizes[trying])
        offsets = places_in_runs(sizes[trying]) - starts[trying][owners]
        is_out = (offsets >= 0) & (offsets < widths[trying][owners])
        still_fails = judge.fails(Shots(firings[left], owners, shots.seeds[trying]).keeping(~is_out))

        gone = left[is_out & still_fails[owners]]
        is_left[gone] = False
        sizes -= np.bincount(shots.owners[gone], minlength=len(shots))
        has_changed[trying] |= still_fails & (starts[trying] > 0)
        starts[trying] += np.where(still_fails, 0, widths[trying])
        swept = trying[starts[trying] >= sizes[trying]]
        halved = (np.minimum(widths[swept], sizes[swept]) + 1) // 2
        widths[swept] = np.where(widths[swept] == 1, has_changed[swept], halved)
        starts[swept], has_changed[swept] = 0, False
        widths[shots.owners[gone[is_expected[gone]]]] = 0
    return shots.keeping(is_left)


def have_cores(shots: Shots, cores: Shots, neighbours: Neighbours, judge: Judge) -> np.ndarray:
    """Whether each shot fails, and has that core. The core's firings must be among the shot's."""
    failing = np.flatnonzero(judge.fails(shots))
    cores = cores.take(failing)
    found = cores_of(shots.take(failing), neighbours, judge, cores)
    is_found = np.zeros(len(shots), dtype=bool)
    is_found[failing] = (found.sizes == cores.sizes) & (
        found.sums(np.isin(found.firings, cores.firings)) == cores.sizes
    )
    return is_found


def bred(cores: Shots, steps: int, neighbours: Neighbours, judge: Judge) -> Shots:
    """The smallest failing sets that random slides and removals lead to. They have no weights, and only steer."""
    rng, running_rates = judge.rng, neighbours.running_rates(judge.table.rates**tuning.BREEDING_POWER)
    # The second, shorter walk spreads the smallest sets of the first among their like.
    for num_steps in (steps, steps // 4):
        for _ in range(num_steps):
            faults, firings, sizes = cores.faults, cores.firings.copy(), cores.sizes[cores.owners]
            slides = (rng.random(len(faults)) * sizes < tuning.SLID_A_STEP) & (neighbours.num_symptoms[faults] > 0)
            firings[slides] = marked(neighbours.slid(faults[slides], running_rates, rng), rng)
            moved = Shots(firings, cores.owners, cores.seeds).keeping(
                rng.random(len(faults)) * sizes >= tuning.DROPPED_A_STEP
            )
            standing = np.flatnonzero(judge.fails(moved))
            cores = cores.replaced(standing, moved.take(standing))
        cores = cores.take(np.resize(np.flatnonzero(cores.sizes == cores.sizes.min()), len(cores)))
    return cores
