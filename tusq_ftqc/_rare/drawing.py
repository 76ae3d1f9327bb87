"""Draws planted shots, has the decoder judge them, and weighs those that fail."""

import dataclasses
import itertools
import math
import time
from collections.abc import Iterator

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._count.scoring import Scorer
from tusq_ftqc._run.runner import Runner, Stream
from tusq_ftqc._run.settings import random_streams

_MOST_CHUNK_BYTES = 1 << 22
_MOST_CHUNK_SHOTS = 1 << 14


@dataclasses.dataclass(frozen=True)
class Judged:
    """The decoder's verdicts on some draws, with one entry for each."""

    wrong: np.ndarray
    # By the decoder, or by a postselected observable.
    discarded: np.ndarray
    # As in Verdicts, or 0.
    kinds: np.ndarray
    nominal_seconds: float


@dataclasses.dataclass(frozen=True)
class Weighed:
    """Draws from one mixture. The weights add up to `num_draws` times the rate among the stages' kept shots."""

    num_draws: int
    nominal_seconds: float
    # One entry for each failing draw. A gap is 0 if the decoder has none.
    weights: np.ndarray
    gaps: np.ndarray
    kinds: np.ndarray
    likelihoods: np.ndarray
    # Pairs of a failing draw's index and a fault: one of its chain, and an outcome of a stage that it has.
    planted: np.ndarray
    staged: np.ndarray
    discard_weights: np.ndarray
    # Of the kept draws in which nothing was planted.
    plain_gaps: np.ndarray

    def stage_variances(self, stage_counts: np.ndarray) -> np.ndarray:
        """What each failing draw adds to the variance because the stages' probabilities are only counts.

        An outcome seen n times, whose draws' weights add up to c, adds c² / n. Draws come by falling gap, so that the
        sum is also right over those with at least some gap. A draw's own square is counted elsewhere.
        """
        draws, outcomes = self.staged
        by_outcome_then_falling_gap = np.lexsort((-self.gaps[draws], outcomes))
        draws, outcomes = self.staged[:, by_outcome_then_falling_gap]
        weights = self.weights[draws]
        outcome_starts = np.flatnonzero(np.diff(outcomes, prepend=-1))
        earlier_sums = (np.cumsum(own) - own for own in np.split(weights, outcome_starts[1:]))
        # c² grows by twice a draw's weight times the sum of those before it.
        cross_terms = 2 * weights * np.concatenate([np.zeros(0), *earlier_sums])
        return np.bincount(draws, cross_terms / stage_counts[outcomes], len(self.weights))


class Drawer:
    """Makes draws and has them judged, at most `chunk` at a time."""

    def __init__(self, runner: Runner, scorer: Scorer) -> None:
        self._runner, self._scorer = runner, scorer
        self.chunk = min(_MOST_CHUNK_SHOTS, 1 + _MOST_CHUNK_BYTES // (1 + runner.program.num_output_bits // 8))

    def judge(self, draws: _core.Draws, stream: Stream) -> Judged:
        """Decodes the draws. The stream is the one that made them."""
        rows, seconds = draws.rows, draws.nominal_seconds
        wrong, kept = np.zeros(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)
        kinds = np.zeros(len(rows), dtype=int)
        for verdicts in self._scorer.judge(rows, random_streams(stream[0], "verdicts"), with_gaps=False):
            wrong[verdicts.indices], kept[verdicts.indices] = verdicts.wrong, verdicts.kept
            kinds[verdicts.indices] = 0 if verdicts.kinds is None else verdicts.kinds
            seconds += verdicts.nominal_seconds
        return Judged(wrong, ~kept, kinds, seconds)

    def draw(
        self, proposal: _core.Proposal, shots: int, mixture: np.ndarray, stream: Stream, noise_scale: float = 1
    ) -> tuple[_core.Draws, Judged]:
        draws = proposal.draw(shots, mixture, noise_scale, stream, self._runner.threads)
        return draws, self.judge(draws, stream)

    def run(self, proposal: _core.Proposal, sets: list[tuple[int, ...]] | np.ndarray, stream: Stream) -> Judged:
        """Judges a shot for each set, with just its faults."""
        if isinstance(sets, np.ndarray):
            firings, sizes = sets.astype(np.uint32).ravel(), [sets.shape[1]] * len(sets)
        else:
            firings, sizes = np.fromiter(itertools.chain(*sets), dtype=np.uint32), list(map(len, sets))
        first_firing = np.cumsum([0, *sizes], dtype=np.uint32)
        return self.judge(proposal.run(firings, first_firing, stream, self._runner.threads), stream)

    def weigh(
        self,
        proposal: _core.Proposal,
        shots: int,
        mixture: np.ndarray,
        streams: Iterator[Stream],
        deadline: float = math.inf,
    ) -> Weighed:
        """Makes this many draws, or fewer if the deadline comes first, and weighs those that fail."""
        chunks: list[Weighed] = []
        size = self.chunk if deadline == math.inf else 16
        while shots and not (chunks and time.monotonic() > deadline):
            chunks.append(self._weigh_chunk(proposal, min(shots, size), mixture, next(streams)))
            shots -= chunks[-1].num_draws
            size = min(self.chunk, 2 * size)
        return joined(chunks)

    def _weigh_chunk(self, proposal: _core.Proposal, shots: int, mixture: np.ndarray, stream: Stream) -> Weighed:
        draws, judged = self.draw(proposal, shots, mixture, stream)
        failing = np.flatnonzero(judged.wrong)
        likelihoods = likelihoods_of(proposal, draws, failing)
        # No result needs the gap of a planted shot that does not fail.
        plain = np.flatnonzero((draws.parts == 0) & ~judged.discarded)
        gaps, gap_seconds = self._scorer.gaps_of(draws.rows[np.concatenate([failing, plain])])
        # For each firing of a failing draw: that draw's index among the failing ones, and the fault.
        num_firings = np.diff(draws.first_firing)[failing].astype(int)
        owners, places = np.repeat(np.arange(len(failing)), num_firings), places_in_runs(num_firings)
        faults = draws.firings[draws.first_firing[failing][owners] + places]
        pairs = np.stack([owners, faults])
        is_planted = places < draws.num_planted[failing][owners]
        return Weighed(
            num_draws=shots,
            nominal_seconds=judged.nominal_seconds + gap_seconds,
            weights=1 / (likelihoods @ mixture),
            gaps=gaps[: len(failing)],
            kinds=judged.kinds[failing],
            likelihoods=likelihoods,
            planted=pairs[:, is_planted],
            staged=pairs[:, proposal.stage_counts[faults] > 0],
            discard_weights=1 / (likelihoods_of(proposal, draws, np.flatnonzero(judged.discarded)) @ mixture),
            plain_gaps=gaps[len(failing) :],
        )


def places_in_runs(lengths: np.ndarray) -> np.ndarray:
    """For the lengths 2 and 3, it is 0, 1, 0, 1, 2."""
    starts = np.cumsum(lengths) - lengths
    return np.asarray(np.arange(lengths.sum()) - np.repeat(starts, lengths))


def likelihoods_of(proposal: _core.Proposal, draws: _core.Draws, shots: np.ndarray) -> np.ndarray:
    """For each of these shots and each part of a mixture: how much likelier that part makes the shot."""
    result = np.empty((len(shots), proposal.num_parts))
    proposal.likelihoods(draws, shots.astype(np.int64), result)
    return result


def joined(chunks: list[Weighed]) -> Weighed:
    """All these draws together. They must be from one proposal."""
    offsets = np.cumsum([0, *(len(chunk.weights) for chunk in chunks)])[:-1]
    shifts = [np.array([[offset], [0]]) for offset in offsets]
    return Weighed(
        num_draws=sum(chunk.num_draws for chunk in chunks),
        nominal_seconds=sum(chunk.nominal_seconds for chunk in chunks),
        weights=np.concatenate([chunk.weights for chunk in chunks]),
        gaps=np.concatenate([chunk.gaps for chunk in chunks]),
        kinds=np.concatenate([chunk.kinds for chunk in chunks]),
        likelihoods=np.concatenate([chunk.likelihoods for chunk in chunks]),
        planted=np.hstack([chunk.planted + shift for chunk, shift in zip(chunks, shifts, strict=True)]),
        staged=np.hstack([chunk.staged + shift for chunk, shift in zip(chunks, shifts, strict=True)]),
        discard_weights=np.concatenate([chunk.discard_weights for chunk in chunks]),
        plain_gaps=np.concatenate([chunk.plain_gaps for chunk in chunks]),
    )
