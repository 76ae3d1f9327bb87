"""Counts a decoder's errors for a given time, on several cores."""

import contextlib
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import time
from collections.abc import Generator, Sequence

import sinter

from tusq_ftqc._count.counter import Counting
from tusq_ftqc._run.settings import random_streams
from tusq_ftqc._workflows.verification.watch import Watch

# The angles and probabilities of a circuit are rarely known well enough for more.
_ENOUGH_ERRORS = 10**12
_LEAST_SECONDS_TO_FORK = 1.0
_MOST_GROWTH = 100
_Batches = Generator[sinter.AnonTaskStats, None, None]


def count_for(
    counting: Counting, seed: int | None, branch: str, cores: int, max_seconds: float, most_shots: int, watch: Watch
) -> sinter.AnonTaskStats:
    """A decoder holds the GIL, so each core gets a copy of this process, which has all that is compiled."""
    can_fork = sys.platform == "linux" and counting.runner.placement.backend == "cpu"
    can_fork &= not multiprocessing.current_process().daemon
    cores = min(cores, most_shots) if can_fork and max_seconds > _LEAST_SECONDS_TO_FORK else 1
    deadline, total = time.monotonic() + max_seconds, sinter.AnonTaskStats()
    # Copies of a decoder that draws random numbers would all draw the same.
    if cores == 1 or counting.decoder_is_random():
        batches = _batches(counting, seed, branch, deadline, most_shots)
    else:
        counting.runner.use_share(threads=1)
        jobs = [_batches(counting, seed, f"{branch}/{at}", deadline, (most_shots + at) // cores) for at in range(cores)]
        batches = _forked(jobs)
    with watch.stopping_at_ctrl_c(), contextlib.closing(batches):
        for batch in batches:
            total += batch
            watch.note(total.shots, total.errors)
    if not total.shots:
        # Ctrl-C came before the first batch ended, and there is no rate to report.
        raise KeyboardInterrupt
    return total


def _batches(counting: Counting, seed: int | None, branch: str, deadline: float, most_shots: int) -> _Batches:
    streams, total, shots = random_streams(seed, branch), sinter.AnonTaskStats(), counting.first_shots()
    while True:
        shots = min(shots, most_shots - total.shots, counting.most_useful_shots())
        yield (batch := counting.run(shots, streams).stats)
        total += batch
        # The growth is fixed while there is time, so that a seeded run that its shots end reproduces.
        growth = min(_MOST_GROWTH, 0.8 * (deadline - time.monotonic()) / max(batch.seconds, 1e-6))
        if total.shots >= most_shots or total.errors > _ENOUGH_ERRORS or growth < 0.1 or shots * growth < 1:
            return
        # A batch much longer than the last is hard to time, so the one before it goes a part of the way.
        shots = int(shots * (growth if growth < 8 or growth == _MOST_GROWTH else growth / 6))


def _serve(job: _Batches, pipe: multiprocessing.connection.Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        for batch in job:
            pipe.send(batch)
        pipe.send(None)
    except Exception as error:
        pipe.send(error)
    finally:
        os._exit(0)


def _forked(jobs: Sequence[_Batches]) -> _Batches:
    """It yields an empty batch whenever a second passes without one."""
    context, helpers = multiprocessing.get_context("fork"), []
    try:
        for job in jobs:
            ours, theirs = context.Pipe(duplex=False)
            (process := context.Process(target=_serve, args=(job, theirs), daemon=True)).start()
            helpers.append((process, ours))
            theirs.close()
        running = [pipe for _, pipe in helpers]
        while running:
            ready = multiprocessing.connection.wait(running, timeout=1)
            yield sinter.AnonTaskStats()
            for pipe in [pipe for pipe in running if pipe in ready]:
                if isinstance(message := pipe.recv(), Exception):
                    raise message
                if message is None:
                    running.remove(pipe)
                else:
                    yield message
    except EOFError:
        raise ChildProcessError("A worker died. If it ran out of memory, use fewer threads.") from None
    finally:
        for process, pipe in helpers:
            process.kill()
            process.join()
            pipe.close()
