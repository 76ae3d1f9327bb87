"""Tallies the noiseless shots of an adaptive program, to learn what a parity reads in those that reach it.

Only shots that are kept count, and only their last tries. The survey is seeded, and its effort is counted in nominal
seconds, so its result depends neither on the user's seed nor on the clock.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._compile.graph.assembly import Assembly
from tusq_ftqc._compile.program import Program
from tusq_ftqc._compile.reference.run import Side
from tusq_ftqc._compile.reference.segment_run import ReferenceSettings
from tusq_ftqc._compile.request import Goal, Request, Source
from tusq_ftqc._support.bits import bits_of, from_packed

_SEED, _CACHE, _BYTES = (1, 2, 3, 4), 4, 1 << 28
# The first round has fewer shots if a state or a row is large.
_FIRST_SHOTS, _FEW_FIRST_SHOTS, _LARGE_K, _MANY_PARITIES = 256, 4, 12, 1 << 16
# In single precision, rounding alone gives an impossible outcome a probability of about 1e-13.
_MOST_SHOTS, _MOST_SINGLE_PRECISION_SHOTS = 10**18, 10**9
# A loop that never passes would make every try that it may, so the limit is raised only step by step.
_FIRST_TRIES, _MOST_TRIES, _TRIES_GROWTH = 16, 1024, 4
# More shots cost nothing more once every path has been seen, and the rounds then grow faster.
_SHOTS_GROWTH, _FREE_SHOTS_GROWTH = 16, 4096
# The first two rounds always run. No other may be expected to take longer than this, or than so many times the second.
_LONGEST_ROUND_SECONDS, _LONGEST_ROUND_RATIO = 0.25, 4
# In standard errors: a majority is real, and it is so clear that more shots would not change it.
_SIGNIFICANT, _SETTLED = 5, 8
# Fewer kept shots than this settle nothing.
_ENOUGH_SHOTS = 256


class _Round(NamedTuple):
    shots: int
    most_tries: int


class Survey:
    """Each attribute but the last two is a mask of the parities that were asked about.

    Attributes:
        reached: Some kept shot reaches it.
        always_other: Every such shot gives it the other value than the expected one.
        mostly_other: All or most of them do.
        has_kept_shots: Whether any shot passed all its loops.
        shots: How many were tried for the parities that none reached; infinite if more would reach none either.
    """

    def __init__(self, noiseless: Source, expected: int, asked: int, settings: ReferenceSettings) -> None:
        self._expected, self._settings = expected, settings
        self.reached = self.always_other = self.mostly_other = 0
        self.has_kept_shots, self.shots = False, 0.0
        self._sides_taken: set[Side] = set()

        program = Program(noiseless, _request_for(asked))
        rounds, assembly, undecided = _Rounds(program, settings), program.assembly, asked
        for this in rounds:
            same, other, still_undecided = self._count(assembly, this, undecided)
            rounds.note(other, same.nominal_seconds + other.nominal_seconds)
            if not still_undecided:
                break
            if 2 * still_undecided.bit_count() <= undecided.bit_count():
                # The fewer parities a shot reports, the more shots merge.
                undecided = still_undecided
                assembly = Assembly(program.graph, _request_for(undecided), program.outputs, False)
        self.shots = math.inf if rounds.are_exhausted else self.shots

    def takes(self, side: Side) -> bool:
        """Whether any noiseless shot does."""
        return side in self._sides_taken

    def _count(self, assembly: Assembly, this: _Round, asked: int) -> tuple[_core.Counts, _core.Counts, int]:
        """Also gives the parities that are still undecided.

        A parity that a shot does not reach reads 0 whether or not it is inverted. So one count gives the shots that
        find it as expected, and another those that do not.
        """
        other = _counted(assembly, this, self._expected, self._settings)
        same = _counted(assembly, this, ~self._expected, self._settings) if other.kept else other
        self.has_kept_shots, self.shots = self.has_kept_shots or other.kept > 0, this.shots
        sides_taken = other.sides_taken
        for branch, node in enumerate(assembly.graph.branches):
            taken = sides_taken[assembly.native_index[node]]
            self._sides_taken.update(Side(branch, is_body=bool(bit)) for bit in bits_of(taken))

        undecided = 0
        totals = (_column_totals(counts, asked.bit_count()) for counts in (same, other))
        for parity, num_same, num_other in zip(bits_of(asked), *totals, strict=True):
            bit, total = 1 << parity, num_same + num_other
            if total:
                lead = num_other - num_same
                is_always = not num_same
                is_mostly = is_always or lead > _SIGNIFICANT * math.sqrt(total) + self._settings.tie * total
                self.reached |= bit
                self.always_other = (self.always_other & ~bit) | (bit * is_always)
                self.mostly_other = (self.mostly_other & ~bit) | (bit * is_mostly)
            if total <= _ENOUGH_SHOTS or abs(num_other - num_same) <= _SETTLED * math.sqrt(total):
                undecided |= bit
        return same, other, undecided


def closest_kept_shot(noiseless: Source, wanted: int, settings: ReferenceSettings) -> int | None:
    """The detectors and observables of a noiseless shot that passes its loops, and differs least from these."""
    program = Program(noiseless, _request_for(-1))
    rounds, found = _Rounds(program, settings), dict[int, int]()
    for this in rounds:
        counts = _counted(program.assembly, this, 0, settings)
        found |= {from_packed(row[:-1]): int(row[-1]) for row in counts.histogram}
        if counts.kept > _ENOUGH_SHOTS:
            break
        rounds.note(counts, counts.nominal_seconds)
    return min(found, key=lambda shot: ((shot ^ wanted).bit_count(), -found[shot]), default=None)


class _Rounds:
    """Each has more shots or more tries than the one before, until that would cost too much or find nothing new."""

    def __init__(self, program: Program, settings: ReferenceSettings) -> None:
        is_large = program.k > _LARGE_K or program.outputs.num_parities > _MANY_PARITIES
        self._next: _Round | None = _Round(_FEW_FIRST_SHOTS if is_large else _FIRST_SHOTS, _FIRST_TRIES)
        self._most_shots = _MOST_SINGLE_PRECISION_SHOTS if settings.single_precision else _MOST_SHOTS
        self._most_tries = min(_MOST_TRIES, max((loop.select.most_tries for loop in program.graph.loops), default=1))
        self._seconds: list[float] = []
        self.are_exhausted = False

    def __iter__(self) -> Iterator[_Round]:
        while self._next:
            yield self._next

    def note(self, counts: _core.Counts, seconds: float) -> None:
        """What the present round gave, and what it cost."""
        assert self._next
        shots, most_tries = self._next
        is_free = bool(self._seconds) and seconds < 2 * self._seconds[-1]
        self._seconds.append(seconds)
        if counts.out_of_tries and most_tries < self._most_tries:
            most_tries *= _TRIES_GROWTH
        if 2 * counts.kept > shots or most_tries == self._next.most_tries:
            shots = min(self._most_shots, shots * (_FREE_SHOTS_GROWTH if is_free else _SHOTS_GROWTH))
        self.are_exhausted = (shots, most_tries) == self._next
        expected = seconds if is_free else seconds * _SHOTS_GROWTH
        is_affordable = len(self._seconds) < 2 or expected <= max(
            _LONGEST_ROUND_SECONDS, _LONGEST_ROUND_RATIO * self._seconds[1]
        )
        self._next = _Round(shots, most_tries) if is_affordable and not self.are_exhausted else None


def _request_for(parities: int) -> Request:
    return Request(Goal.COUNTS, reported=parities, reference=None)


def _counted(assembly: Assembly, this: _Round, flips: int, settings: ReferenceSettings) -> _core.Counts:
    cache = _CACHE if assembly.k <= _LARGE_K else 0
    program = assembly.build(cache, settings.backend, flips, None, this.most_tries).program
    return program.count(this.shots, _SEED, 1, _core.RunOptions(cache, _BYTES, 0.0, 0), True)


def _column_totals(counts: _core.Counts, num_columns: int) -> list[float]:
    """The kept shots in which each reported parity is 1."""
    rows, totals = counts.histogram, np.zeros(num_columns)
    rows_at_once = 1 + (1 << 22) // num_columns
    for first in range(0, len(rows), rows_at_once):
        some = rows[first : first + rows_at_once]
        bits = np.unpackbits(some[:, :-1].view(np.uint8), axis=1, count=num_columns, bitorder="little")
        totals += some[:, -1].astype(float) @ bits
    return list(totals.tolist())
