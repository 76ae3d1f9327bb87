"""Counts a decoder's errors for a given time, on several cores."""

import functools
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import time
from collections.abc import Callable, Sequence

import sinter

from tusq_ftqc._decode.counter import Counting
from tusq_ftqc._run.settings import random_streams

# The angles and probabilities of a circuit are rarely known well enough for more.
_ENOUGH_ERRORS = 10**12
_LEAST_SECONDS_TO_FORK = 1.0
_MOST_GROWTH = 100


def count_for(
    counting: Counting, seed: int | None, branch: str, cores: int, max_seconds: float, most_shots: int
) -> sinter.AnonTaskStats:
    """A decoder holds the GIL, so each core gets a copy of this process, which has all that is compiled."""
    can_fork = sys.platform == "linux" and counting.runner.placement.backend == "cpu"
    can_fork &= not multiprocessing.current_process().daemon
    cores = min(cores, most_shots) if can_fork and max_seconds > _LEAST_SECONDS_TO_FORK else 1
    deadline = time.monotonic() + max_seconds
    jobs = [
        functools.partial(_count_until, counting, seed, f"{branch}/{core}", deadline, (most_shots + core) // cores)
        for core in range(cores)
    ]
    # Copies of a decoder that draws random numbers would all draw the same.
    if cores == 1 or counting.decoder_is_random():
        return _count_until(counting, seed, branch, deadline, most_shots)
    counting.runner.use_share(threads=1)
    return sum(_run_forked(jobs), sinter.AnonTaskStats())


def _count_until(
    counting: Counting, seed: int | None, branch: str, deadline: float, most_shots: int
) -> sinter.AnonTaskStats:
    streams, total, shots = random_streams(seed, branch), sinter.AnonTaskStats(), counting.first_shots()
    while True:
        batch = counting.run(min(shots, most_shots - total.shots), streams).stats
        total += batch
        # The growth is fixed while there is time, so that a seeded run that its shots end reproduces.
        growth = min(_MOST_GROWTH, 0.8 * (deadline - time.monotonic()) / max(batch.seconds, 1e-6))
        if total.shots >= most_shots or total.errors > _ENOUGH_ERRORS or growth < 0.1 or shots * growth < 1:
            return total
        # A batch much longer than the last is hard to time, so the one before it goes a part of the way.
        shots = int(shots * (growth if growth < 8 or growth == _MOST_GROWTH else growth / 6))


def _run_forked(jobs: Sequence[Callable[[], sinter.AnonTaskStats]]) -> list[sinter.AnonTaskStats]:
    def serve(job: Callable[[], sinter.AnonTaskStats], pipe: multiprocessing.connection.Connection) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            pipe.send(job())
        except Exception as error:
            pipe.send(error)
        os._exit(0)

    context, helpers = multiprocessing.get_context("fork"), []
    try:
        for job in jobs[1:]:
            ours, theirs = context.Pipe(duplex=False)
            helpers.append((context.Process(target=serve, args=(job, theirs), daemon=True), ours))
            helpers[-1][0].start()
            theirs.close()
        results = [jobs[0](), *(pipe.recv() for _, pipe in helpers)]
    except EOFError:
        raise ChildProcessError("A worker died. If it ran out of memory, use fewer threads.") from None
    finally:
        for process, pipe in helpers:
            process.kill()
            process.join()
            pipe.close()
    for result in results:
        if isinstance(result, Exception):
            raise result
    return results
