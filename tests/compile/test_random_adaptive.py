"""Random programs with branches and loops, and random circuits cut into segments, against the oracle."""

import collections
import itertools
import random

import numpy as np
import pytest

import oracle
from agreement import assert_binomial, assert_distribution, histogram, postselected
from engine import engine_sampler, joint_counts, run_counts, walked_apart
from random_circuits import random_adaptive_circuit, random_circuit
from tiers import by_tier
from tusq_ftqc import Circuit
from tusq_ftqc._compile import program
from tusq_ftqc._compile.graph import cutting

SETTINGS = [{"cache": cache, "threads": 1 + (cache == 1)} for cache in [0, 1, 2, None]]
pytestmark = pytest.mark.filterwarnings("ignore:.*reached the limit of tries")


def counted(rows, tries, ran_out):
    columns = np.column_stack([rows, tries, ran_out]).astype(np.uint8)
    distinct, counts = np.unique(columns.view(f"V{columns.shape[1]}"), return_counts=True)
    width = rows.shape[1]
    return {
        ("".join(map(str, row[:width])), tuple(row[width:-1]), bool(row[-1])): count
        for row, count in zip(map(bytes, distinct), counts.tolist(), strict=True)
    }


@pytest.mark.parametrize("seed", range(by_tier(40, 60)))
def test_records_and_tries(seed):
    text = random_adaptive_circuit(seed)
    circuit, expected = Circuit(text), oracle.with_tries(text)
    assert Circuit(circuit.to_stim()) == Circuit(str(circuit)) == circuit
    for settings in SETTINGS:
        sampler = circuit.compile_sampler(seed=seed, **settings)
        assert_distribution(counted(*sampler.sample_with_tries(40_000)), expected, settings)
    assert_distribution(counted(*walked_apart(sampler).sample_with_tries(40_001)), expected, "apart")


@pytest.mark.parametrize("seed", range(1000, by_tier(1040, 1080)))
def test_detectors_and_counts(seed):
    text, rng, shots = random_adaptive_circuit(seed), random.Random(seed), 10**12
    circuit, expected = Circuit(text), oracle.with_tries(text, of_detectors=True)
    *parts, tries, ran_out = circuit.compile_detector_sampler(seed=seed, raw=True).sample_with_tries(40_000)
    assert_distribution(counted(np.hstack(parts), tries, ran_out), expected)

    succeeded = collections.Counter()
    for (bits, _, is_out), p in expected.items():
        succeeded[bits] += p * (not is_out)
    for settings in SETTINGS:
        detectors = rng.sample(range(circuit.num_detectors), rng.randint(0, circuit.num_detectors))
        wanted = postselected(succeeded, detectors)
        wanted["discarded"] += 1 - succeeded.total()
        found = joint_counts(circuit, shots, detectors, seed=seed, raw=True, **settings)
        assert_distribution(found, wanted, settings)
    stats = circuit.compile_counter(seed=seed, raw=True).count(shots)
    assert stats.discards == stats.custom_counts["out_of_tries"]
    assert_binomial(stats.discards, shots, 1 - succeeded.total())
    assert_binomial(stats.errors, shots, sum(p for bits, p in succeeded.items() if bits[-2:] != "00"))


@pytest.mark.parametrize("seed", range(2000, by_tier(2012, 2020)))
def test_estimates(seed):
    text, rng = (
        random_adaptive_circuit(seed, max_records=6).replace("REQUIRE ", "IF ").replace("SELECT", "REPEAT"),
        random.Random(seed),
    )
    text = "\n".join(line for line in text.splitlines() if not line.startswith("IF") or line.endswith("{"))
    terms = {product: rng.uniform(-1, 1) for product in ["X0", "Z0*Z1", "Y1", "X0*Y1"]}
    means = [sum(values.values()) for values in oracle.exp_vals(f"{text}\nEXP_VAL {' '.join(terms)}")]
    estimate = Circuit(text).compile_estimator(terms, seed=seed).estimate(10**10)
    assert abs(estimate.mean - np.dot(list(terms.values()), means)) < 5.5 * estimate.standard_error + 1e-9


@pytest.mark.parametrize("seed", range(2500, 2520))
def test_factories_whose_failures_leave_no_trace(seed):
    """Their requirements are tested together, and counts postselect on them."""
    rng, (*head, _, _, _, _) = random.Random(seed), random_circuit(seed, 2, 12, max_records=4).splitlines()
    factory = [line for line in head if not line.startswith(("ELSE", "DETECTOR", "OBS"))]
    checks = f"REQUIRE {rng.choice(['', '!'])}rec[-1] ^ rec[-4]\nR_X(0.3) 0\nDETECTOR rec[-2]\n"
    checks += "MX(0.1) 0\nREQUIRE rec[-1] | rec[-4]"
    text = "\n".join(["R_Y(0.3) 2 3\nCX 2 0\nM 3\nDETECTOR rec[-1]\nSELECT 3 {\nR 0 1", *factory, checks, "CZ 1 2\n}"])
    text += "\nT 2\nMX 2\nOBSERVABLE_INCLUDE(0) rec[-1]"
    circuit, expected, succeeded = Circuit(text), oracle.with_tries(text, of_detectors=True), collections.Counter()
    *parts, tries, ran_out = circuit.compile_detector_sampler(seed=seed, raw=True).sample_with_tries(40_000)
    assert_distribution(counted(np.hstack(parts), tries, ran_out), expected)
    for (bits, _, is_out), p in expected.items():
        succeeded[bits] += p * (not is_out)
    wanted = postselected(succeeded, [1] * (seed % 2))
    wanted["discarded"] += 1 - succeeded.total()
    assert_distribution(joint_counts(circuit, 10**12, [1] * (seed % 2), seed=seed, raw=True), wanted)
    mean_tries = run_counts(circuit, 10**12).tries / 10**12
    assert mean_tries == pytest.approx(sum(p * own[0] for (_, own, _), p in expected.items()), abs=6e-6)


@pytest.fixture
def cut_everywhere(monkeypatch):
    monkeypatch.setattr(program, "_LEAST_ROTATIONS_TO_CUT", 0)
    monkeypatch.setattr(cutting, "_LEAST_COST", 2)


@pytest.mark.parametrize("seed", range(3000, by_tier(3040, 3060)))
def test_circuits_cut_into_many_segments(seed, cut_everywhere):
    """Their reference run is still the one that takes the likelier outcomes in order."""
    text, rng = random_circuit(seed, length=40, extended=seed % 2), random.Random(seed)
    text = "\n".join(line for line in text.splitlines() if not line.startswith("ELSE"))
    # Damping leaves few shots alike.
    circuit, expected, shots = Circuit(text), oracle.detections(text), 10**5 if seed % 2 else 10**12
    assert_distribution(histogram(engine_sampler(circuit, seed).sample(40_000)), oracle.measurements(text))
    rows = walked_apart(circuit.compile_detector_sampler(seed=seed)).sample(40_000, append_observables=True)
    assert_distribution(histogram(rows), expected, "apart")
    for settings in SETTINGS[::3]:
        sampler = circuit.compile_detector_sampler(seed=seed, **settings)
        assert_distribution(histogram(sampler.sample(40_000, append_observables=True)), expected, settings)
        detectors = rng.sample(range(circuit.num_detectors), rng.randint(0, circuit.num_detectors))
        assert_distribution(joint_counts(circuit, shots, detectors, **settings), postselected(expected, detectors))


def test_those_circuits_are_cut(cut_everywhere):
    samplers = (Circuit(random_circuit(seed, length=40)).compile_detector_sampler() for seed in range(3000, 3010))
    assert sum(not sampler._runner.is_whole for sampler in samplers) >= 3


@pytest.mark.parametrize("seed", by_tier(range(4001, 4005), range(4000, 4006)))
def test_small_batches_and_rows_in_random_order(seed):
    text = random_adaptive_circuit(seed, max_records=4)
    circuit, expected = Circuit(text), oracle.measurements(text)
    pairs = {a + b: p * q for (a, p), (b, q) in itertools.product(expected.items(), repeat=2)}
    assert_distribution(histogram(circuit.compile_sampler(seed=seed).sample(100_000).reshape(50_000, -1)), pairs)
    failures = sum(p for (bits, _, is_out), p in oracle.with_tries(text, True).items() if "1" in bits and not is_out)
    assert_binomial(run_counts(circuit, 5000, max_bytes=4000, raw=True).flipped, 5000, failures)
