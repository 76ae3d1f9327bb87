"""The noise on the ladder: how far each fault's rate is raised at each height, and draws of faults at such rates."""

import dataclasses
import math

import numpy as np

from tusq_ftqc._rare import tuning
from tusq_ftqc._rare.neighbours import Neighbours
from tusq_ftqc._rare.shots import Shots, marked


def surprises(rates: np.ndarray) -> np.ndarray:
    """The log of how far each rate can be raised."""
    return np.asarray(np.log(np.maximum(1, tuning.SATURATED_RATE / np.maximum(rates, 1e-300))))


@dataclasses.dataclass(frozen=True)
class Top:
    """A way to raise the noise. It serves every tally of the stages, whose outcomes it raises by their rates."""

    flatness: float
    # The log of the factor for a usual fault, which has that surprise.
    log_scale: float
    usual_surprise: float
    # The logs of further factors on the first faults.
    boosts: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0))
    # Each shot has faults only in one window of places, which is this wide.
    width: float = math.inf

    def log_factors(self, rates: np.ndarray) -> np.ndarray:
        most = surprises(rates)
        log_factors = self.log_scale * (1 + self.flatness * (most / self.usual_surprise - 1))
        log_factors[: len(self.boosts)] += self.boosts
        return np.asarray(np.clip(log_factors, 0, most))


@dataclasses.dataclass(frozen=True)
class Tops:
    each: list[Top]
    # The share of the shots that starts from each.
    shares: np.ndarray

    @property
    def scale(self) -> float:
        """The first top's factor for a usual fault."""
        return math.exp(self.each[0].log_scale)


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


class WindowedNoise:
    """As Noise, but each row has a width, and each shot a window of that width outside which it gets no fault.

    A window is given by a number from 0 to 1: how far it has moved from before the first place to after the last.
    """

    def __init__(self, rates: np.ndarray, widths: np.ndarray, neighbours: Neighbours) -> None:
        self._places, self._order = neighbours.places, neighbours.by_place
        self._sorted_places = self._places[self._order]
        self._first, self._last = map(float, self._sorted_places[[0, -1]] if len(self._places) else (0, 0))
        self._widths, self._has_windows = np.nan_to_num(widths, posinf=0), np.isfinite(widths)
        self._travels = self._last - self._first + self._widths
        self._running = np.pad(np.cumsum(rates[:, self._order], axis=1), ((0, 0), (1, 0)))
        # The mean number of faults in a shot.
        self.totals = self._running[:, -1] * self._chances(np.zeros(1))[:, 0]

    def _chances(self, spans: np.ndarray) -> np.ndarray:
        chances = np.ones((len(self._widths), len(spans)))
        rows = self._has_windows
        chances[rows] = np.maximum(0, self._widths[rows, None] - spans) / self._travels[rows, None]
        return chances

    def chances_to_hold(self, shots: Shots) -> np.ndarray:
        """For each row and each shot, the chance that a window holds all its faults."""
        return self._chances(spans_of(shots, self._places))

    def added_to(self, shots: Shots, rows: np.ndarray, windows: np.ndarray, rng: np.random.Generator) -> Shots:
        ends = self._first + windows * self._travels[rows]
        bounds = np.where(self._has_windows[rows], [ends - self._widths[rows], ends], [[-np.inf], [np.inf]])
        lows, highs = self._running[rows, np.searchsorted(self._sorted_places, bounds)]
        owners = np.repeat(np.arange(len(shots)), rng.poisson(highs - lows))
        draws, ranks = rng.uniform(lows[owners], highs[owners]), np.zeros(len(owners), dtype=np.int64)
        for row, running in enumerate(self._running):
            own = np.flatnonzero(rows[owners] == row)
            ranks[own] = np.searchsorted(running[1:-1], draws[own], "right")
        return shots.adding(marked(self._order[ranks], rng), owners)


def spans_of(shots: Shots, places: np.ndarray) -> np.ndarray:
    """From each shot's first place to its last. With no fault it is that from the last of all places to the first."""
    firsts, lasts = np.full(len(shots), places.max()), np.full(len(shots), places.min())
    np.minimum.at(firsts, shots.owners, places[shots.faults])
    np.maximum.at(lasts, shots.owners, places[shots.faults])
    return np.asarray(lasts - firsts)
