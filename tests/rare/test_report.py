"""What `verify` says with a decoder: the method, the slope, the small sets, the noise scales and the time."""

import json
import math
import time

import matplotlib.figure
import numpy as np
import pytest
import stim

import rare_cases
from rare_cases import LevelDecoder, PlainDecoder, majority_fails, repetition
from tusq_ftqc import Circuit, verify
from tusq_ftqc._rare import tuning
from tusq_ftqc._workflows.verification.plot import plot_noise_scaling

pytestmark = pytest.mark.filterwarnings("error", "ignore:This took")
OPTIONS = {"threads": 1, "seed": 1}


def assert_reported(report, rate, most_error=0.3):
    assert abs(report.logical_error_rate - rate) < 4.5 * report.standard_error
    assert report.standard_error < most_error * rate


def test_a_code_with_no_matching_graph():
    text, rate = rare_cases.concatenated_steane(2, 1e-4)
    report = verify(Circuit(text), decoder=LevelDecoder(), max_shots=int(200 / rate), max_seconds=20, **OPTIONS)
    assert_reported(report, rate)
    assert (report.method, report.fault_distance, report.searched_weight) == ("ladder", 4, 3)
    assert report.slope == pytest.approx(4, abs=0.1)
    assert [(each.size, each.total, each.tried, each.failing, each.could_add) for each in report.small_sets] == [
        (size, math.comb(49, size), math.comb(49, size), 0, 0) for size in (1, 2, 3)
    ]
    for failing in report.smallest_failing_faults:
        # Two flips in each of two blocks.
        assert sorted(np.bincount([fault.qubits[0] // 7 for fault in failing.faults]))[-2:] == [2, 2]
    assert len(report.smallest_failing_faults) == 10
    assert "ladder, as the model has no matching graph" in str(report)
    assert json.loads(json.dumps(report.to_dict()))["small_sets"][1]["total"] == 1176


def test_the_slope_at_high_noise_is_less_than_the_faults_that_a_failure_takes():
    p, step = 0.1, 1.001
    low, high = (majority_fails(11, p * factor) for factor in (1 / step, step))
    slope = math.log(high / low) / math.log(step**2)
    report = verify(Circuit(repetition(11, p)), decoder="pymatching", max_shots=1000, max_seconds=30, **OPTIONS)
    assert abs(report.slope - slope) < 4 * report.slope_error < 0.7
    assert report.slope < report.fault_distance


def test_a_channel_whose_cases_nearly_factor_has_the_slope_and_the_faults_of_its_cases():
    def rate(scale):
        flips = np.ones(1)
        for _ in range(3):
            flips = np.convolve(flips, [1 - 0.0202 * scale, 0.02 * scale, 0.0002 * scale])
        return np.convolve(flips, [1 - 0.01 * scale, 0.01 * scale])[4:].sum()

    channel = f"PAULI_CHANNEL_2(0.01, 0, 0, 0.01, 0.0002{', 0' * 10}) 0 1 2 3 4 5\nX_ERROR(0.01) 6\n"
    circuit = Circuit(channel + repetition(7, 0.01).partition("\n")[2])
    # With this model the matching is a majority vote.
    model = stim.Circuit(repetition(7, 0.01)).detector_error_model()
    report = verify(circuit, decoder="pymatching", dem=model, max_shots=1000, max_seconds=30, **OPTIONS)
    assert abs(report.slope - math.log(rate(1.001) / rate(1), 1.001)) < 4 * report.slope_error < 0.5
    for failing in report.failing_faults:
        assert len({fault.qubits for fault in failing.faults}) == len(failing.faults)


def test_a_scale_at_which_the_channels_no_longer_factor():
    options = {"noise_scales": [10, 30], "max_seconds": 4, **OPTIONS}
    report = verify(Circuit(repetition(15, 0.01)), decoder="pymatching-correlated", **options)
    for point in report.noise_scaling:
        assert_reported(point, majority_fails(15, 0.01 * point.noise_scale), 0.6)


class PairDecoder(PlainDecoder):
    """A majority vote that is wrong if just the first two qubits, or just the first and the middle one, flip."""

    def predict(self, bits):
        differs = np.cumsum(bits, axis=1) % 2
        is_pair = (differs.sum(axis=1) == 2) & (differs[:, -1] == 1) & (differs[:, -2] | differs[:, 10] == 1)
        return (differs.sum(axis=1) > bits.shape[1] / 2) ^ is_pair


@pytest.mark.parametrize("seed", range(3))
def test_failing_pairs_that_the_ladder_would_lose_are_found(seed):
    """At the top nearly every shot has other faults, which cure them."""
    p = 1e-4
    report = verify(
        Circuit(repetition(41, p)), decoder=PairDecoder(), max_shots=10**10, max_seconds=20, threads=1, seed=seed
    )
    assert_reported(report, 2 * p**2 * (1 - p) ** 39)
    assert (report.fault_distance, report.small_sets[1].failing, report.small_sets[1].could_add) == (2, 2, 0)


def test_what_the_search_left_is_bounded(monkeypatch):
    monkeypatch.setattr(tuning, "SEARCH_SECONDS", 0)
    p = 0.03
    report = verify(Circuit(repetition(5, p)), decoder="pymatching", max_weight=1, max_shots=100, **OPTIONS)
    singles, pairs, triples = report.small_sets
    assert (singles.tried, pairs.tried, triples.tried, singles.could_add) == (5, 0, 0, 0)
    failing = 10 * (math.log(1 - 2 * p) / -2) ** 3
    assert 0 < pairs.could_add < failing < triples.could_add < 1.3 * failing


@pytest.mark.parametrize("least_cores", [0, math.inf])
def test_one_ladder_gives_every_higher_noise(least_cores, monkeypatch):
    monkeypatch.setattr(tuning, "LEAST_CORES", least_cores)
    p, scales = 1e-4, [1, 3, 40, 300, 2000]
    circuit = Circuit(rare_cases.concatenated_steane(2, p)[0])
    report = verify(circuit, decoder=LevelDecoder(), noise_scales=scales, max_seconds=3, **OPTIONS)
    for scale, point in zip(scales, report.noise_scaling, strict=True):
        assert_reported(point, rare_cases.concatenated_steane(2, p * scale)[1], 0.6)
        assert ("one ladder" in point.method_reason) == (scale > 1)
    figures = []
    monkeypatch.setattr(matplotlib.figure.Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    plot_noise_scaling(report, "unused.png")
    assert "not tuned again" in str(report) and "not tuned again" in figures[0].get_suptitle()


def test_the_decoder_is_not_tuned_again():
    """At scale 1, two flips of 0.1 are likelier than one of 0.011. At scale 0.5 they would not be."""
    text = "X_ERROR(0.011) 0\nX_ERROR(0.1) 1 2\nM 0 1 2\nDETECTOR rec[-3] rec[-2]\nDETECTOR rec[-2] rec[-1]\n"
    circuit = Circuit(text + "OBSERVABLE_INCLUDE(0) rec[-3]")
    report = verify(circuit, decoder="pymatching", noise_scales=[0.5], max_shots=10**8, max_seconds=5, **OPTIONS)
    # It is wrong just if qubit 0 flips, except that it also takes no syndrome for no flip.
    assert_reported(report.noise_scaling[0], 0.0055, 0.01)


@pytest.mark.parametrize("noise", ["", "LEAKAGE(0.1) 0 1\n"])
def test_common_failures_of_a_colour_code_get_direct_shots(noise):
    code = stim.Circuit.generated("color_code:memory_xyz", distance=3, rounds=2, after_clifford_depolarization=0.01)
    decoder = rare_cases.TableDecoder(np.zeros(1 << code.num_detectors))
    circuit = Circuit(str(code).replace("TICK\n", f"TICK\n{noise}", 1))
    report = verify(circuit, decoder=decoder, max_shots=10**6, **OPTIONS)
    direct = circuit.compile_counter(seed=1).count(10**9)
    assert_reported(report, direct.errors / direct.shots)
    assert (report.method, report.planted_shots, report.fault_distance) == ("direct shots", 0, 1)


def test_a_slow_set_up_is_finished_and_named(monkeypatch, capfd):
    clock = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: 3000 * clock())
    circuit = Circuit(rare_cases.concatenated_steane(2, 1e-4)[0])
    with pytest.warns(UserWarning, match=r"although max_seconds is 2\. The longest steps were .*trial draws"):
        report = verify(circuit, decoder=LevelDecoder(), max_seconds=2, print_progress=True, **OPTIONS)
    assert report.method == "ladder"
    assert "syndromes decoded" in capfd.readouterr().err


def test_a_circuit_with_no_noise_has_no_error():
    circuit = Circuit(repetition(3, 0))
    assert circuit.compile_counter(decoder="pymatching", rare=True).count(10**6).errors == 0
    assert verify(circuit, decoder="pymatching", max_shots=10**6).errors == 0


def test_a_failing_set_lists_its_correlated_error():
    report = verify(Circuit(f"E(1e-4) X0 X2\n{repetition(3, 1e-3)}"), decoder="pymatching", max_shots=10**6, seed=1)
    assert [fault.line for fault in report.smallest_failing_faults[0].faults] == [1]
