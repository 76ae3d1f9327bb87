"""How many shots to ask for next.

Sizes follow the engine's nominal cost and not the clock, so that a seeded sweep reproduces. The clock only steps in
when a batch would otherwise pass its time limit.
"""

import dataclasses

from tusq_ftqc._count.counter import Batch
from tusq_ftqc._support.arguments import whole_number

_MOST_GROWTH = 1000
# Below this cost a shot, most shots are merging, and one large batch costs far less than many small ones.
_MERGING_SECONDS = 5e-9
_SHORTEST_SECONDS = 0.25


@dataclasses.dataclass(frozen=True)
class BatchLimits:
    first_size: int = 100
    most_size: int | None = None
    most_seconds: float = 120

    @classmethod
    def read(cls, first_size: int | None, most_size: int | None, most_seconds: float | None) -> "BatchLimits":
        if most_seconds is not None and not 0 < most_seconds < 1e9:
            raise ValueError(f"max_batch_seconds must be above 0 and below 1e9, but is {most_seconds}.")
        return cls(
            cls.first_size if first_size is None else whole_number("start_batch_size", first_size, 1),
            None if most_size is None else whole_number("max_batch_size", most_size, 1),
            most_seconds or cls.most_seconds,
        )


class BatchSizer:
    def __init__(self, limits: BatchLimits) -> None:
        self._limits = limits
        self._last: Batch | None = None
        self._nominal_seconds = 0.0

    def learn(self, batch: Batch) -> None:
        self._last = batch
        self._nominal_seconds += batch.nominal_seconds

    def next_size(self, wanted: int, lanes: int = 1, lane_share: int | None = None) -> int:
        """A size up to `wanted`.

        Args:
            lanes: How many batches run at once.
            lane_share: The shots that fall to each of them in all.
        """
        last, limits = self._last, self._limits
        most = min(wanted, limits.most_size or wanted, lane_share or wanted)
        if last is None:
            return min(most, limits.first_size)

        shots, cost = last.stats.shots, max(last.nominal_seconds, 1e-30 if last.is_linear else 1e-9)
        clock_growth = limits.most_seconds / max(last.stats.seconds, 1e-9)
        if cost < _MERGING_SECONDS * shots and not last.is_linear:
            # The cost grows about as the root of the shots; a power of 0.8 leaves a margin.
            growth = min(limits.most_seconds / 2 / cost, clock_growth)
            growth = growth**1.25 if growth > 1 else growth
        else:
            # Short batches lose little here, and show progress. They shrink at the end, so that all lanes end together.
            seconds = min(max(_SHORTEST_SECONDS, self._nominal_seconds / 4 / lanes), limits.most_seconds / 8)
            growth = min(seconds / cost, clock_growth)
            most = min(most, max(-(-wanted // lanes), int(shots * _SHORTEST_SECONDS / 8 / cost), 1))

        if growth < _MOST_GROWTH:
            # Equal batches, with no small one left over.
            num_batches = -(-most // max(1, int(shots * growth)))
            return -(-most // num_batches)
        # The smallest step from which the same number of steps still reaches the goal.
        step = most
        while step > shots * _MOST_GROWTH:
            step = -(-step // _MOST_GROWTH)
        # A goal in errors moves as shots come in, and could keep that step where it is.
        return max(step, min(most, 2 * shots))
