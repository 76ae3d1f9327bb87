"""Which faults are alike, so that what a few failures show of some of them can stand for the others.

It reads only which symptoms each fault has. Coordinates, and the rounds that repeat, need not be known.
"""

from collections.abc import Iterator

import numpy as np

from tusq_ftqc._rare.neighbours import Neighbours
from tusq_ftqc._rare.shots import Judge

# Each refinement tells faults apart by what lies one step further away, such as a boundary.
_REFINEMENTS = 2
# Sums of a few thousand such numbers are exact in a float.
_HASH_RANGE = 1 << 40
# Rates are alike if their logs are within one of this many steps. A rough rate is a whole log.
_STEPS_A_LOG = 8


def classes_of(judge: Judge, neighbours: Neighbours) -> Iterator[np.ndarray]:
    """Ways to sort the faults, from coarse to fine, each as a number for every fault.

    The first is by the symptoms in the observables' bases, and the second also by all symptoms and a rough rate.
    """
    rng, rates = np.random.default_rng(0), judge.table.rates
    flips_observable = np.diff(judge.table.symptoms(judge.runner.program.num_output_bits)[1]) > neighbours.num_symptoms

    def hashed(labels: np.ndarray) -> np.ndarray:
        return np.asarray(rng.integers(_HASH_RANGE, size=labels.max(initial=0) + 1)[labels])

    is_observed = _are_observed(neighbours, hashed(neighbours.symptoms), flips_observable)
    symptoms, owners = neighbours.symptoms[is_observed], neighbours.owners[is_observed]
    yield (classes := np.bincount(owners, minlength=len(rates)))
    yield _numbered(hashed(classes) + hashed(neighbours.num_symptoms) + _rounded_logs(rates) // _STEPS_A_LOG)
    # Most decoders cannot tell apart the faults that have the same observed symptoms.
    effects = _numbered(np.bincount(owners, hashed(symptoms), len(rates)))
    yield (classes := _numbered(hashed(classes) + _rounded_logs(np.bincount(effects, rates))[effects]))
    for _ in range(_REFINEMENTS):
        surroundings = _numbered(np.bincount(symptoms, hashed(classes)[owners]))
        yield (classes := _numbered(hashed(classes) + np.bincount(owners, hashed(surroundings)[symptoms], len(rates))))


def _numbered(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.unique(values, return_inverse=True)[1])


def _rounded_logs(rates: np.ndarray) -> np.ndarray:
    return np.asarray(np.round(_STEPS_A_LOG * np.log(np.maximum(rates, 1e-300))))


def _are_observed(neighbours: Neighbours, hashes: np.ndarray, flips_observable: np.ndarray) -> np.ndarray:
    """For each symptom of each fault, whether its basis is one that protects an observable.

    A basis is a set of symptoms that faults connect. One that is just a fault of each of several bases, as a Y error
    is, does not connect those.
    """
    # Only a pilot should pay for loading it.
    import scipy.sparse.csgraph

    symptoms, owners, sizes = neighbours.symptoms, neighbours.owners, neighbours.num_symptoms
    of_faults, bases = np.bincount(owners, hashes), np.arange(symptoms.max(initial=0) + 1)
    first_symptom = symptoms[np.searchsorted(owners, owners)]
    for size in np.unique(sizes[sizes > 1]):
        own = np.flatnonzero(sizes[owners] == size)
        parts = _numbered(owners[own] * len(bases) + bases[symptoms[own]])
        is_new = ~np.isin(np.bincount(parts, hashes[own]), of_faults)[parts]
        joining = own[np.isin(owners[own], owners[own[is_new]])]
        edges = np.ones(len(joining)), (bases[symptoms[joining]], bases[first_symptom[joining]])
        bases = scipy.sparse.csgraph.connected_components(scipy.sparse.coo_array(edges, (len(bases),) * 2))[1][bases]
    is_split = np.bincount(owners, bases[symptoms] != bases[first_symptom], len(sizes)) > 0
    return np.isin(bases[symptoms], bases[symptoms[(flips_observable & ~is_split)[owners]]])
