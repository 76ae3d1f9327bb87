"""Shots as lists of the faults that fire in them, and the decoder's verdicts on those."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._count.scoring import Scorer
from tusq_ftqc._run.runner import Runner, Stream

_MOST_CHUNK_BYTES, _MOST_CHUNK_SHOTS = 1 << 22, 1 << 14
# Nominal times: to draw and apply a firing, and to update an amplitude.
_SECONDS_A_FIRING, _SECONDS_AN_AMPLITUDE = 0.5e-6, 0.6e-9
_FAULT_BITS = np.uint64(32)
_FAULT_MASK = np.uint64(2**32 - 1)


def places_in_runs(lengths: np.ndarray) -> np.ndarray:
    """For the lengths 2 and 3, it is 0, 1, 0, 1, 2."""
    starts = np.cumsum(lengths) - lengths
    return np.asarray(np.arange(lengths.sum()) - np.repeat(starts, lengths))


def random_words(rng: np.random.Generator, count: int) -> np.ndarray:
    return np.asarray(rng.bit_generator.random_raw(count), dtype=np.uint64)


def marked(faults: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Firings of these faults, as in fault_table.h."""
    return np.asarray(random_words(rng, len(faults)) << _FAULT_BITS | faults.astype(np.uint64))


def rounded_at_random(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Whole numbers with these means."""
    whole = np.floor(values)
    return np.asarray(whole + (rng.random(len(values)) < values - whole), dtype=np.int64)


@dataclasses.dataclass(frozen=True)
class Shots:
    # Shot after shot, with the index of each firing's shot.
    firings: np.ndarray
    owners: np.ndarray
    # For each shot. It decides the outcomes of the measurements, so a shot that is run again fails again.
    seeds: np.ndarray

    @classmethod
    def empty(cls, count: int, rng: np.random.Generator) -> "Shots":
        return cls(np.zeros(0, np.uint64), np.zeros(0, np.int64), random_words(rng, count))

    @classmethod
    def of_runs(cls, firings: np.ndarray, sizes: np.ndarray, rng: np.random.Generator) -> "Shots":
        return cls(firings, np.repeat(np.arange(len(sizes)), sizes), random_words(rng, len(sizes)))

    @classmethod
    def of_sets(cls, sets: Sequence[Sequence[int]] | np.ndarray, rng: np.random.Generator) -> "Shots":
        if isinstance(sets, np.ndarray):
            faults, sizes = sets.ravel(), np.full(len(sets), sets.shape[1])
        else:
            faults, sizes = np.fromiter(itertools.chain(*sets), dtype=np.int64), np.fromiter(map(len, sets), np.int64)
        return cls.of_runs(marked(faults, rng), sizes, rng)

    @classmethod
    def joined(cls, parts: Sequence["Shots"]) -> "Shots":
        offsets = itertools.accumulate(map(len, parts), initial=0)
        owners = [part.owners + offset for part, offset in zip(parts, offsets, strict=False)]
        firings, seeds = zip(*((part.firings, part.seeds) for part in parts), strict=True)
        return cls(np.concatenate(firings), np.concatenate(owners), np.concatenate(seeds))

    def __len__(self) -> int:
        return len(self.seeds)

    @property
    def faults(self) -> np.ndarray:
        return np.asarray((self.firings & _FAULT_MASK).astype(np.int64))

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.owners, minlength=len(self))

    @property
    def first_firing(self) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(self.sizes)])

    def take(self, indices: np.ndarray) -> "Shots":
        firsts, sizes = self.first_firing[indices], self.sizes[indices]
        chosen = np.repeat(firsts, sizes) + places_in_runs(sizes)
        return Shots(self.firings[chosen], np.repeat(np.arange(len(indices)), sizes), self.seeds[indices])

    def replaced(self, indices: np.ndarray, others: "Shots") -> "Shots":
        places = np.arange(len(self))
        places[indices] = len(self) + np.arange(len(indices))
        return Shots.joined([self, others]).take(places)

    def keeping(self, is_kept: np.ndarray) -> "Shots":
        """It takes a flag for each firing."""
        return Shots(self.firings[is_kept], self.owners[is_kept], self.seeds)

    def adding(self, firings: np.ndarray, owners: np.ndarray) -> "Shots":
        owners = np.concatenate([self.owners, owners])
        order = np.argsort(owners, kind="stable")
        return Shots(np.concatenate([self.firings, firings])[order], owners[order], self.seeds)

    def sums(self, of_firings: np.ndarray) -> np.ndarray:
        """For each shot, the sum of these values over its firings."""
        return np.asarray(np.bincount(self.owners, of_firings, len(self)), dtype=float)

    def as_sets(self) -> list[tuple[int, ...]]:
        faults = self.faults.tolist()
        return [tuple(sorted(faults[start:end])) for start, end in itertools.pairwise(self.first_firing.tolist())]


@dataclasses.dataclass(frozen=True)
class Judged:
    """The decoder's verdicts on some shots, with one entry for each."""

    wrong: np.ndarray
    # By the decoder, or by a postselected observable.
    discarded: np.ndarray
    # As in Verdicts, or 0.
    kinds: np.ndarray
    # They are 0 where they were not asked for, and if the decoder has none.
    gaps: np.ndarray


class Judge:
    """Runs shots and decodes them. It also has the random numbers of the work that it serves, and adds up its cost."""

    def __init__(self, table: _core.FaultTable, runner: Runner, scorer: Scorer, streams: Iterator[Stream]) -> None:
        self.table, self.streams, self.rng = table, streams, np.random.default_rng(list(next(streams)))
        self.chunk = min(_MOST_CHUNK_SHOTS, 1 + _MOST_CHUNK_BYTES // (1 + runner.program.num_output_bits // 8))
        self.nominal_seconds, self.runner, self.scorer = 0.0, runner, scorer

    def fails(self, shots: Shots) -> np.ndarray:
        return self.judge(shots).wrong

    def judge(self, shots: Shots, by_seeds: bool = True, gaps_for: np.ndarray | None = None) -> Judged:
        """Runs and decodes the shots.

        Args:
            by_seeds: If False the outcomes are drawn, which is faster.
            gaps_for: A flag for each shot. The gaps are then found of the kept shots that have it or that fail.
        """
        count, first_firing = len(shots), shots.first_firing
        wrong, kept = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
        kinds, gaps = np.zeros(count, dtype=int), np.zeros(count, dtype=int)
        for start in range(0, count, self.chunk):
            chunk = slice(start, start + self.chunk)
            firsts = first_firing[start : chunk.stop + 1]
            seeds = shots.seeds[chunk] if by_seeds else shots.seeds[:0]
            firings = shots.firings[firsts[0] : firsts[-1]]
            walked = self.table.run(firings, firsts - firsts[0], seeds, next(self.streams), self.runner.threads)
            rows = walked.rows
            self.nominal_seconds += _SECONDS_A_FIRING * (len(firings) + len(rows))
            self.nominal_seconds += _SECONDS_AN_AMPLITUDE * walked.amplitudes
            for verdicts in self.scorer.judge(rows, self.streams, with_gaps=False):
                indices = start + verdicts.indices
                wrong[indices], kept[indices] = verdicts.wrong, verdicts.kept
                kinds[indices] = 0 if verdicts.kinds is None else verdicts.kinds
                self.nominal_seconds += verdicts.nominal_seconds
            if gaps_for is not None and self.scorer.has_gap:
                wanted = np.flatnonzero(wrong[chunk] | (gaps_for[chunk] & kept[chunk]))
                gaps[start + wanted], seconds = self.scorer.gaps_of(rows[wanted])
                self.nominal_seconds += seconds
        return Judged(wrong, ~kept, kinds, gaps)
