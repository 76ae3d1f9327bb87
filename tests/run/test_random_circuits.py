"""Joint distributions of random circuits, against the density-matrix oracle."""

import itertools
import random

import pytest

import oracle
from agreement import assert_binomial, assert_distribution, histogram, postselected
from engine import active_qubits, engine_sampler, joint_counts, walked_apart
from random_circuits import random_circuit
from tiers import by_tier
from tusq_ftqc import Circuit, _core

SETTINGS = [{"cache": cache, "threads": threads} for cache, threads in itertools.product([0, 1, None], [1, 2])]


@pytest.mark.parametrize("seed", range(by_tier(60, 120)))
def test_measurement_records(seed):
    text = random_circuit(seed)
    circuit, expected = Circuit(text), oracle.measurements(text)
    for settings in SETTINGS:
        rows = engine_sampler(circuit, seed, **settings).sample(100_000)
        assert_distribution(histogram(rows), expected, settings)
    sampler = engine_sampler(circuit, seed, threads=1 + seed % 2, kernels=_core.available_kernels()[-(seed % 3 > 0)])
    assert_distribution(histogram(walked_apart(sampler).sample(100_001)), expected, "apart")


@pytest.mark.parametrize("seed", range(1000, by_tier(1080, 1120)))
def test_detector_records(seed):
    text, raw = random_circuit(seed), seed % 4 == 0
    circuit, expected = Circuit(text), oracle.detections(text, raw=raw)
    for settings in SETTINGS:
        sampler = circuit.compile_detector_sampler(seed=seed, raw=raw, **settings)
        assert_distribution(histogram(sampler.sample(100_000, append_observables=True)), expected, settings)


@pytest.mark.parametrize("seed", range(2000, by_tier(2090, 2120)))
def test_counts(seed):
    text, rng, shots = random_circuit(seed), random.Random(seed), 10**12
    circuit, distribution = Circuit(text), oracle.detections(text)
    for settings in SETTINGS:
        detectors = rng.sample(range(circuit.num_detectors), rng.randint(0, circuit.num_detectors))
        expected = postselected(distribution, detectors)
        assert_distribution(joint_counts(circuit, shots, detectors, seed=seed, **settings), expected, settings)

        stats = circuit.compile_counter(detectors, seed=seed, **settings).count(shots)
        errors = sum(p for bits, p in expected.items() if bits != "discarded" and bits[-2:] != "00")
        assert stats.shots == shots
        assert_binomial(stats.discards, shots, expected["discarded"], "discards")
        assert_binomial(stats.errors, shots, errors, "errors")


@pytest.mark.parametrize("kernels", _core.available_kernels())
@pytest.mark.parametrize("seed", [3001, 3002, 3004, 3006])
def test_each_kernel_set_on_states_of_many_blocks(seed, kernels):
    text = random_circuit(seed, num_qubits=7, length=70, max_records=6)
    assert active_qubits(Circuit(text)) >= 4
    expected = oracle.measurements(text)
    for cache in (0, None):
        rows = engine_sampler(Circuit(text), seed, cache=cache, kernels=kernels).sample(200_000)
        assert_distribution(histogram(rows), expected)


@pytest.mark.parametrize("seed", range(4000, 4020))
def test_single_shots(seed):
    """Small groups take other branches of the tally and the walker than large ones."""
    text = random_circuit(seed, max_records=5)
    circuit, distribution = Circuit(text), oracle.detections(text)
    sampler = circuit.compile_detector_sampler(seed=seed)
    rows = [row for _ in range(1500) for row in sampler.sample(2, append_observables=True)]
    assert_distribution(histogram(rows), distribution)
    counter = circuit.compile_counter([0], seed=seed)
    discards = sum(counter.count(3).discards for _ in range(1000))
    assert_binomial(discards, 3000, postselected(distribution, [0])["discarded"])


@pytest.mark.parametrize("seed", range(5000, 5010))
def test_rows_are_independent_and_in_random_order(seed):
    text = random_circuit(seed, max_records=4)
    expected = oracle.measurements(text)
    pairs = {a + b: p * q for (a, p), (b, q) in itertools.product(expected.items(), repeat=2)}
    for threads in (1, 2):
        rows = engine_sampler(Circuit(text), seed, threads).sample(200_000)
        assert_distribution(histogram(rows.reshape(100_000, -1)), pairs, "neighbours")
        for part in (rows[:5000], rows[-5000:], rows[::40]):
            assert_distribution(histogram(part), expected, "part")


@pytest.mark.parametrize("axis", "XZ")
def test_faults_that_flip_thousands_of_later_rotations(axis):
    """Such effects are mapped as differences from earlier ones."""
    body = (
        f"R_{axis}(0.004) 0 1 2\nDEPOLARIZE1(0.0003) 0 1 2\nCX 0 2 1 2\nR_X(0.01) 2\nCZ 2 0\nCX 1 2\nR 2\n"
        "R_ZZ(0.003) 0 1\nR_Y(0.002) 1"
    )
    ending = "M 0\nMY 1\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]"
    text = f"R_Y(0.3) 0 1\nREPEAT 400 {{\n{body}\n}}\n{ending}"
    circuit, expected = Circuit(text), oracle.detections(text, raw=True)
    rows = circuit.compile_detector_sampler(seed=1, raw=True).sample(8000, append_observables=True)
    assert_distribution(histogram(rows), expected)
    assert_distribution(joint_counts(circuit, 8000, [0], raw=True), postselected(expected, [0]))
