"""A compiled program on its back end: the one way into the native engine."""

import contextlib
import dataclasses
import itertools
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._backends.choice import Placement, place
from tusq_ftqc._circuit.passes.noise import without_noise
from tusq_ftqc._compile.memory import state_bytes
from tusq_ftqc._compile.program import Program
from tusq_ftqc._compile.reference.segment_run import ReferenceSettings
from tusq_ftqc._compile.reference.values import reference_of
from tusq_ftqc._compile.request import Goal, Request, Source
from tusq_ftqc._run.loss import Loss
from tusq_ftqc._run.settings import MOST_SHOTS_A_CALL, Settings, random_streams
from tusq_ftqc._support import limits
from tusq_ftqc._support.arguments import warn
from tusq_ftqc._support.bits import bits_of, from_packed

# Of distinct rows that one call may return.
_HISTOGRAM_BYTES = 32 << 20
# An uncertain circuit can have a distinct row for every shot, so it has to be caught while the shots are few.
_NOISELESS_SHOTS = [10**3, 10**6, 10**9, 10**12, 10**15, 10**18]
_STATES_A_BATCH = 1024
_ALL_PARITIES = Request(Goal.COUNTS)
Stream = Sequence[int]
# As for `run_faults` in _core.pyi.
FaultSource = Callable[[int, int, list[int], bytes], tuple[np.ndarray, np.ndarray]]


def working_bytes(workers: int = 1) -> int:
    """What one call may hold for its groups of shots, among this many. More would merge more, for little gain."""
    return min(768 << 20, limits.memory_bytes() // max(8, 4 * workers))


def placed(program: Program, settings: Settings) -> Placement:
    return place(program.k, settings.state, settings.threads, settings.cache, program.advice_for_memory)


def reference_settings(placement: Placement, settings: Settings) -> ReferenceSettings:
    return ReferenceSettings(placement.make_for_reference, settings.threads, settings.state.single_precision)


class Runner:
    def __init__(self, source: Source, request: Request, settings: Settings) -> None:
        program = Program(source, request, settings.state.backend == "mps", bool(settings.pruning))
        if program.unless_certain:
            exact = Settings(0, state=dataclasses.replace(settings.state, single_precision=False))
            if noiseless_counts(program.source, exact, 10**12)[1].flipped:
                raise program.unless_certain
        self.source, self.request, self._settings = source, request, settings
        self.k, self.outputs, self.is_whole = program.k, program.outputs, bool(program.whole)
        self.measured_observables, self.observes_outcomes = program.measured_observables, program.observes_outcomes
        self.smallest_angle = program.assembly.smallest_angle
        self.placement = placed(program, settings)
        self.threads, cache = self.placement.threads, self.placement.cache

        # A sweep holds many programs, so each gets only a small part of the memory for its opening.
        opening_bytes = limits.memory_bytes() // 256 if cache and not program.literal else 0
        reference = reference_of(program, reference_settings(self.placement, settings), opening_bytes)
        # The engine is the whole circuit's, for the goals that keep it in one segment.
        self.program, self.engine = program.build(cache, self.placement.make, reference.parities, reference.opening)
        self.reference = reference._replace(opening=None)
        # Every shot is compared with the reference run, so every result has what truncation took from that.
        self._reference_loss = self.placement.truncation.take() if self.placement.truncation else 0.0
        pruning = settings.pruning or (0.0, 0)
        room = working_bytes(self.placement.walks)
        if not self.is_whole:
            # Shots share work only within a batch, and a batch holds their states.
            room = max(
                room, min(limits.memory_bytes() // 4 // self.placement.walks, _STATES_A_BATCH * state_bytes(self.k))
            )
        self.options, self.num_loops = _core.RunOptions(self.placement.cache, room, *pruning), source.sizes.loops
        # A back end in Python keeps facts about the present call, and a GPU has room for one walk.
        self._turn = contextlib.nullcontext() if self.placement.backend == "cpu" else threading.Lock()

    @property
    def disputed(self) -> int:
        """The outputs on which the circuit's reference and the proxy's differ."""
        return self.reference.disputed

    def _names_of(self, outputs: int) -> str:
        names = ", ".join(map(self.outputs.name, itertools.islice(bits_of(outputs), 3)))
        return f"{names} and more" if outputs.bit_count() > 3 else names

    def warn_if_guessed(self) -> None:
        if guessed := self.reference.guessed:
            warn(
                f"The noiseless value of {self._names_of(guessed)} is a guess, as {self.reference.reason}. Flips are "
                "counted from that value. To get the parities themselves, pass raw=True (--raw)."
            )

    def warn_if_disputed(self) -> None:
        """For a program that is compared with the circuit's own reference run."""
        if self.disputed:
            warn(
                f"The circuit's rotations change the noiseless value of {self._names_of(self.disputed)}, and flips are "
                "counted from that value. If the rotations are errors, pass rotations_as_noise=True "
                "(--rotations_as_noise), or write them as R_Z_ERROR and the like."
            )

    def use_share(self, threads: int, gpu: int | None = None) -> None:
        """For a sweep, which divides the machine anew for each batch."""
        self.threads = min(threads, self.placement.threads)
        if self.placement.gpu and gpu is not None:
            self.placement.gpu.index = gpu

    def sample(
        self,
        shots: int,
        stream: Stream,
        arrays: list[tuple[np.ndarray, int, int, bool]],
        faults_at: FaultSource | None = None,
    ) -> tuple[Loss | None, int]:
        """Also gives the shots that ran out of tries. `faults_at` is for a program whose faults are given."""
        arguments = shots, stream, self.threads, self.options, arrays
        with self._turn:
            if faults_at:
                resampled, out_of_tries = self.program.run_faults(*arguments, faults_at)
            else:
                resampled, out_of_tries = self.program.sample(*arguments)
            return self._loss(resampled, shots), out_of_tries

    def count(
        self, shots: int, stream: Stream | None, histogram: bool = False, max_seconds: float = math.inf
    ) -> tuple[_core.Counts, Loss | None]:
        with self._turn:
            counts = self.program.count(shots, stream, self.threads, self.options, histogram, max_seconds=max_seconds)
            return counts, self._loss(counts.resampled, shots)

    def count_in_parts(
        self, shots: int, streams: Iterator[Stream], histogram: bool
    ) -> Iterator[tuple[int, _core.Counts, Loss | None]]:
        """Any number of shots, in calls whose histograms, if they are wanted, fit in memory."""
        most_rows = 1 + _HISTOGRAM_BYTES // (16 + self.program.num_output_bits // 8) if histogram else MOST_SHOTS_A_CALL
        size = most_rows
        while size := min(size, shots, MOST_SHOTS_A_CALL):
            counts, loss = self.count(size, next(streams), histogram)
            yield size, counts, loss
            shots -= size
            # Distinct rows grow no faster than shots. The offset allows for rows too rare to have been seen.
            size = max(most_rows, size * most_rows // (len(counts.histogram) + 10))

    def _loss(self, resampled: int, shots: int) -> Loss | None:
        truncation = self.placement.truncation
        if not truncation and not self._settings.approximations():
            return None
        truncated = max(self._reference_loss, truncation.take()) if truncation else 0.0
        return Loss(resampled / max(1, shots), truncated, self._settings.state.single_precision)


def warn_if_out_of_tries(number: int, shots: int, consequence: str) -> None:
    if number:
        warn(
            f"{number:,} of {shots:,} shots reached the limit of tries in a SELECT block or a while loop. "
            f"{consequence} To allow more, raise n in 'SELECT n {{', or in '@max_tries n' in OpenQASM."
        )


def flipped_without_noise(
    source: Source,
    settings: Settings,
    most_shots: float,
    max_seconds: float = math.inf,
    request: Request = _ALL_PARITIES,
) -> int:
    """A mask, over the reported outputs, of those that flipped in the first noiseless run in which any did."""
    histogram = noiseless_counts(source, settings, most_shots, max_seconds, request)[1].histogram
    return from_packed(np.bitwise_or.reduce(histogram[:, :-1], axis=0))


def noiseless_heralds(
    source: Source, detectors: int, settings: Settings, most_shots: float, max_seconds: float = math.inf
) -> int:
    """Those of these detectors that fire without noise. The common ones are postselected, so that rare ones show."""
    heralds, deadline = 0, time.monotonic() + max_seconds
    while others := detectors & ~heralds:
        request = Request(Goal.COUNTS, heralds, blank=source.outputs.parities & ~others)
        if not (more := flipped_without_noise(source, settings, most_shots, deadline - time.monotonic(), request)):
            break
        heralds |= more
    return heralds


def noiseless_counts(
    source: Source,
    settings: Settings,
    most_shots: float = math.inf,
    max_seconds: float = math.inf,
    request: Request = _ALL_PARITIES,
) -> tuple[int, _core.Counts]:
    """Runs more and more shots without noise, until some parity flips. Gives the last run's shots and histogram."""
    runner = Runner(source.with_operations(without_noise(source.operations)), request, settings)
    streams, deadline = random_streams(settings.seed, "noiseless"), time.monotonic() + max_seconds
    result = _NOISELESS_SHOTS[0], runner.count(_NOISELESS_SHOTS[0], next(streams), True)[0]
    with contextlib.suppress(TimeoutError):
        for shots in _NOISELESS_SHOTS[1:]:
            if shots <= most_shots and not result[1].flipped:
                result = shots, runner.count(shots, next(streams), True, deadline - time.monotonic())[0]
    return result
