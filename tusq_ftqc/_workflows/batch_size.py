"""How many shots to ask for next.

Each size is the last one times a growth. In a sweep the growth follows the engine's nominal cost and not the clock, so
that a seeded sweep reproduces; the clock only steps in when a batch would otherwise pass its time limit. A verification
has a total time, which its batches fill.
"""

import dataclasses
import math
import time

from tusq_ftqc._count.counter import Batch
from tusq_ftqc._support.arguments import whole_number

# Below this cost a shot, most shots are merging, and one large batch costs far less than many small ones.
_MERGING_SECONDS = 5e-9
_SHORTEST_SECONDS = 0.25
# Of the time that is left, a batch aims at this share.
_SHARE_OF_TIME_LEFT = 0.7
# A shorter batch is mostly overhead, and says nothing of how the time grows with the shots.
_LEAST_TIMED_SECONDS = 0.005


@dataclasses.dataclass(frozen=True)
class BatchLimits:
    first_size: int = 100
    most_size: int | None = None
    # For each batch, unless there is a time for all of them together.
    most_seconds: float = 120
    total_seconds: float | None = None
    # From one batch to the next, and to the one that is to fill the total time.
    most_growth: int = 1000
    most_last_growth: int = 200
    # A batch's time grows as a power of its shots, which is measured, but never taken to be below this. Only a batch
    # that can be abandoned when it runs late should count on less than 1.
    least_cost_power: float = 1.0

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
        self._limits, self._start = limits, time.monotonic()
        self._last: Batch | None = None
        self._nominal_seconds_so_far = 0.0
        self._cost_power = 1.0

    def learn(self, batch: Batch) -> None:
        before, after = self._last and self._last.stats, batch.stats
        if before and min(before.seconds, after.seconds) > _LEAST_TIMED_SECONDS and after.shots > 4 * before.shots:
            measured = math.log(after.seconds / before.seconds) / math.log(after.shots / before.shots)
            # The power creeps toward 1 as the shots grow.
            self._cost_power = min(1.0, max(self._limits.least_cost_power, measured + 0.1))
        self._last = batch
        self._nominal_seconds_so_far += batch.nominal_seconds

    def next_size(self, wanted: int, num_parallel: int = 1, parallel_share: int | None = None) -> int:
        """A size up to `wanted`, or 0 if the total time is up.

        Args:
            num_parallel: How many batches run at once.
            parallel_share: The shots that fall to each of them in all.
        """
        last, limits = self._last, self._limits
        most = min(wanted, limits.most_size or wanted, parallel_share or wanted)
        if last is None or not most:
            return min(most, limits.first_size)

        shots, cost = last.stats.shots, max(last.nominal_seconds, 1e-30 if last.is_linear else 1e-9)
        clock_growth = limits.most_seconds / max(last.stats.seconds, 1e-9)
        if limits.total_seconds is not None:
            growth = self._growth_to_fill(limits.total_seconds, last, most)
            if shots * growth < 1:
                return 0
        elif cost < _MERGING_SECONDS * shots and not last.is_linear:
            # The cost grows about as the root of the shots; a power of 0.8 leaves a margin.
            growth = min(limits.most_seconds / 2 / cost, clock_growth)
            growth = growth ** (1 / 0.8) if growth > 1 else growth
        else:
            # Short batches lose little here, and show progress. They shrink at the end, so that all end together.
            a_quarter_so_far = self._nominal_seconds_so_far / 4 / num_parallel
            seconds = min(max(_SHORTEST_SECONDS, a_quarter_so_far), limits.most_seconds / 8)
            growth = min(seconds / cost, clock_growth)
            least_worth_a_batch = int(shots * _SHORTEST_SECONDS / 8 / cost)
            most = min(most, max(divided_up(wanted, num_parallel), least_worth_a_batch, 1))

        if growth < limits.most_growth:
            # Equal batches, with no small one left over.
            num_batches = divided_up(most, max(1, int(shots * growth)))
            return divided_up(most, num_batches)
        # The smallest step from which the same number of steps still reaches the goal.
        step = most
        while step > shots * limits.most_growth:
            step = divided_up(step, limits.most_growth)
        # A goal in errors moves as shots come in, and could keep that step where it is.
        return max(step, min(most, 2 * shots))

    def _growth_to_fill(self, total_seconds: float, last: Batch, most_shots: int) -> float:
        """It is 0 if too little time is left for a batch to add much."""
        seconds_left = self._start + total_seconds - time.monotonic()
        time_growth = _SHARE_OF_TIME_LEFT * seconds_left / max(last.stats.seconds, 1e-9)
        if seconds_left < total_seconds / 50 or time_growth < 0.1:
            return 0.0
        growth: float = time_growth if time_growth < 1 else min(time_growth, 1e9) ** (1 / self._cost_power)
        if growth > self._limits.most_last_growth and last.stats.shots * growth < most_shots:
            # A small batch on the way to a far goal costs little, and makes the last prediction good.
            return max(5.0, 2 * growth / self._limits.most_last_growth)
        return growth


def divided_up(number: int, divisor: int) -> int:
    """Rounded up, and exact for numbers that no float holds."""
    return (number + divisor - 1) // divisor
