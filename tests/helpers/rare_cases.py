"""Circuits and decoders for the tests of rare rates, and their exact rates. Nothing here uses the product."""

import itertools
import math

import numpy as np
import pymatching
import sinter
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


def surface(distance, p, task="surface_code:rotated_memory_z", rounds=None):
    kinds = ["after_clifford_depolarization", "after_reset_flip_probability", "before_measure_flip_probability"]
    noise = dict.fromkeys([*kinds, "before_round_data_depolarization"], p)
    return stim.Circuit.generated(task, distance=distance, rounds=rounds or distance, **noise)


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


class PlainDecoder(sinter.Decoder, sinter.CompiledDecoder):
    """One that needs no model. `predict` takes a row of bits for each shot."""

    is_deterministic = True

    def compile_decoder_for_dem(self, *, dem):
        self.num_detectors = dem.num_detectors
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        bits = np.unpackbits(bit_packed_detection_event_data, axis=1, count=self.num_detectors, bitorder="little")
        return self.predict(bits.astype(int)).astype(np.uint8).reshape(len(bits), -1)


class TableDecoder(PlainDecoder):
    def __init__(self, predictions):
        self.predictions = predictions

    def predict(self, bits):
        return self.predictions[bits @ (1 << np.arange(bits.shape[1]))]


class ErasureDecoder(PlainDecoder):
    """A majority vote among the qubits of a repetition code that were not erased. Their heralds come first."""

    def predict(self, bits):
        distance = (bits.shape[1] + 1) // 2
        differs = np.pad(np.cumsum(bits[:, distance:], axis=1) % 2, ((0, 0), (1, 0)))
        return ((2 * differs - 1) * (1 - bits[:, distance - 1 :: -1])).sum(axis=1) > 0


def erased_repetition(distance, erased, p, channel="HERALDED_ERASE"):
    """The circuit, and its rate with an ErasureDecoder."""
    rate = 0.0
    for left in range(distance + 1):
        # A tie fails half of the time.
        fails = (majority_fails(left, p, 1) + majority_fails(left, p, 0)) / 2
        rate += math.comb(distance, left) * erased ** (distance - left) * (1 - erased) ** left * fails
    heralds = "".join(f"{channel}({erased}) {q}\nDETECTOR rec[-1]\n" for q in range(distance))
    return heralds + repetition(distance, p), rate


HAMMING = (np.arange(1, 8) >> np.arange(3)[:, None]) & 1


def concatenated_steane(levels, p):
    """Bit flips on the code, and their rate with a LevelDecoder. The detectors come by level, and then by block."""
    size = 7**levels
    lines = [f"{name} {' '.join(map(str, range(size)))}" for name in (f"X_ERROR({p})", "M")]
    for level in range(levels):
        for block in np.arange(size).reshape(-1, 7, 7**level):
            lines += ["DETECTOR " + " ".join(f"rec[{q - size}]" for q in block[row == 1].ravel()) for row in HAMMING]
    lines.append("OBSERVABLE_INCLUDE(0) " + " ".join(f"rec[{q - size}]" for q in range(size)))
    for _ in range(levels):
        # The errors of each weight that the Hamming code corrects to an odd word.
        p = sum(count * p**k * (1 - p) ** (7 - k) for k, count in {2: 21, 3: 7, 4: 28, 6: 7, 7: 1}.items())
    return "\n".join(lines), p


class LevelDecoder(PlainDecoder):
    """Corrects one flip in each block of seven, from the lowest level up."""

    def predict(self, bits):
        parities = np.zeros((len(bits), 2 * bits.shape[1] + 1), dtype=int)
        while bits.shape[1]:
            blocks = parities.reshape(len(bits), -1, 7)
            own, bits = np.split(bits, [3 * blocks.shape[1]], axis=1)
            is_corrected = ((own.reshape(len(blocks), -1, 3) + blocks @ HAMMING.T) % 2).any(axis=2)
            parities = (blocks.sum(axis=2) + is_corrected) % 2
        return parities


def torus(size, p):
    """Bit flips on a toric code of odd size, and the leading term of their rate with matching."""
    edges, n = np.arange(2 * size**2).reshape(2, size, size), 2 * size**2
    lines = [f"{name} {' '.join(map(str, range(n)))}" for name in (f"X_ERROR({p})", "M")]
    for x, y in itertools.product(range(size), repeat=2):
        star = edges[0, x, y], edges[0, x - 1, y], edges[1, x, y], edges[1, x, y - 1]
        lines.append("DETECTOR " + " ".join(f"rec[{q - n}]" for q in star))
    for index, cut in enumerate([edges[0, 0], edges[1, :, 0]]):
        lines.append(f"OBSERVABLE_INCLUDE({index}) " + " ".join(f"rec[{q - n}]" for q in cut))
    return "\n".join(lines), 2 * size * majority_fails(size, p)


def exact_memory_rate(circuit, correlated):
    """From Stim's model of a circuit with few detectors and one observable, and PyMatching on every syndrome."""
    size, model = circuit.num_detectors, circuit.detector_error_model(decompose_errors=True)
    outcomes = np.arange(2 << size)
    chances = (outcomes == 0).astype(float)
    for error in (each for each in circuit.detector_error_model().flattened() if each.type == "error"):
        flips = sum(1 << (t.val if t.is_relative_detector_id() else size) for t in error.targets_copy())
        chances += error.args_copy()[0] * (chances[outcomes ^ flips] - chances)
    syndromes = (outcomes[: 1 << size, None] >> np.arange(size) & 1).astype(np.uint8)
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)
    predictions = matching.decode_batch(syndromes, enable_correlations=correlated)[:, 0]
    return chances.reshape(2, -1)[1 - predictions, outcomes[: 1 << size]].sum()
