"""The tally and its random draws, against closed forms."""

import collections
import math
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.stats

import oracle
from agreement import FALSE_ALARM, assert_binomial, assert_distribution, histogram
from engine import joint_counts, run_counts
from tiers import by_tier
from tusq_ftqc import Circuit, _core
from tusq_ftqc._circuit.passes.noise import cases_of
from tusq_ftqc._compile.segment.channels import independent_rates
from tusq_ftqc._run import runner

SEED = (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0x2545F4914F6CDD1D)


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (5, 0.3),
        (13, 0.5),
        (20, 0.5),
        (21, 0.49),
        (100, 0.97),
        (1000, 0.01),
        (5000, 0.3),
        (10**9, 1e-12),
        (2**62, 1e-17),
    ],
)
def test_binomial_draws_follow_the_law(n, p):
    counts = collections.Counter(_core.binomial_draws(SEED, n, p, 2_000_000))
    values = np.arange(min(n, 5000) + 1)
    law = scipy.stats.binom.pmf(values, n, p) if n < 10**9 else scipy.stats.poisson.pmf(values, n * p)
    assert_distribution(counts, dict(enumerate(law)))


@pytest.mark.parametrize(("n", "p"), [(10**12, 0.125), (2**62, 0.5), (2**62, 0.75), (2**62 - 12345, 2**-30)])
def test_huge_binomial_draws_are_normal_and_keep_their_low_bits(n, p):
    draws = np.array(_core.binomial_draws(SEED, n, p, 1_000_000), dtype=np.int64)
    scores = (draws - int(n * p)) / math.sqrt(n * p * (1 - p))
    assert scipy.stats.kstest(scores, "norm").pvalue > FALSE_ALARM
    assert_distribution(collections.Counter((draws % 64).tolist()), dict.fromkeys(range(64), 1 / 64))


@pytest.mark.parametrize("p", [1e-15, 1e-9, 1e-3, 0.25])
@pytest.mark.parametrize("qubits", [1, 2])
def test_depolarizing_channels_factor(qubits, p):
    rates = independent_rates(cases_of(f"DEPOLARIZE{qubits}", (p,)))
    size = 4**qubits
    np.testing.assert_allclose(list(rates.values()), [-math.log1p(-p * size / (size - 1)) / size] * (size - 1), 1e-12)


def test_channels_that_do_not_factor_stay_whole():
    assert independent_rates(cases_of("HERALDED_ERASE", (0.001,))) is None
    assert independent_rates({1: 1e-3, 2: 1e-3}) is None
    # Independent mechanisms would flip both qubits in about a thousand of these shots.
    text = "PAULI_CHANNEL_2(3e-8,0,0,3e-8,0,0,0,0,0,0,0,0,0,0,0) 0 1\nM 0 1\nDETECTOR rec[-1]\nDETECTOR rec[-2]"
    assert_distribution(joint_counts(Circuit(text), 10**18), {"00": 1 - 6e-8, "01": 3e-8, "10": 3e-8})


def test_tiny_probabilities_survive():
    shots = 2**62
    for text, p in [("X_ERROR(1e-16) 0", 1e-16), ("R_X(1e-8) 0", math.sin(math.pi * 1e-8 / 2) ** 2)]:
        circuit = Circuit(f"{text}\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]")
        counts = (
            circuit.compile_counter(seed=1).count(shots).errors,
            circuit.compile_counter("all", seed=1).count(shots).discards,
        )
        assert all(abs(count - shots * p) < 5 * math.sqrt(shots * p) for count in counts)


def repetition_code(n, p, rounds):
    qubits = " ".join(map(str, range(n)))
    checks = "".join(f"DETECTOR rec[-{q}] rec[-{q + 1}]\n" for q in range(1, n))
    return Circuit(f"REPEAT {rounds} {{\nX_ERROR({p}) {qubits}\n}}\nM {qubits}\n{checks}OBSERVABLE_INCLUDE(0) rec[-1]")


@pytest.mark.parametrize(
    ("n", "p", "rounds"), [(5, 0.01, 1), (12, 0.2, 1), (3, 0.2, 40), (3, 0.25, 500), (200, 0.01, 1)]
)
def test_repetition_codes_at_low_and_high_rates(n, p, rounds):
    flip, shots = (1 - (1 - 2 * p) ** rounds) / 2, 10**16
    stats = repetition_code(n, p, rounds).compile_counter("all", seed=2).count(shots)
    assert_binomial(stats.errors, shots, flip**n)
    assert_binomial(shots - stats.discards, shots, flip**n + (1 - flip) ** n)


def test_a_check_with_many_faults_waits_for_lighter_ones():
    n, p, shots = 40, 0.001, 10**12
    head = f"X_ERROR({p}) {' '.join(map(str, range(n)))}\nM {' '.join(map(str, range(n)))}"
    light = [f"DETECTOR rec[-{q}]" for q in range(2, n + 1)]
    heavy = "DETECTOR " + " ".join(f"rec[-{q}]" for q in range(1, n + 1))
    first, last = (
        run_counts(Circuit("\n".join([head, *checks])), shots, range(n))
        for checks in ([heavy, *light], [*light, heavy])
    )
    assert_binomial(first.kept, shots, (1 - p) ** n)
    # That is a count of groups, not a time. Taken first, the heavy check would make one for each set of four faults.
    assert first.nominal_seconds < 2 * last.nominal_seconds


@pytest.mark.parametrize("threads", [1, 2])
def test_the_tally_stays_exact_when_memory_is_short(threads):
    n, p, shots = 40, 0.2, by_tier(500_000, 1_500_000)
    qubits = " ".join(map(str, range(n)))
    text = f"X_ERROR({p}) {qubits}\nM {qubits}\n" + "".join(f"DETECTOR rec[-{q + 1}]\n" for q in range(n))
    text += "DETECTOR " + " ".join(f"rec[-{q + 1}]" for q in range(n))
    counts = run_counts(Circuit(text), shots, [n], threads=threads, max_bytes=1 << 20)
    # Each part of the groups is a walk of its own.
    assert counts.walk.leaves > 4
    weights = collections.Counter(discarded=shots - counts.kept)
    for bits, count in counts.histogram.tolist():
        weights[bits.bit_count()] += count
    expected = {w: scipy.stats.binom.pmf(w, n, p) for w in range(0, n + 1, 2)}
    assert_distribution(weights, {**expected, "discarded": 1 - sum(expected.values())})


@pytest.mark.parametrize("threads", [1, 2])
def test_a_group_with_more_children_than_fit_is_taken_a_fault_at_a_time(threads):
    text = "X_ERROR(0.05) 0 1 2 3 4 5\nDEPOLARIZE2(0.2) 0 1 2 3\nM 0 1 2 3 4 5\n"
    text += "".join(f"DETECTOR rec[-{q}]\n" for q in range(1, 7))
    assert_distribution(joint_counts(Circuit(text), 10**6, threads=threads, max_bytes=0), oracle.detections(text))


DEEP_AND_WIDE = "REPEAT 3000 {\nPAULI_CHANNEL_2(0.001,0,0,0.001,0,0,0,0,0,0,0,0,0,0,0) 0 1\n}\n" + "".join(
    f"X_ERROR(0.4) {q}\nM {q}\nOBSERVABLE_INCLUDE({q if q else 65535}) rec[-1]\n" for q in range(24)
)
LONG_KEYS = "REPEAT 1000 {\nR_X(0.01) 0\nR_Z(0.01) 0\nDEPOLARIZE1(0.1) 0\n}\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"


@pytest.mark.skipif("asan" in os.environ.get("LD_PRELOAD", ""), reason="The sanitizer has a memory of its own.")
@pytest.mark.parametrize(
    ("text", "shots", "p"),
    [(DEEP_AND_WIDE, 10_000, 1 - 0.15 * 0.6**22 / 0.6), (LONG_KEYS, 100_000, 0.5)],
    ids=["wide", "long"],
)
def test_the_tally_keeps_to_its_memory_on_a_small_stack(text, shots, p):
    script = f"""
import re, resource, tusq_ftqc
from tusq_ftqc._run import runner
runner.working_bytes = lambda _: 8 << 20
def kilobytes(name):
    return int(re.search(name + r":\\s+(\\d+)", open("/proc/self/status").read())[1])
counter = tusq_ftqc.Circuit({text!r}).compile_counter(seed=1, raw=True)
counter.count(10)
before = kilobytes("VmHWM")
resource.setrlimit(resource.RLIMIT_DATA, (1024 * kilobytes("VmData") + (32 << 20),) * 2)
print(counter.count({shots}).errors, kilobytes("VmHWM") - before)
"""
    result = subprocess.run(
        ["sh", "-c", 'ulimit -s 256 && exec "$0" -c "$1"', sys.executable, script], capture_output=True
    )
    assert result.returncode == 0, result.stderr
    errors, kilobytes = map(int, result.stdout.split())
    assert_binomial(errors, shots, p)
    assert kilobytes < 10 << 10


def test_records_stay_exact_across_batches(monkeypatch):
    monkeypatch.setattr(runner, "working_bytes", lambda _: 100_000)
    text = "RX 0 1\nT 0\nDEPOLARIZE2(0.2) 0 1\nR_XX(0.3) 0 1\nT 1\nMY 0 1"
    rows = Circuit(text).compile_sampler(seed=3).sample(200_001)
    assert_distribution(histogram(rows), oracle.measurements(text))


@pytest.mark.parametrize("width", [1, 9, 63, 64, 65, 120, 128, 129, 250, 330])
def test_packed_rows_of_any_width_hold_their_bits_and_no_others(width):
    bits = np.random.default_rng(width).random(width + 3) < 0.5
    lines = ["T 0", *(f"M({bit:d}) 1\nDETECTOR rec[-1]" for bit in bits[:width].astype(int))]
    lines += [f"M({bit:d}) 1\nOBSERVABLE_INCLUDE({at}) rec[-1]" for at, bit in enumerate(bits[width:].astype(int))]
    sampler = Circuit("\n".join([*lines, "M(1) 1\nOBSERVABLE_INCLUDE(3) rec[-1]"])).compile_detector_sampler()
    for shots in (1, 2, 9):
        events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
        assert (events == np.packbits(bits[:width], bitorder="little")).all()
        assert (flips == np.packbits([*bits[width:], True], bitorder="little")).all()
