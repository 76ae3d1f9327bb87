"""Runs a compiled count for a given time, on several cores."""

import contextlib
import dataclasses
import itertools
import multiprocessing
import sys
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future

import sinter

from tusq_ftqc._count.counter import Batch, Counting
from tusq_ftqc._run.settings import random_streams
from tusq_ftqc._workflows.batch_size import BatchLimits, BatchSizer
from tusq_ftqc._workflows.verification.watch import Watch
from tusq_ftqc._workflows.workers import InProcess, Processes, wait_for_any

# The angles and probabilities of a circuit are rarely known well enough for more.
ENOUGH_ERRORS = 10**12
_LEAST_SECONDS_TO_FORK = 1.0
# By token. A forked worker inherits these, so it neither compiles again nor needs a decoder that can be pickled.
_inherited: dict[str, Counting] = {}


@dataclasses.dataclass(frozen=True)
class _InheritedJob:
    token: str
    decoder_name: str = ""


@dataclasses.dataclass
class _Share:
    """One core's shots. It has its own sizes and streams, so they do not depend on which core is faster."""

    # The numbers that name its batches' random streams.
    branches: Iterator[int]
    shots_left: int
    sizer: BatchSizer


def count_for(
    counting: Counting, seed: int | None, branch: str, cores: int, max_seconds: float, most_shots: int, watch: Watch
) -> sinter.AnonTaskStats:
    """A decoder holds the GIL, so each core gets a copy of this process.

    Every batch has the same draws for each shot. The time fixes their number, so more for each would gain nothing.
    """
    cores, deadline = min(cores, most_shots), time.monotonic() + max_seconds
    if cores > 1 and not (max_seconds > _LEAST_SECONDS_TO_FORK and _can_fork(counting)):
        cores = 1
    if cores > 1:
        counting.runner.use_share(threads=1)
    # A batch cannot be abandoned, and one much longer than the last is hard to time, so they grow with care.
    limits = BatchLimits(
        counting.first_shots(),
        counting.most_useful_shots(),
        total_seconds=max(0.0, deadline - time.monotonic()),
        most_growth=100,
        most_last_growth=8,
    )
    workers = Processes(cores, "fork") if cores > 1 else InProcess(1)
    job, total = _InheritedJob(uuid.uuid4().hex), sinter.AnonTaskStats()
    running: dict[Future[Batch], _Share] = {}

    def issue(share: _Share) -> None:
        if total.errors <= ENOUGH_ERRORS and (shots := share.sizer.next_size(share.shots_left)):
            own_branch = f"{branch}/{next(share.branches)}"
            running[workers.submit(_run_batch, job, shots, seed, own_branch)] = share

    _inherited[job.token] = counting
    try:
        with watch.stopping_at_ctrl_c(), contextlib.closing(workers):
            for core in range(cores):
                issue(_Share(itertools.count(core, cores), (most_shots + core) // cores, BatchSizer(limits)))
            while running:
                ended = [(running.pop(future), future.result()) for future in wait_for_any(running)]
                total = sum((batch.stats for _, batch in ended), total)
                watch.note(total.shots, total.errors)
                for share, batch in ended:
                    share.shots_left -= batch.stats.shots
                    share.sizer.learn(batch)
                    issue(share)
    except BrokenExecutor:
        raise ChildProcessError("A worker died. If it ran out of memory, use fewer threads.") from None
    finally:
        del _inherited[job.token]
    if not total.shots:
        # Ctrl-C came before the first batch ended, and there is no rate to report.
        raise KeyboardInterrupt
    return total


def _can_fork(counting: Counting) -> bool:
    is_on_linux_cpu = sys.platform == "linux" and counting.runner.placement.backend == "cpu"
    # Copies of a decoder that draws random numbers would all draw the same.
    return is_on_linux_cpu and not multiprocessing.current_process().daemon and not counting.decoder_is_random()


def _run_batch(job: _InheritedJob, cores: int, shots: int, seed: int | None, branch: str) -> Batch:
    return _inherited[job.token].run(shots, random_streams(seed, branch))
