"""The arrays that samplers fill."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from tusq_ftqc._compile.graph.places import BITS_A_LOOP
from tusq_ftqc._run.loss import marked
from tusq_ftqc._run.runner import FaultSource, Runner, Stream, warn_if_out_of_tries
from tusq_ftqc._support import limits
from tusq_ftqc._support.arguments import whole_number

_MOST_SHOTS_A_BATCH = 1 << 20
_MOST_BITS_A_BATCH = 1 << 28


def batch_sizes(shots: int, columns: int) -> Iterator[int]:
    """For shots that need not be in memory at once. Larger batches share more work. All but the last are in 64s."""
    size = 64 * max(1, min(_MOST_SHOTS_A_BATCH, _MOST_BITS_A_BATCH // max(1, columns)) // 64)
    return (min(size, shots - first) for first in range(0, shots, size))


@dataclasses.dataclass(frozen=True)
class Columns:
    """Some of a program's outputs, which go to one array."""

    first: int
    width: int
    bit_packed: bool


def empty_rows(shots: int, parts: Sequence[Columns]) -> list[np.ndarray]:
    row_bytes = [(part.width + 7) // 8 if part.bit_packed else part.width for part in parts]
    if (size := shots * max(1, sum(row_bytes))) > limits.memory_bytes():
        raise ValueError(
            f"{shots:,} shots need {limits.format_bytes(size)}, and the limit on this machine is "
            f"{limits.format_bytes(limits.memory_bytes())}. Sample in batches, or count with compile_counter."
        )
    return [
        np.empty((shots, n), np.uint8 if part.bit_packed else np.bool_)
        for n, part in zip(row_bytes, parts, strict=True)
    ]


def sampled(
    runner: Runner,
    streams: Iterator[Stream],
    shots: int,
    parts: Sequence[Columns],
    faults_at: FaultSource | None = None,
    warns: bool = True,
) -> list[np.ndarray]:
    shots = whole_number("shots", shots)
    arrays = empty_rows(shots, parts)
    targets = [(a.view(np.uint8), p.first, p.width, bool(p.bit_packed)) for a, p in zip(arrays, parts, strict=True)]
    loss, out_of_tries = runner.sample(shots, next(streams), targets, faults_at)
    if warns:
        consequence = "Their rows hold a failed try, and `sample_with_tries` says which they are."
        warn_if_out_of_tries(out_of_tries, shots, consequence)
    return [marked(array, loss) for array in arrays]


def sampled_with_tries(
    runner: Runner, streams: Iterator[Stream], shots: int, parts: Sequence[Columns]
) -> list[np.ndarray]:
    """After the parts come each shot's tries in each loop, and whether it ran out of them."""
    if not runner.num_loops:
        arrays = sampled(runner, streams, shots, parts)
        return [*arrays, *no_tries(len(arrays[0]))]
    first = runner.program.first_extra
    extra = [Columns(first + BITS_A_LOOP, BITS_A_LOOP * runner.num_loops, True), Columns(first, 1, False)]
    *arrays, tries, ran_out = sampled(runner, streams, shots, [*parts, *extra], warns=False)
    return [*arrays, tries.view(np.uint32), ran_out[:, 0]]


def no_tries(shots: int) -> tuple[np.ndarray, np.ndarray]:
    return np.zeros((shots, 0), dtype=np.uint32), np.zeros(shots, dtype=bool)
