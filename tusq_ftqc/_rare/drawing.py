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
    """One entry a shot."""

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
        draws, faults = self.staged[:, np.lexsort((-self.gaps[self.staged[0]], self.staged[1]))]
        weights, starts = self.weights[draws], np.flatnonzero(np.diff(faults, prepend=-1))
        before = np.concatenate([np.zeros(0), *(np.cumsum(own) - own for own in np.split(weights, starts[1:]))])
        return np.bincount(draws, 2 * weights * before / stage_counts[faults], len(self.weights))


class Drawer:
    def __init__(self, runner: Runner, scorer: Scorer) -> None:
        self._runner, self._scorer = runner, scorer
        self.chunk = min(_MOST_CHUNK_SHOTS, 1 + _MOST_CHUNK_BYTES // (1 + runner.program.num_output_bits // 8))

    def judge(self, draws: _core.Draws, stream: Stream) -> Judged:
        """The stream is the one that made the draws."""
        rows, seconds = draws.rows, draws.nominal_seconds
        wrong, kept, kinds = (np.zeros(len(rows), dtype=kind) for kind in (bool, bool, int))
        for verdicts in self._scorer.judge(rows, random_streams(stream[0], "verdicts"), with_gaps=False):
            wrong[verdicts.rows], kept[verdicts.rows] = verdicts.wrong, verdicts.kept
            kinds[verdicts.rows] = 0 if verdicts.kinds is None else verdicts.kinds
            seconds += verdicts.nominal_seconds
        return Judged(wrong, ~kept, kinds, seconds)

    def draw(
        self, proposal: _core.Proposal, shots: int, mixture: np.ndarray, stream: Stream, noise_scale: float = 1
    ) -> tuple[_core.Draws, Judged]:
        draws = proposal.draw(shots, mixture, noise_scale, stream, self._runner.threads)
        return draws, self.judge(draws, stream)

    def run(self, proposal: _core.Proposal, sets: list[tuple[int, ...]] | np.ndarray, stream: Stream) -> Judged:
        """Shots with just these faults."""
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
        """It takes fewer shots if the deadline comes first."""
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
        sizes = np.diff(draws.first_firing)[failing].astype(int)
        owners = np.repeat(np.arange(len(failing)), sizes)
        positions = np.arange(len(owners)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        pairs = np.stack([owners, draws.firings[draws.first_firing[failing][owners] + positions]])
        return Weighed(
            num_draws=shots,
            nominal_seconds=judged.nominal_seconds + gap_seconds,
            weights=1 / (likelihoods @ mixture),
            gaps=gaps[: len(failing)],
            kinds=judged.kinds[failing],
            likelihoods=likelihoods,
            planted=pairs[:, positions < draws.num_planted[failing][owners]],
            staged=pairs[:, proposal.stage_counts[pairs[1]] > 0],
            discard_weights=1 / (likelihoods_of(proposal, draws, np.flatnonzero(judged.discarded)) @ mixture),
            plain_gaps=gaps[len(failing) :],
        )


def likelihoods_of(proposal: _core.Proposal, draws: _core.Draws, shots: np.ndarray) -> np.ndarray:
    """For each of these shots and each part of a mixture: how much likelier that part makes the shot."""
    result = np.empty((len(shots), proposal.num_parts))
    proposal.likelihoods(draws, shots.astype(np.int64), result)
    return result


def joined(parts: list[Weighed]) -> Weighed:
    """They must be from one proposal."""
    offsets = np.cumsum([0, *(len(part.weights) for part in parts)])[:-1]
    shifts = [np.array([[offset], [0]]) for offset in offsets]
    return Weighed(
        num_draws=sum(part.num_draws for part in parts),
        nominal_seconds=sum(part.nominal_seconds for part in parts),
        weights=np.concatenate([part.weights for part in parts]),
        gaps=np.concatenate([part.gaps for part in parts]),
        kinds=np.concatenate([part.kinds for part in parts]),
        likelihoods=np.concatenate([part.likelihoods for part in parts]),
        planted=np.hstack([part.planted + shift for part, shift in zip(parts, shifts, strict=True)]),
        staged=np.hstack([part.staged + shift for part, shift in zip(parts, shifts, strict=True)]),
        discard_weights=np.concatenate([part.discard_weights for part in parts]),
        plain_gaps=np.concatenate([part.plain_gaps for part in parts]),
    )
