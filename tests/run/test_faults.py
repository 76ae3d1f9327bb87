"""Shots that come with their faults."""

import collections

import numpy as np
import pytest
import stim

import oracle
import tusq_ftqc
from agreement import assert_binomial, assert_distribution, histogram
from random_circuits import random_adaptive_circuit, random_circuit
from tiers import by_tier
from tusq_ftqc import Circuit


@pytest.mark.parametrize("seed", range(by_tier(12, 30)))
def test_shots_and_their_replays_against_the_oracle(seed):
    text = random_circuit(seed)
    circuit = Circuit(text)
    records, faults = (sampler := circuit.compile_sampler(seed=seed)).sample_with_faults(20_000)
    assert_distribution(histogram(records), oracle.measurements(text))
    events, flips, _ = circuit.compile_detector_sampler(seed=seed).sample_with_faults(20_000)
    assert_distribution(histogram(np.hstack([events, flips])), oracle.detections(text))
    # The shots that are said to have some faults must be those of the circuit with just these.
    for chosen, _ in collections.Counter(faults).most_common(3):
        alone = circuit.with_only_faults(chosen).compile_sampler(seed=1).histogram(200_000)
        assert set(histogram(records[[own == chosen for own in faults]])) <= set(alone) | {
            key for key, p in oracle.measurements(text).items() if p < 1e-3
        }
        assert set(histogram(sampler.replay(chosen, 100))) <= set(alone)


def test_stim_gives_each_shots_events_from_its_faults():
    noise = {"after_clifford_depolarization": 0.01, "before_measure_flip_probability": 0.02}
    circuit = Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=3, **noise)
    sampler = circuit.compile_detector_sampler(seed=1)
    events, flips, faults = sampler.sample_with_faults(40)
    assert events.sum() > 40
    for shot in range(40):
        alone = stim.Circuit(str(circuit.with_only_faults(faults[shot])))
        expected = alone.compile_detector_sampler().sample(1, separate_observables=True)
        for found in (sampler.replay(faults[shot]), (events[shot], flips[shot])):
            assert all((a == b).all() for a, b in zip(found, expected, strict=True))


def test_faults_have_their_lines_qubits_and_rates_even_if_they_do_nothing():
    circuit = Circuit("R_X_ERROR(0.2) 1\nZ_ERROR(0.1) 0\nTICK\nE(0.2) X1 Y2\nELSE_CORRELATED_ERROR(0.5) Z2\nM(0.3) 1")
    faults = circuit.compile_sampler(seed=1).sample_with_faults(10**5)[1]
    counts = collections.Counter((f.line, f.tick, f.qubits, f.pauli, f.flips_record) for own in faults for f in own)
    rates = {(2, 0, (0,), "Z", False): 0.1, (4, 1, (1, 2), "XY", False): 0.2, (5, 1, (2,), "Z", False): 0.4}
    assert {key: n / 10**5 for key, n in counts.items()} == pytest.approx(
        rates | {(6, 1, (1,), "I", True): 0.3}, abs=0.007
    )
    assert not any({4, 5} <= {fault.line for fault in own} for own in faults)
    assert "R_X" in str(circuit.with_only_faults(faults[0]))


def test_the_faults_of_a_report_replay_and_those_of_another_circuit_do_not():
    circuit = Circuit.generated("distillation", p=0.001)
    faults = tusq_ftqc.verify(circuit, max_shots=1).failing_faults[0].faults
    events, flips = circuit.compile_detector_sampler().replay(faults, 20)
    assert flips.all()
    assert not events.any()
    with pytest.raises(ValueError, match="no such fault"):
        Circuit("M(0.1) 0").compile_sampler().replay(faults)
    with pytest.raises(ValueError, match="line 1: A leak is no Pauli fault"):
        Circuit("LEAKAGE(0.1) 0\nM 0").compile_sampler().sample_with_faults(1)


@pytest.mark.filterwarnings("ignore:.*reached the limit of tries", "ignore:.*noiseless value of")
@pytest.mark.parametrize("seed", range(by_tier(25, 100)))
def test_shots_of_adaptive_programs_and_their_replays_against_the_oracle(seed):
    text = random_adaptive_circuit(seed)
    circuit, expected = Circuit(text), oracle.measurements(text)
    records, faults = (sampler := circuit.compile_sampler(seed=seed)).sample_with_faults(20_000)
    assert_distribution(histogram(records), expected)
    events, flips, _ = circuit.compile_detector_sampler(seed=seed, raw=True).sample_with_faults(20_000)
    assert_distribution(histogram(np.hstack([events, flips])), oracle.detections(text, raw=True))
    # A replay can take the shot's own path again, and only there do all its faults happen.
    for chosen, _ in collections.Counter(faults).most_common(3):
        seen = histogram(records[[own == chosen for own in faults]])
        assert {bits for bits, n in seen.items() if n > 5} <= set(histogram(sampler.replay(chosen, 50_000)))


# Without coins, the faults decide everything.
NESTED = """
    SELECT 4 {
        R 0
        X_ERROR(0.3) 0
        SELECT 3 {
            R 1
            X_ERROR(0.4) 1
            M(0.1) 1
            REQUIRE rec[-1]
            CX 1 2
        }
        M 0
        REQUIRE rec[-1]
        X_ERROR(0.2) 0
        M 0
        REQUIRE rec[-1]
    }
    REPEAT 2 {
        M(0.3) 2
        IF rec[-1] {
            TICK
            DEPOLARIZE2(0.5) 2 3
        } ELSE {
            HERALDED_PAULI_CHANNEL_1(0.1, 0.2, 0, 0) 3
        }
    }
    M 2 3
"""


@pytest.mark.filterwarnings("ignore:.*reached the limit of tries")
def test_a_fault_in_a_loop_has_its_try_and_replays_exactly():
    sampler = Circuit(NESTED).compile_sampler(seed=1)
    records, faults = sampler.sample_with_faults(30_000)
    for shot in range(150):
        assert (sampler.replay(faults[shot], 2) == records[shot]).all()
    counts = collections.Counter((fault.line, fault.tries) for own in faults for fault in own)
    # A place is listed only in the shots that reach it.
    outer_fails, inner_fails = 1 - 0.7 * 0.8, 0.4 * 0.9 + 0.6 * 0.1
    assert_binomial(counts[14, (1,)], 30_000, 0.7 * 0.2)
    assert_binomial(counts[4, (3,)], 30_000, outer_fails**2 * 0.3)
    assert_binomial(counts[7, (2, 3)], 30_000, outer_fails * inner_fails**2 * 0.4)
    late = next(fault for own in faults for fault in own if (fault.line, fault.tries) == (7, (2, 3)))
    assert str(late) == "line 7, tick 0, try 2.3: X1 from X_ERROR"
    # Alone, it is in a try that no shot makes.
    assert not sampler.replay([late]).any()
    with pytest.raises(ValueError, match=r"line 7: .* one try of a SELECT block.*replay"):
        Circuit(NESTED).with_only_faults([late])


def test_the_circuit_with_only_some_faults_keeps_its_branches():
    circuit = Circuit(NESTED[NESTED.index("REPEAT") :])
    records, faults = circuit.compile_sampler(seed=1).sample_with_faults(40)
    for row, own in zip(records, faults, strict=True):
        assert (circuit.with_only_faults(own).compile_sampler().sample(2) == row).all()


def test_a_long_circuit_that_is_cut_lists_its_faults():
    circuit = Circuit("RX 0\nREPEAT 1500 {\nT 0\nT_DAG 0\nZ_ERROR(0.001) 0\nTICK\n}\nMX 0")
    records, faults = (sampler := circuit.compile_sampler(seed=1)).sample_with_faults(300)
    assert not sampler._fault_runner._runner.is_whole
    assert records[:, 0].tolist() == [len(own) % 2 for own in faults]
    assert_binomial(sum(fault.tick >= 1000 for own in faults for fault in own), 300 * 500, 0.001)
