"""Matching and gaps on graphs that only postselection makes matchable, or whose loops flip an observable."""

import numpy as np
import pytest
import stim

from agreement import assert_binomial
from rare_cases import majority_fails, repetition, torus
from tusq_ftqc import Circuit, verify
from tusq_ftqc._decode import gap
from tusq_ftqc._decode.graph import MatchingGraph


def test_a_gap_from_the_lightest_cycle_is_never_too_low_and_mostly_exact(monkeypatch):
    circuit = stim.Circuit(torus(4, 0.04)[0])
    graph = MatchingGraph.from_model(circuit.detector_error_model())
    syndromes = circuit.compile_detector_sampler(seed=1).sample(500, bit_packed=True)
    monkeypatch.setattr(gap, "_MOST_SWITCHES", 8)
    exact = gap.GapDecoder(graph)
    monkeypatch.setattr(gap, "_MOST_SWITCHES", 0)
    bounded = gap.GapDecoder(graph)
    assert (exact.is_exact, bounded.is_exact) == (True, False)
    (flips, gaps), (own_flips, own_gaps) = exact.decode(syndromes), bounded.decode(syndromes)
    assert np.array_equal(flips, own_flips)
    assert (own_gaps >= gaps).all() and (own_gaps == gaps).mean() > 0.97
    assert len(set(gaps)) >= 3


def test_a_result_names_that_approximation():
    with pytest.warns(UserWarning, match="lightest flipping cycle"):
        report = verify(Circuit(torus(7, 0.06)[0]), decoder="pymatching-gap", max_shots=3000, seed=1)
    assert report.gap_approximation == "lightest cycle"
    assert report.gap_curve[25].logical_error_rate < report.logical_error_rate / 5


def test_loops_through_postselected_errors_leave_the_gap_exact():
    """Each pair of twelve postselected qubits has an error, and some of those flip the observable."""
    errors = "".join(f"E(1e-9) X{a} X{b}{' X4' * ((a + b) % 3 == 0)}\n" for a in range(5, 17) for b in range(5, a))
    errors = errors.replace(" X4", " X0 X1 X2 X3 X4")
    checks = "".join(f"M {qubit}\nDETECTOR rec[-1]\n" for qubit in range(5, 17))
    counter = Circuit(errors + checks + repetition(5, 0.1)).compile_counter(range(12), decoder="pymatching-gap", seed=1)
    stats = counter.count(10**6)
    assert "gaps_by_lightest_cycle" not in stats.custom_counts
    assert_binomial(stats.errors, stats.shots - stats.discards, majority_fails(5, 0.1))


def test_a_postselected_channel_that_stim_cannot_split_leaves_the_others_split():
    memory = str(
        stim.Circuit.generated(
            "surface_code:rotated_memory_z", distance=3, rounds=2, before_round_data_depolarization=0.03
        )
    )
    wide = "DEPOLARIZE2(0.01) 30 31\nREPEAT 9 {\nM 30 31\nDETECTOR rec[-1]\nDETECTOR rec[-2]\n}\n"
    stats = Circuit(wide + memory).compile_counter(range(18), decoder="pymatching", seed=1).count(10**6)
    alone = Circuit(memory).compile_counter(decoder="pymatching", seed=2).count(stats.shots - stats.discards)
    assert_binomial(stats.errors, stats.errors + alone.errors, 0.5)
