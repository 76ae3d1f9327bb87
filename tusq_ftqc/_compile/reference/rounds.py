"""How many noiseless shots a survey counts. Effort is in nominal seconds, so the clock changes nothing."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from tusq_ftqc import _core
from tusq_ftqc._compile.program import Program

# The first round has fewer shots if a state or a row is large.
LARGE_K, _MANY_PARITIES = 12, 1 << 16
_FIRST_SHOTS, _FEW_FIRST_SHOTS = 256, 4
# In single precision, rounding alone gives an impossible outcome a probability of about 1e-13.
_MOST_SHOTS, _MOST_SINGLE_PRECISION_SHOTS = 10**18, 10**9
# A loop that never passes would make every try that it may, so the limit is raised only step by step.
_FIRST_TRIES, _MOST_TRIES, _TRIES_GROWTH = 16, 1024, 4
# More shots cost little more once every path has been seen, and the rounds then grow faster.
_SHOTS_GROWTH, _FAST_SHOTS_GROWTH = 16, 4096
# The first two rounds always run. No other may be expected to take longer than this, or than so many times the second.
_LONGEST_SECONDS, _LONGEST_RATIO = 0.25, 8


class Round(NamedTuple):
    shots: int
    most_tries: int


class Rounds:
    """Each has more shots or more tries than the one before, until that would cost too much or find nothing new."""

    def __init__(self, program: Program, single_precision: bool) -> None:
        is_large = program.k > LARGE_K or program.outputs.num_parities > _MANY_PARITIES
        self._first_shots = _FEW_FIRST_SHOTS if is_large else _FIRST_SHOTS
        self._most_shots = _MOST_SINGLE_PRECISION_SHOTS if single_precision else _MOST_SHOTS
        self._most_tries = min(_MOST_TRIES, max((loop.select.most_tries for loop in program.graph.loops), default=1))
        # The shots and the nominal seconds of each round so far.
        self._costs: list[tuple[int, float]] = []
        self.latest = Round(self._first_shots, _FIRST_TRIES)
        self._next: Round | None = self.latest
        self.are_exhausted = False

    def __iter__(self) -> Iterator[Round]:
        while self._next:
            self.latest = self._next
            yield self.latest

    @property
    def cheap(self) -> Round:
        """One of the second's size, with the tries that have proved necessary."""
        return self.latest._replace(shots=self._first_shots * _SHOTS_GROWTH)

    def note(self, counts: _core.Counts) -> None:
        """What the latest round gave."""
        shots, most_tries = self.latest
        self._costs.append((shots, counts.nominal_seconds))
        needs_tries = counts.out_of_tries > 0 and most_tries < self._most_tries
        growth = _FAST_SHOTS_GROWTH if len(self._costs) > 1 and self._can_afford(_FAST_SHOTS_GROWTH) else _SHOTS_GROWTH
        following = Round(
            shots if needs_tries and 2 * counts.kept <= shots else min(self._most_shots, shots * growth),
            most_tries * _TRIES_GROWTH if needs_tries else most_tries,
        )
        self.are_exhausted = following == self.latest
        goes_on = not self.are_exhausted and (len(self._costs) < 2 or self._can_afford(growth))
        self._next = following if goes_on else None

    def _can_afford(self, growth: int) -> bool:
        """The cost is taken to grow as the power of the shots that the last two rounds show, and at most linearly."""
        (earlier_shots, earlier_seconds), (shots, seconds) = self._costs[-2:]
        power = math.log(seconds / earlier_seconds, shots / earlier_shots) if shots > earlier_shots else 1
        longest = max(_LONGEST_SECONDS, _LONGEST_RATIO * self._costs[1][1])
        return bool(seconds * growth ** min(1, max(0, power)) <= longest)
