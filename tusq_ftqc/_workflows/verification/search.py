"""Searches sets of physical faults, by increasing weight, for those that are kept and wrong.

As in `max_weight`, the weight of a set is its number of faults.
"""

import collections
import dataclasses
import time

from tusq_ftqc import _core
from tusq_ftqc._circuit.passes.noise import first_non_pauli_noise
from tusq_ftqc._compile.request import Goal, Request, Source
from tusq_ftqc._run.runner import Runner
from tusq_ftqc._run.settings import Settings
from tusq_ftqc._workflows.verification.watch import Watch

# Once the distance is known, larger sets only refine the budget, and get this share of the search's time.
_SHARE_AFTER_DISTANCE = 0.3


@dataclasses.dataclass(frozen=True)
class FoundSet:
    # That faults with just these effects happen in a shot, and that it is then kept and wrong.
    probability: float
    failure_probability: float
    labels: tuple[int, ...]


@dataclasses.dataclass
class SearchResult:
    distance: int | None = None
    # All sets up to this weight were judged.
    searched_weight: int = 0
    stopped_because: str | None = None
    # A set that fails less often than this is taken not to fail.
    floor: float = 0.0
    # Of all the failing sets found, and of the part of them that each physical fault is to blame for.
    probability: float = 0.0
    likeliest: list[FoundSet] = dataclasses.field(default_factory=list)
    blame: dict[int, float] = dataclasses.field(default_factory=lambda: collections.defaultdict(float))


def search_faults(
    source: Source,
    postselected: int,
    max_weight: int,
    num_sets: int,
    settings: Settings,
    max_seconds: float,
    watch: Watch,
) -> SearchResult:
    """Judges all sets of up to `max_weight` faults, while there is time. The circuit must be right without noise."""
    if noise := first_non_pauli_noise(source.operations):
        return SearchResult(stopped_because=f"the {noise.kind} on line {noise.line} is not a set of Pauli faults")
    result, start = SearchResult(), time.monotonic()
    request = Request(Goal.FAULT_SEARCH, postselected, reported=source.outputs.observables)
    try:
        with watch.stopping_at_ctrl_c():
            runner = Runner(source, request, settings)
            for weight in range(1, max_weight + 1):
                allowed = max_seconds * (1 if result.distance is None else _SHARE_AFTER_DISTANCE)
                left = start + allowed - time.monotonic()
                found = runner.engine.search(weight, num_sets, runner.threads, runner.placement.cache, left)
                _add(result, weight, found)
                if not found.complete:
                    result.stopped_because = f"the time ran out at weight {weight}"
                    break
                result.searched_weight = weight
    except (ValueError, MemoryError) as error:
        result.stopped_because = str(error) if isinstance(error, ValueError) else "the memory ran out"
    if watch.is_interrupted and result.searched_weight < max_weight:
        result.stopped_because = "it was interrupted"
    result.likeliest = sorted(result.likeliest, key=lambda found: -found.probability)[:num_sets]
    return result


def _add(result: SearchResult, weight: int, found: _core.Findings) -> None:
    result.floor = max(result.floor, found.floor)
    if not found.num_failing:
        return
    # Every smaller set has been judged, so one failure settles the distance even if this weight is unfinished.
    result.distance = result.distance or weight
    scale = found.no_fault_probability
    result.probability += scale * found.mass
    result.likeliest += [
        FoundSet(scale * f.mass, f.failure_probability, tuple(sorted(f.labels))) for f in found.heaviest
    ]
    for label, mass in found.blame:
        result.blame[label] += scale * mass
