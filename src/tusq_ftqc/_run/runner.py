"""A compiled program on its back end: the one way into the native engine."""

import contextlib
import math
import threading
from collections.abc import Iterator, Sequence

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._backends.choice import Placement, place
from tusq_ftqc._backends.custatevec import CuStateVecBackend
from tusq_ftqc._backends.mps import MpsBackend
from tusq_ftqc._compile.program import Compilation, Request, Source
from tusq_ftqc._compile.reference import BackendMaker, Reference
from tusq_ftqc._compile.steps import Step
from tusq_ftqc._run.loss import Loss
from tusq_ftqc._run.settings import MOST_SHOTS_A_CALL, Settings
from tusq_ftqc._support import limits

# Of distinct rows that one call may return.
_HISTOGRAM_BYTES = 32 << 20
Stream = Sequence[int]


def working_bytes(workers: int = 1) -> int:
    """What one call may hold for its groups of shots, among this many. More would merge more, for little gain."""
    return min(768 << 20, limits.memory_bytes() // max(8, 4 * workers))


class Runner:
    def __init__(self, source: Source, request: Request, settings: Settings) -> None:
        compilation = Compilation(source, request, literal=settings.wishes.backend == "mps")
        self.k, self._settings = compilation.k, settings
        self.placement: Placement = place(self.k, settings.wishes, settings.threads, settings.cache)
        self.threads = self.placement.threads
        made: list[object] = []

        def noting(make: BackendMaker) -> BackendMaker:
            def make_and_note(steps: list[Step]) -> "tuple[str, bool] | _core.PythonBackend":
                made.append(backend := make(steps))
                return backend

            return make_and_note

        single_precision = settings.wishes.single_precision
        reference = Reference(noting(self.placement.make_for_reference), settings.threads, single_precision)
        self.engine = compilation.build(self.placement.cache, noting(self.placement.make), reference)
        self._backend = made[-1]
        # Every shot is compared with the reference run, so every result has what truncation took from that.
        self._reference_loss = max((b.truncated_weight for b in made if isinstance(b, MpsBackend)), default=0.0)
        pruning = settings.pruning or (0.0, 0)
        self._options = _core.RunOptions(self.placement.cache, working_bytes(self.placement.walks), *pruning)
        # A back end in Python keeps facts about the present call, and a GPU has room for one walk.
        self._turn = contextlib.nullcontext() if isinstance(self._backend, tuple) else threading.Lock()

    def use_share(self, threads: int, gpu: int) -> None:
        """For a sweep, which divides the machine anew for each batch."""
        self.threads = min(threads, self.placement.threads)
        if isinstance(self._backend, CuStateVecBackend):
            self._backend.index = gpu

    def sample(self, shots: int, stream: Stream, arrays: list[tuple[np.ndarray, int, int, bool]]) -> Loss | None:
        with self._turn:
            return self._loss(self.engine.sample(shots, stream, self.threads, self._options, arrays), shots)

    def count(
        self, shots: int, stream: Stream | None, histogram: bool = False, max_seconds: float = math.inf
    ) -> tuple[_core.Counts, Loss | None]:
        with self._turn:
            counts = self.engine.count(shots, stream, self.threads, self._options, histogram, max_seconds=max_seconds)
            return counts, self._loss(counts.resampled, shots)

    def count_in_parts(
        self, shots: int, streams: Iterator[Stream], histogram_bits: int | None
    ) -> Iterator[tuple[int, _core.Counts, Loss | None]]:
        """Any number of shots, in calls whose histograms, if rows of that many bits are wanted, fit in memory."""
        most_rows = MOST_SHOTS_A_CALL if histogram_bits is None else 1 + _HISTOGRAM_BYTES // (16 + histogram_bits // 8)
        size = most_rows
        while size := min(size, shots, MOST_SHOTS_A_CALL):
            counts, loss = self.count(size, next(streams), histogram_bits is not None)
            yield size, counts, loss
            shots -= size
            # Distinct rows grow no faster than shots. The offset allows for rows too rare to have been seen.
            size = max(most_rows, size * most_rows // (len(counts.histogram) + 10))

    def _loss(self, resampled: int, shots: int) -> Loss | None:
        truncated = 0.0
        if isinstance(self._backend, MpsBackend):
            truncated, self._backend.truncated_weight = max(self._reference_loss, self._backend.truncated_weight), 0.0
        elif not self._settings.approximations():
            return None
        return Loss(resampled / max(1, shots), truncated, self._settings.wishes.single_precision)
