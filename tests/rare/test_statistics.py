"""The estimator over many rows and many seeds: it has no bias, and its intervals cover the truth."""

import functools
import math

import pytest
import scipy.stats
import sinter

import rare_cases
from rare_cases import LevelDecoder, surface
from rare_runs import weighted
from tiers import by_tier, long_only
from tusq_ftqc import Circuit
from tusq_ftqc._rare import custom_counts, tuning

pytestmark = pytest.mark.filterwarnings("error")
CORRELATED = "pymatching-correlated"


@functools.cache
def small_memory(decoder):
    circuit = surface(3, 2e-4, rounds=2)
    return circuit, rare_cases.exact_memory_rate(circuit, decoder == CORRELATED)


def assert_no_bias(circuit, rate, errors_a_row, reference_error=0.0, **options):
    """In the long tier, a bias of 2% is five standard errors, and fails. Each pilot serves a few rows."""
    total, precision, seed = sinter.AnonTaskStats(), by_tier(0.04, 0.004), 0
    while custom_counts.effective_errors(total) < precision**-2:
        counter = Circuit(circuit).compile_counter(rare=True, seed=(seed := seed + 1), threads=1, **options)
        for _ in range(by_tier(5, 40)):
            total += counter.count(int(errors_a_row / rate))
    assert total.custom_counts["rare_draws"]
    assert abs(total.errors / total.shots / rate - 1) < 3.5 * math.hypot(precision, reference_error)


def assert_coverage(circuit, rate, errors, by, **options):
    """Each seed has a pilot of its own."""
    runs, covered = by_tier(10, 200), 0
    for seed in range(runs):
        fit = custom_counts.error_rate(weighted(circuit, rate, errors, by=by, seed=seed, **options))
        covered += fit.low <= rate <= fit.high
    assert covered >= scipy.stats.binom.ppf(0.01, runs, 0.95)


def test_rows_of_chains_have_no_bias(never_direct):
    assert_no_bias(*small_memory("pymatching"), 10, decoder="pymatching")


def test_rows_of_the_ladder_have_no_bias(only_ladder):
    assert_no_bias(*small_memory(CORRELATED), 50, decoder=CORRELATED)


def test_rows_of_both_have_no_bias(never_direct, monkeypatch):
    # With all pairs known, the ladder would count next to nothing.
    monkeypatch.setattr(tuning, "SMALL_SIZE", 0)
    assert_no_bias(*small_memory(CORRELATED), 50, decoder=CORRELATED)


def test_intervals_of_chains_cover_the_truth():
    # By a prototype that shares no code with this, to 1.5%.
    assert_coverage(surface(7, 1e-3), 1.79e-5, 100, "chains, ", decoder="pymatching")


def test_intervals_of_the_ladder_cover_the_truth(only_ladder):
    assert_coverage(*small_memory(CORRELATED), 50, "ladder", decoder=CORRELATED)


def test_intervals_of_the_ladder_on_a_concatenated_code_cover_the_truth():
    assert_coverage(*rare_cases.concatenated_steane(2, 1e-4), 50, "ladder", decoder=LevelDecoder())


@long_only
def test_intervals_of_both_cover_the_truth():
    assert_coverage(surface(5, 1e-5), 3.60e-9, 25, "chains and ladder", decoder=CORRELATED)


def test_intervals_of_direct_shots_cover_the_truth():
    circuit, runs, covered = surface(3, 0.005, rounds=2), by_tier(10, 200), 0
    rate = rare_cases.exact_memory_rate(circuit, correlated=True)
    for seed in range(runs):
        counter = Circuit(circuit).compile_counter(decoder=CORRELATED, rare=True, seed=seed)
        fit = custom_counts.error_rate(counter.count(int(50 / rate)))
        covered += fit.low <= rate <= fit.high
    assert counter.method.startswith("direct shots")
    assert covered >= scipy.stats.binom.ppf(0.01, runs, 0.95)
