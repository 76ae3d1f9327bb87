"""The noise on the ladder: how far each fault's rate is raised at each height, and draws of faults at such rates."""

import dataclasses

import numpy as np

from tusq_ftqc._rare import tuning
from tusq_ftqc._rare.shots import Shots, marked


def surprises(rates: np.ndarray) -> np.ndarray:
    """The log of how far each rate can be raised."""
    return np.asarray(np.log(np.maximum(1, tuning.SATURATED_RATE / np.maximum(rates, 1e-300))))


@dataclasses.dataclass(frozen=True)
class Tops:
    """Ways to raise the noise. They depend only on each fault's own rate, so they serve every tally of the stages."""

    flatnesses: np.ndarray
    # The share of the shots that starts from each.
    shares: np.ndarray
    # For each, the log of the factor for a usual fault, which has that surprise.
    log_scales: np.ndarray
    usual_surprise: float

    @property
    def scale(self) -> float:
        """The highest factor for a usual fault."""
        return float(np.exp(self.log_scales.max()))

    def log_factors(self, rates: np.ndarray) -> np.ndarray:
        """For each top and each fault."""
        most = surprises(rates)
        powers = 1 + self.flatnesses[:, None] * (most / self.usual_surprise - 1)
        return np.asarray(np.clip(self.log_scales[:, None] * powers, 0, most))


class Noise:
    """Some rows of rates, with an entry for each fault. Each shot draws from one row."""

    def __init__(self, rates: np.ndarray) -> None:
        self.rates = np.atleast_2d(rates)
        self._running = np.cumsum(self.rates, axis=1)
        self.totals = self.rates.sum(axis=1)

    def faults(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One from each of these rows, by its rates."""
        faults = np.zeros(len(rows), dtype=np.int64)
        for row, running in enumerate(self._running if len(rows) else ()):
            own = np.flatnonzero(rows == row)
            faults[own] = np.searchsorted(running[:-1], running[-1] * rng.random(len(own)), "right")
        return faults

    def added_to(self, shots: Shots, rows: np.ndarray, rng: np.random.Generator, scale: float = 1) -> Shots:
        owners = np.repeat(np.arange(len(shots)), rng.poisson(scale * self.totals[rows]))
        return shots.adding(marked(self.faults(rows[owners], rng), rng), owners)
