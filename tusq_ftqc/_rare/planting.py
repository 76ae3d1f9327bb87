"""Draws shots with faults planted in them, and weighs those that fail."""

import dataclasses

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._rare.estimator import Failures
from tusq_ftqc._rare.shots import Judge, Shots

# A shot with many more faults than a failure needs can overflow. Its weight is as good as 0 either way.
_MOST_LIKELIHOOD = 1e290


@dataclasses.dataclass(frozen=True)
class Planted:
    """Draws from one mixture."""

    failures: Failures
    # For each failure, as from `likelihoods_of`.
    likelihoods: np.ndarray
    discard_weights: np.ndarray
    # Of the kept draws in which nothing was planted.
    plain_gaps: np.ndarray

    @classmethod
    def joined(cls, parts: list["Planted"]) -> "Planted":
        arrays = zip(*((part.likelihoods, part.discard_weights, part.plain_gaps) for part in parts), strict=True)
        return cls(Failures.joined([part.failures for part in parts]), *map(np.concatenate, arrays))


def likelihoods_of(proposal: _core.Proposal, shots: Shots) -> np.ndarray:
    """For each shot and each part of a mixture: how much likelier that part makes the shot."""
    likelihoods = proposal.likelihoods(shots.firings, shots.first_firing).reshape(len(shots), proposal.num_parts)
    return np.asarray(np.fmin(likelihoods, _MOST_LIKELIHOOD))


def if_planted(shots: Shots, proposal: _core.Proposal, mixture: np.ndarray) -> np.ndarray:
    """The weights that planting would give them."""
    return np.asarray(1 / (likelihoods_of(proposal, shots) @ mixture))


def plant(judge: Judge, proposal: _core.Proposal, mixture: np.ndarray, num_draws: int) -> Planted:
    sizes = (min(judge.chunk, num_draws - start) for start in range(0, num_draws, judge.chunk))
    return Planted.joined([_plant_chunk(judge, proposal, mixture, size) for size in sizes])


def _plant_chunk(judge: Judge, proposal: _core.Proposal, mixture: np.ndarray, num_draws: int) -> Planted:
    firings, first_firing, parts = proposal.draw(num_draws, mixture, next(judge.streams))
    shots = Shots.of_runs(firings, np.diff(first_firing), judge.rng)
    # No result needs the gap of a planted shot that does not fail.
    judged = judge.judge(shots, by_seeds=False, gaps_for=parts == 0)
    failing = np.flatnonzero(judged.wrong)
    failing_shots = shots.take(failing)
    likelihoods = likelihoods_of(proposal, failing_shots)
    weights = 1 / (likelihoods @ mixture)
    return Planted(
        Failures(num_draws, failing, weights, judged.gaps[failing], judged.kinds[failing], failing_shots),
        likelihoods,
        if_planted(shots.take(np.flatnonzero(judged.discarded)), proposal, mixture),
        judged.gaps[(parts == 0) & ~judged.discarded],
    )
