"""Counting with decoders."""

import itertools
import math

import numpy as np
import pymatching
import pytest
import stim

import oracle
from agreement import assert_binomial, assert_distribution, assert_same_rates
from random_circuits import random_circuit
from sweep_helpers import FileDecoder, GuessingDecoder, LookupDecoder, memory
from tusq_ftqc import Circuit
from tusq_ftqc._decode.gap import GapDecoder
from tusq_ftqc._decode.graph import MatchingGraph
from tusq_ftqc._run import runner


def any_model(circuit):
    return stim.DetectorErrorModel(f"error(0.1) D{circuit.num_detectors - 1} L{circuit.num_observables - 1}")


@pytest.mark.parametrize("seed", range(20))
def test_decoded_counts_against_the_oracle(seed):
    text, shots = random_circuit(seed), 10**12
    circuit, decoder = Circuit(text), LookupDecoder()
    postselect = [circuit.num_detectors - 1] * (seed % 2)
    discards = errors = 0
    for bits, p in oracle.detections(text).items():
        if bits[1] == "1" or any(bits[index] == "1" for index in postselect):
            discards += p
        elif bits[-2:] != bits[0] + "0":
            errors += p
    stats = circuit.compile_counter(postselect, decoder=decoder, dem=any_model(circuit), seed=seed).count(shots)
    assert_binomial(stats.discards, shots, discards)
    assert_binomial(stats.errors, shots, errors)
    # A syndrome is decoded again only to see whether the answer changes.
    assert len(decoder.seen) < 100_000


@pytest.mark.parametrize("decoder", ["pymatching", "tusq-pymatching-correlated", "pymatching-gap"])
@pytest.mark.parametrize("postselect", [[], [0, 7, 30]])
def test_clifford_rates_are_those_of_stim_and_pymatching(decoder, postselect, monkeypatch):
    monkeypatch.setattr(runner, "_HISTOGRAM_BYTES", 1 << 20)
    circuit, shots, correlated = memory(distance=5, p=0.008), 100_000, "correlated" in decoder
    events, flips = circuit.compile_detector_sampler(seed=1).sample(shots, separate_observables=True)
    model = circuit.detector_error_model(decompose_errors=True)
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)
    discarded = events[:, postselect].any(axis=1)
    wrong = (matching.decode_batch(events, enable_correlations=correlated) != flips).any(axis=1) & ~discarded
    stats = Circuit(circuit).compile_counter(postselect, decoder=decoder, seed=2).count(shots)
    assert_same_rates(np.arange(shots)[:, None] < [stats.discards, stats.errors], np.stack([discarded, wrong], axis=1))
    if decoder == "pymatching-gap":
        assert stats.custom_counts.total() == shots - stats.discards
        assert sum(n for key, n in stats.custom_counts.items() if key[0] == "E") == stats.errors


def test_detectors_that_matching_does_not_need_change_no_prediction():
    circuit = memory(distance=5, p=0.01)
    model = circuit.detector_error_model(decompose_errors=True)
    unread, matching = MatchingGraph.from_model(model).unread_detectors(), pymatching.Matching(model)
    assert unread.bit_count() == 4 * 12
    events = circuit.compile_detector_sampler(seed=1).sample(5000)
    read = [not unread >> detector & 1 for detector in range(model.num_detectors)]
    np.testing.assert_array_equal(matching.decode_batch(events & read), matching.decode_batch(events))


def test_a_decoder_that_works_through_files():
    circuit = Circuit("X_ERROR(0.3) 0\nM(0.1) 0\nM 0\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    assert_binomial(circuit.compile_counter(decoder=FileDecoder(), seed=1).count(10**9).errors, 10**9, 0.1)


@pytest.mark.parametrize(
    ("gates", "p"),
    [
        ("T 0\nX_ERROR(0.125) 0\nT_DAG 0", 0.125),
        ("R_Z(0.1) 0", math.sin(0.05 * math.pi) ** 2),
        ("R_Z(-0.25) 0", math.sin(0.125 * math.pi) ** 2),
        ("R_Z(0.6) 0\nR_PAULI(-0.5) Z0", math.sin(0.05 * math.pi) ** 2),
        ("R_ZZ(0.1) 0 1", math.sin(0.05 * math.pi) ** 2),
    ],
)
def test_the_model_is_that_of_the_clifford_proxy(gates, p):
    decoder = LookupDecoder()
    Circuit(f"RX 0\n{gates}\nMX 0\nDETECTOR rec[-1]").compile_counter(decoder=decoder)
    assert decoder.dem.approx_equals(stim.DetectorErrorModel(f"error({p}) D0"), atol=1e-12)


def test_models_that_cannot_serve_are_explained():
    with pytest.raises(ValueError, match=r"Clifford proxy.*non-deterministic detectors.*--dem"):
        Circuit("RX 0\nT 0\nMX 0\nDETECTOR rec[-1]").compile_counter(decoder="pymatching")
    triple = Circuit("X_ERROR(0.1) 0\nM 0 0 0\nDETECTOR rec[-1]\nDETECTOR rec[-2]\nDETECTOR rec[-3]")
    with pytest.raises(ValueError, match=r"'D0 D1 D2' does not. Postselect one"):
        triple.compile_counter(decoder="pymatching")
    assert_binomial(triple.compile_counter([1], decoder="pymatching", seed=1).count(10**6).discards, 10**6, 0.1)
    with pytest.raises(ValueError, match="has 1 detectors and 0 observables, but the circuit has 3 and 0"):
        triple.compile_counter(decoder="pymatching", dem=stim.DetectorErrorModel("error(0.1) D0"))
    with pytest.raises(ValueError, match=r"'D0' has probability 1"):
        Circuit("X_ERROR(1) 0\nM 0\nDETECTOR rec[-1]").compile_counter(decoder="pymatching")
    pair = Circuit("X_ERROR(0.1) 0\nM 0 1\nDETECTOR rec[-2]\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    for decoder in ("pymatching", "pymatching-correlated"):
        with pytest.raises(ValueError, match="no errors of the decoder's model can explain"):
            pair.compile_counter(decoder=decoder, dem=stim.DetectorErrorModel("error(0.1) D0 D1 L0")).count(1000)


def test_gap_histogram_of_a_repetition_code():
    n, p = 5, 0.1
    checks = "".join(f"DETECTOR rec[-{q}] rec[-{q + 1}]\n" for q in range(1, n))
    # The observable is in the middle, so it has to be moved to a boundary.
    circuit = Circuit(f"X_ERROR({p}) 0 1 2 3 4\nM 0 1 2 3 4\n{checks}OBSERVABLE_INCLUDE(0) rec[-3]")
    expected = {
        f"{'CE'[2 * w > n]}{round(abs(n - 2 * w) * 10 * math.log10(9))}": math.comb(n, w) * p**w * (1 - p) ** (n - w)
        for w in range(n + 1)
    }
    assert_distribution(circuit.compile_counter(decoder="pymatching-gap", seed=1).count(10**12).custom_counts, expected)


@pytest.mark.parametrize("seed", range(60))
def test_gaps_against_brute_force(seed):
    """With parallel edges, undetected errors, loops around an observable, and probabilities above a half."""
    rng, detectors, observables = np.random.default_rng(seed), 5, 1 + seed % 3
    errors = {}
    for _ in range(10):
        ends = rng.choice(detectors, rng.choice([0, 1, 1, 1, 2, 2, 2, 2]), replace=False)
        flips = int(rng.integers(1 << observables)) * (rng.random() < 0.5)
        errors[sum(1 << int(end) for end in ends) | flips << detectors] = rng.uniform(0.001, [0.3, 0.7][seed % 2])
    names = [f"D{i}" for i in range(detectors)] + [f"L{i}" for i in range(observables)]
    lines = [f"error({p}) " + " ".join(n for i, n in enumerate(names) if mask >> i & 1) for mask, p in errors.items()]
    model = stim.DetectorErrorModel("\n".join([*lines, "detector D4", f"logical_observable {names[-1]}"]))

    masks, probabilities = np.array(list(errors)), np.array(list(errors.values()))
    decibels = 10 * np.log10((1 - probabilities) / probabilities)
    least = np.full((1 << observables, 1 << detectors), np.inf)
    for chosen in map(np.array, itertools.product([False, True], repeat=len(errors))):
        place = divmod(np.bitwise_xor.reduce(masks[chosen]), 1 << detectors)
        least[place] = min(least[place], decibels[chosen].sum())
    possible = np.flatnonzero(np.isfinite(least.min(axis=0)))
    least = least[:, possible]
    predictions, gaps = GapDecoder(MatchingGraph.from_model(model)).decode(possible.astype(np.uint8)[:, None])
    assert predictions[:, 0].tolist() == least.argmin(axis=0).tolist()
    assert gaps.tolist() == np.minimum(999, np.rint(np.diff(np.sort(least, axis=0)[:2], axis=0)[0])).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "X_ERROR(0.001) 0\nX_ERROR(0.1) 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]",
            {"C40": 0.999 * 0.9, "C20": 0.999 * 0.1, "E20": 0.001 * 0.9, "E40": 0.001 * 0.1},
        ),
        ("X_ERROR(0.1) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]", {"C10": 0.9, "E10": 0.1}),
        # As at the boundary of a logical CNOT.
        (
            "X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]\nOBSERVABLE_INCLUDE(1) rec[-1]",
            {"C999": 1},
        ),
    ],
)
def test_gaps_of_edges_that_pymatching_merges_or_drops(text, expected):
    stats = Circuit(text).compile_counter(decoder="pymatching-gap", seed=1).count(10**9)
    assert_distribution(stats.custom_counts, expected)


@pytest.mark.parametrize(("p", "always", "rate"), [(0.5, True, 0.5), (0.02, True, 0.02), (0.5, False, 0.005)])
def test_a_decoder_that_draws_random_numbers_gives_binomial_counts(p, always, rate):
    circuit, shots = Circuit("X_ERROR(0.01) 0\nM 0 1\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"), 20_000
    decoder = GuessingDecoder(p, always)
    errors = np.array([circuit.compile_counter(decoder=decoder, seed=seed).count(shots).errors for seed in range(150)])
    assert_binomial(errors.sum(), shots * len(errors), rate)
    assert 0.75 < errors.std() / math.sqrt(shots * rate * (1 - rate)) < 1.25


def test_a_decoder_can_say_whether_it_is_deterministic():
    circuit = Circuit("X_ERROR(0.5) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    for declared, calls in [(True, 2), (False, 5000)]:
        decoder = LookupDecoder()
        decoder.is_deterministic = declared
        assert circuit.compile_counter(decoder=decoder, seed=1).count(5000).errors == 0
        assert len(decoder.seen) == calls
