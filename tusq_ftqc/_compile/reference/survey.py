"""Tallies the noiseless shots of an adaptive program, to learn what a parity reads in those that reach it.

Only shots that are kept count, and only their last tries. The survey has its own seed, so it always ends alike.
"""

import math
from collections.abc import Iterable

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._compile.graph.assembly import Assembly
from tusq_ftqc._compile.graph.nodes import Graph
from tusq_ftqc._compile.program import Program
from tusq_ftqc._compile.reference.forcing import Side, sides_of, tied_to_earlier_sides, with_copies_into
from tusq_ftqc._compile.reference.rounds import LARGE_K, Round, Rounds
from tusq_ftqc._compile.reference.segment_run import ReferenceSettings
from tusq_ftqc._compile.request import Goal, Request, Source
from tusq_ftqc._support.bits import bits_of, from_packed
from tusq_ftqc._support.caching import cached_method

_SEED, _CACHE, _BYTES = (1, 2, 3, 4), 4, 1 << 28
# In standard errors: a majority is real, and it is so clear that more shots would not change it.
_SIGNIFICANT, _SETTLED = 5, 8
# The kept shots among which the closest one is looked for.
_ENOUGH_SHOTS = 2000
# With so many shots for each distinct row, a row that is missing is taken to be impossible.
_SHOTS_A_KIND = 8
# Copies go through so many sides, one inside the other, that no shot takes. Each costs another compilation.
_MOST_FORCED_DEPTH = 16


class Votes:
    """Masks of parities, by what the shots that reach them read: the expected value, or the other."""

    def __init__(self, tie: float, quorum: int) -> None:
        """It takes a quorum of shots to settle a parity."""
        self._tie, self._quorum = tie, quorum
        self.some_same = self.some_other = self.mostly_other = self.settled = 0

    @property
    def reached(self) -> int:
        return self.some_same | self.some_other

    def add(self, parities: Iterable[int], same: list[float], other: list[float]) -> None:
        """These numbers of shots are larger than any before."""
        for parity, num_same, num_other in zip(parities, same, other, strict=True):
            if not (total := num_same + num_other):
                continue
            bit, lead = 1 << parity, num_other - num_same
            self.some_same |= bit if num_same else 0
            self.some_other |= bit if num_other else 0
            standard_error = math.sqrt(total)
            is_always_other = not self.some_same & bit
            self.mostly_other &= ~bit
            if is_always_other or lead > _SIGNIFICANT * standard_error + self._tie * total:
                self.mostly_other |= bit
            is_unanimous = not (num_same and num_other)
            if total >= self._quorum and (is_unanimous or abs(lead) >= _SETTLED * standard_error):
                self.settled |= bit


class Survey:
    def __init__(self, noiseless: Source, expected: int, asked: int, quorum: int, settings: ReferenceSettings) -> None:
        self._program = Program(noiseless, _request_for(asked))
        self._expected, self._settings = expected, settings
        self._sides, self._sides_taken = list(sides_of(self._program.graph)), set[Side]()
        self.votes, self.rounds = Votes(settings.tie, quorum), Rounds(self._program, settings.single_precision)
        # Whether any shot has passed all its loops.
        self.has_kept_shots = False

        counter = _Counter(self._program.assembly, asked, settings)
        for this in self.rounds:
            counts = self._vote(counter, this, self.votes)
            self.has_kept_shots |= counts.kept > 0
            self.rounds.note(counts)
            if not (unsettled := asked & ~self.votes.settled):
                break
            if 2 * unsettled.bit_count() <= counter.asked.bit_count():
                # The fewer parities a shot reports, the more shots merge.
                counter = self._counter(self._program.graph, unsettled)

    def forced_votes(self, detectors: int) -> tuple[Votes, int]:
        """For detectors in sides that no shot took: those of copies of all the shots that come to their branches.

        Also gives the detectors whose copies have left out a side that a fault would lead through as well.
        """
        votes, forced = Votes(self._settings.tie, 0), set[Side]()
        never_taken = [side for side in self._sides if side not in self._sides_taken]
        for _ in range(_MOST_FORCED_DEPTH):
            asked, visited = detectors & ~votes.reached, {side.branch for side in self._sides_taken}
            untaken = (side for side in self._sides if side.branch in visited and side not in self._sides_taken)
            if not (new := {side for side in untaken if side not in forced and side.holds_any(asked)}):
                break
            forced |= new
            graph = with_copies_into(self._program.graph, (side for side in forced if side.holds_any(asked)))
            self._vote(self._counter(graph, asked), self.rounds.cheap, votes)
        tied = tied_to_earlier_sides(self._program.graph, forced, never_taken) if forced else 0
        return votes, detectors & tied

    def _counter(self, graph: Graph, asked: int) -> "_Counter":
        return _Counter(Assembly(graph, _request_for(asked), self._program.outputs, False), asked, self._settings)

    def _vote(self, counter: "_Counter", this: Round, votes: Votes) -> _core.Counts:
        """A parity that a shot does not reach reads 0, whether or not it is inverted. So it takes two counts."""
        other = counter.count(this, self._expected)
        if other.kept:
            same, width = counter.count(this, ~self._expected), counter.asked.bit_count()
            votes.add(bits_of(counter.asked), _column_totals(same, width), _column_totals(other, width))
        taken, native_index = other.sides_taken, counter.assembly.native_index
        self._sides_taken.update(side for side in self._sides if (taken[native_index[side.branch]] >> side.is_body) & 1)
        return other


class KeptShots:
    """Some of the noiseless shots that pass their loops: the parities that are asked for, with these ones inverted."""

    def __init__(self, noiseless: Source, asked: int, flips: int, settings: ReferenceSettings) -> None:
        program, self._parities = Program(noiseless, _request_for(asked)), list(bits_of(asked))
        counter, rounds = _Counter(program.assembly, asked, settings), Rounds(program, settings.single_precision)
        self._counts: dict[int, int] = {}
        for this in rounds:
            counts = counter.count(this, flips)
            self._counts |= {from_packed(row[:-1]): int(row[-1]) for row in counts.histogram}
            if counts.kept >= _ENOUGH_SHOTS:
                break
            rounds.note(counts)

    @property
    def show_every_kind(self) -> bool:
        """Apart from rare ones."""
        return sum(self._counts.values()) >= _SHOTS_A_KIND * len(self._counts)

    def closest_to(self, wanted: int) -> int:
        """If there is no shot, it is that itself."""
        packed = sum(((wanted >> parity) & 1) << column for column, parity in enumerate(self._parities))
        row = min(self._counts, key=lambda row: ((row ^ packed).bit_count(), row ^ packed), default=packed)
        return sum(1 << self._parities[column] for column in bits_of(row))


class _Counter:
    """Of the parities that are asked for."""

    def __init__(self, assembly: Assembly, asked: int, settings: ReferenceSettings) -> None:
        self.assembly, self.asked, self._backend = assembly, asked, settings.backend
        self._cache = _CACHE if assembly.k <= LARGE_K else 0

    def count(self, this: Round, flips: int) -> _core.Counts:
        options = _core.RunOptions(self._cache, _BYTES, 0.0, 0)
        return self._built(flips, this.most_tries).count(this.shots, _SEED, 1, options, True)

    @cached_method
    def _built(self, flips: int, most_tries: int) -> _core.Program:
        return self.assembly.build(self._cache, self._backend, flips, None, most_tries).program


def _request_for(parities: int) -> Request:
    return Request(Goal.COUNTS, reported=parities, reference=None)


def _column_totals(counts: _core.Counts, num_columns: int) -> list[float]:
    """The kept shots in which each reported parity is 1."""
    rows, totals = counts.histogram, np.zeros(num_columns)
    rows_at_once = 1 + (1 << 22) // num_columns
    for first in range(0, len(rows), rows_at_once):
        some = rows[first : first + rows_at_once]
        bits = np.unpackbits(some[:, :-1].view(np.uint8), axis=1, count=num_columns, bitorder="little")
        totals += some[:, -1].astype(float) @ bits
    return list(totals.tolist())
