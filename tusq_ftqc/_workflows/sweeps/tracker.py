"""One task's progress, and the choice of its next batch."""

import collections
import dataclasses
import hashlib
from concurrent.futures import Future

import sinter

from tusq_ftqc._count.counter import Batch, Effort
from tusq_ftqc._rare.custom_counts import effective_errors
from tusq_ftqc._workflows.batch_size import BatchSizer, divided_up
from tusq_ftqc._workflows.sweeps.settings import SweepSettings
from tusq_ftqc._workflows.sweeps.task import Prepared, Task


@dataclasses.dataclass
class _Issued:
    shots: int
    future: Future[Batch]


class Tracker:
    """The batches of one task.

    They may end in any order. They are taken into account in the order of their issue, and only when no other
    can be issued without them, so the sizes do not depend on timing.
    """

    def __init__(
        self,
        task: Task,
        prepared: Prepared,
        earlier: list[sinter.TaskStats],
        settings: SweepSettings,
    ) -> None:
        """`earlier` holds the task's results from before this run."""
        self.task, self.prepared = task, prepared
        # Everything that is finished, in whatever order.
        self.total = sum((result.to_anon_stats() for result in earlier), sinter.AnonTaskStats())
        self._error_key = settings.custom_error_count_key
        self._accounted = self.total
        self.effort = Effort()
        self._shots_before = self.total.shots
        self._sizer = BatchSizer(settings.batch_limits)
        self._issued: collections.deque[_Issued] = collections.deque()
        self._num_issued = 0
        # A run that saved any result has changed this, so a resumed run with the same seed repeats none of its shots.
        self._epoch = hashlib.sha256("".join(result.to_csv_line() for result in earlier).encode()).hexdigest()

    def as_result(self, stats: sinter.AnonTaskStats) -> sinter.TaskStats:
        return sinter.TaskStats(
            strong_id=self.prepared.strong_id,
            decoder=self.task.decoder_name,
            json_metadata=self.task.metadata,
            shots=stats.shots,
            errors=stats.errors,
            discards=stats.discards,
            seconds=stats.seconds,
            custom_counts=stats.custom_counts.copy(),
        )

    def progress(self) -> float:
        """From 0 to 1, toward whichever limit is nearer."""
        pairs = [(self.total.shots, self.task.max_shots), (self._errors(self.total), self.task.max_errors)]
        return min(1.0, max(done / limit if limit else 1.0 for done, limit in pairs if limit is not None))

    def next_size(self, num_parallel: int) -> int:
        """The shots of the next batch, given that `num_parallel` may run at once; 0 if there is none for now."""
        while len(self._issued) >= num_parallel or not self._shots_wanted():
            if not self._issued or not self._issued[0].future.done():
                return 0
            batch = self._issued.popleft().future.result()
            self._accounted += batch.stats
            self.effort += batch.effort
            self._sizer.learn(batch)
        most = self.task.max_shots
        share = None if most is None else divided_up(most - self._shots_before, num_parallel)
        return self._sizer.next_size(self._shots_wanted(), num_parallel, share)

    def next_branch(self) -> str:
        """Names the random stream of the next batch."""
        return f"{self.prepared.strong_id}/{self._epoch}/{self._num_issued}"

    def note_issued(self, shots: int, future: Future[Batch]) -> None:
        self._issued.append(_Issued(shots, future))
        self._num_issued += 1

    def _errors(self, stats: sinter.AnonTaskStats) -> int:
        return effective_errors(stats) if self._error_key is None else int(stats.custom_counts[self._error_key])

    def _shots_wanted(self) -> int:
        shots, errors = self._accounted.shots, self._errors(self._accounted)
        limits = [] if self.task.max_shots is None else [self.task.max_shots - shots]
        if (most := self.task.max_errors) is not None:
            # Aim a little short while few errors make the rate uncertain.
            to_reach_most = (most - errors) * shots // (errors + 2)
            estimate = max(to_reach_most, shots // 16, 100)
            limits.append(estimate if errors < most else 0)
        return max(0, int(min(limits)) - sum(batch.shots for batch in self._issued))
