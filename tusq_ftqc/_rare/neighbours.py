"""Which faults lie near each other: those that flip the same detector, or the sign of the same rotation."""

import functools

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._rare.shots import places_in_runs


class Neighbours:
    """A fault's *symptoms* are those detectors and signs."""

    def __init__(self, table: _core.FaultTable, num_detectors: int) -> None:
        # Fault after fault, each with its `owners` entry.
        self.symptoms, self._first_symptom = table.symptoms(num_detectors)
        self.num_symptoms = np.diff(self._first_symptom)
        self.owners = np.repeat(np.arange(len(self.num_symptoms)), self.num_symptoms)
        # Each fault's mean symptom. Detectors are numbered by time, so the faults of one failure are close in this.
        self.places = np.bincount(self.owners, self.symptoms, len(self.num_symptoms)) / np.maximum(1, self.num_symptoms)

    @property
    def has_only_edges(self) -> bool:
        return bool(self.num_symptoms.max(initial=0) <= 2)

    @functools.cached_property
    def by_place(self) -> np.ndarray:
        return np.argsort(self.places, kind="stable")

    @functools.cached_property
    def _by_symptom(self) -> tuple[np.ndarray, np.ndarray]:
        """The faults of each symptom in turn, and where each symptom's begin."""
        # NumPy sorts 16-bit numbers in linear time.
        narrow = self.symptoms.astype(np.min_scalar_type(self.symptoms.max(initial=0)))
        return self.owners[np.argsort(narrow, kind="stable")], np.cumsum([0, *np.bincount(self.symptoms)])

    def running_rates(self, rates: np.ndarray) -> np.ndarray:
        """For `slid`: the running sum of the rates at each symptom, where a fault shares its own among them."""
        shared = rates / np.maximum(1, self.num_symptoms)
        return np.concatenate([[0.0], np.cumsum(shared[self._by_symptom[0]])])

    def slid(self, faults: np.ndarray, running_rates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each goes to one of its symptoms, and on to a fault there. That step is reversible under the rates."""
        of_symptoms, first_fault = self._by_symptom
        symptoms = self.symptoms[self._first_symptom[faults] + rng.integers(self.num_symptoms[faults])]
        starts, ends = first_fault[symptoms], first_fault[symptoms + 1]
        chosen = np.searchsorted(running_rates, rng.uniform(running_rates[starts], running_rates[ends]), "right") - 1
        return np.asarray(of_symptoms[np.clip(chosen, starts, ends - 1)])

    def near(self, fault: int) -> np.ndarray:
        """A flag for each fault: whether it shares a symptom with this one, or with one that does."""
        sharing = _gathered(*self._by_symptom, _gathered(self.symptoms, self._first_symptom, np.array([fault])))
        symptoms = np.flatnonzero(np.bincount(_gathered(self.symptoms, self._first_symptom, sharing)))
        is_near = np.zeros(len(self.places), dtype=bool)
        is_near[_gathered(*self._by_symptom, symptoms)] = True
        return is_near


def _gathered(values: np.ndarray, firsts: np.ndarray, runs: np.ndarray) -> np.ndarray:
    lengths = firsts[runs + 1] - firsts[runs]
    return np.asarray(values[np.repeat(firsts[runs], lengths) + places_in_runs(lengths)])
