"""Circuits for the tests of planting, and their exact rates. Nothing here uses the product's own rules."""

import itertools
import math

import numpy as np
import pymatching
import stim

import oracle


def repetition(distance, p, patch=0):
    """One round with no noise in its measurements."""
    qubits = " ".join(str(patch * distance + q) for q in range(distance))
    detectors = "".join(f"DETECTOR rec[-{i}] rec[-{i + 1}]\n" for i in range(1, distance))
    return f"X_ERROR({p}) {qubits}\nM {qubits}\n{detectors}OBSERVABLE_INCLUDE({patch}) rec[-1]\n"


def majority_fails(distance, p, least_margin=1):
    """The chance that at least `least_margin` more qubits flip than do not."""
    flipped = range((distance + least_margin + 1) // 2, distance + 1)
    return sum(math.comb(distance, k) * p**k * (1 - p) ** (distance - k) for k in flipped)


def surface(distance, p, task="surface_code:rotated_memory_z"):
    kinds = ["after_clifford_depolarization", "after_reset_flip_probability", "before_measure_flip_probability"]
    noise = dict.fromkeys([*kinds, "before_round_data_depolarization"], p)
    return stim.Circuit.generated(task, distance=distance, rounds=distance, **noise)


class RandomModel:
    """A strip of detectors between two boundaries, with uneven edges, and faults that are two edges at once.

    Each detector and each observable is a qubit. With two observables there are two strips, which faults can join.
    """

    def __init__(self, seed, p, observables=1, pairs=5):
        rng, length, width = np.random.default_rng(seed), 6 if observables == 1 else 4, 3 - observables
        self.num_detectors, self.num_observables, edges = length * width * observables, observables, []
        for strip in range(observables):
            grid = np.arange(length * width).reshape(length, width) + strip * length * width
            edges += [{int(d), self.num_detectors + strip} for d in grid[0]] + [{int(d)} for d in grid[-1]]
            edges += [{int(a), int(b)} for row in range(1, length) for a in grid[row - 1] for b in grid[row]]
            edges += [set(map(int, row)) for row in grid if width > 1]
        self.faults = [(p * 10 ** rng.uniform(-1, 0.5), [edge]) for edge in edges]
        while len(self.faults) < len(edges) + pairs:
            first, second = (edges[index] for index in rng.choice(len(edges), 2, replace=False))
            if not first & second:
                self.faults.append((p * 10 ** rng.uniform(-2, -0.5), [first, second]))

        self._write()

    def _write(self):
        observables = self.num_observables
        size = self.num_detectors + observables
        names = [f"D{d}" for d in range(self.num_detectors)] + [f"L{index}" for index in range(observables)]
        self.model = stim.DetectorErrorModel(
            "\n".join(
                f"error({q}) " + " ^ ".join(" ".join(names[bit] for bit in sorted(edge)) for edge in parts)
                for q, parts in self.faults
            )
        )
        lines = [f"E({q}) " + " ".join(f"X{bit}" for edge in parts for bit in edge) for q, parts in self.faults]
        lines.append("M " + " ".join(map(str, range(size))))
        lines += [f"DETECTOR rec[{d - size}]" for d in range(self.num_detectors)]
        lines += [f"OBSERVABLE_INCLUDE({i}) rec[{i - observables}]" for i in range(observables)]
        self.text = "\n".join(lines)

    def distribution(self):
        """Of all outcomes, by the observables and then the detectors."""
        outcomes = np.arange(1 << self.num_detectors + self.num_observables)
        chances = (outcomes == 0).astype(float)
        for p, parts in self.faults:
            chances = (1 - p) * chances + p * chances[outcomes ^ sum(1 << bit for edge in parts for bit in edge)]
        return chances.reshape(-1, 1 << self.num_detectors)

    def matched(self, correlated=False):
        """The observables that PyMatching predicts for each syndrome."""
        syndromes = np.arange(1 << self.num_detectors)[:, None] >> np.arange(self.num_detectors) & 1
        matching = pymatching.Matching.from_detector_error_model(self.model, enable_correlations=correlated)
        predictions = matching.decode_batch(syndromes.astype(np.uint8), enable_correlations=correlated)
        return predictions @ (1 << np.arange(self.num_observables))

    def rates(self, predictions, postselect=()):
        """The acceptance, and the errors for each kept shot."""
        chances = self.distribution()
        chances[:, np.arange(len(predictions)) & sum(1 << d for d in postselect) > 0] = 0
        return chances.sum(), chances[np.arange(len(chances))[:, None] != predictions].sum() / chances.sum()


class Junction(RandomModel):
    """Three arms that meet, as patches do in lattice surgery. Two of their far ends flip an observable each."""

    def __init__(self, p):
        self.num_detectors, self.num_observables, self.faults = 13, 2, []
        for arm in range(3):
            path = [0, *range(4 * arm + 1, 4 * arm + 5)]
            edges = [*map(set, itertools.pairwise(path)), {path[-1], 13 + arm} if arm < 2 else {path[-1]}]
            self.faults += [(p * (1 + arm + 0.37 * index), [edge]) for index, edge in enumerate(edges)]
        self._write()


def rates_by_oracle(text, model, postselect=()):
    """The same for any small circuit with one observable, from its density matrix."""
    matching, kept, wrong = pymatching.Matching(model), 0.0, 0.0
    for bits, p in oracle.detections(text).items():
        if p > 1e-14 and not any(bits[index] == "1" for index in postselect):
            kept += p
            wrong += p * (matching.decode(list(map(int, bits[:-1])))[0] != int(bits[-1]))
    return kept, wrong / kept


def repetition_with_t(p, distance=5):
    """An X between the two gates flips its qubit only half of the time, and a Z always."""
    qubits = " ".join(map(str, range(distance)))
    noisy = f"RX {qubits}\nT {qubits}\nPAULI_CHANNEL_1({3 * p}, {p}, {p / 2}) {qubits}\nT_DAG {qubits}\nH {qubits}\n"
    return noisy + repetition(distance, p / 10)
