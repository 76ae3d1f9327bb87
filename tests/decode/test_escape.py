"""Cultivation that goes on into a surface code, decoded by desaturation."""

import math
import re

import numpy as np
import pytest
import sinter
import stim

import tusq_ftqc
from agreement import assert_binomial
from tusq_ftqc import Circuit
from tusq_ftqc._circuit.generators.cultivation import cultivation
from tusq_ftqc._rare import custom_counts

pytestmark = pytest.mark.filterwarnings("error")


def as_proxy(text):
    return re.sub(r"^T(_DAG)? ", r"S\1 ", text, flags=re.M)


def count(circuit, shots, **options):
    return Circuit(circuit).compile_counter(decoder="desaturation", seed=1, **options).count(shots)


def assert_same_curves(stats, reference, gaps, most_error):
    """`most_error` keeps the comparison tight enough to fail."""
    first, second = custom_counts.gap_curve(stats), custom_counts.gap_curve(reference)
    for gap in gaps:
        a, b = first[gap], second[gap]
        error = math.hypot(a.standard_error, b.standard_error)
        assert abs(a.logical_error_rate - b.logical_error_rate) < 4 * error < 4 * most_error * b.logical_error_rate, gap
        assert a.acceptance == pytest.approx(b.acceptance, rel=0.01 + 0.001 * gap)


@pytest.mark.parametrize(("distance", "escape"), [(3, 3), (3, 5), (5, 7)])
def test_the_generated_escape_keeps_the_state_and_the_distance(distance, escape):
    text = cultivation(distance, 1e-3, escape)
    assert len(stim.Circuit(as_proxy(text)).shortest_graphlike_error()) == distance
    stats = Circuit(text).without_noise().compile_counter("all").count(10**12)
    assert stats.errors == stats.discards == 0


def test_the_generator_checks_its_flags(tusq):
    assert tusq("gen --code cultivation --escape_distance 5 --p 0.001") == cultivation(3, 1e-3, 5)
    assert "must be odd" in tusq("gen --code cultivation --distance 5 --escape_distance 3", fails=True)
    assert "does not apply" in tusq("gen --code surface_code --escape_distance 5", fails=True)


def test_the_proxy_of_the_escape_converts_back_to_it():
    text = cultivation(3, 2e-3, 3)
    proxy = "\n".join(line for line in as_proxy(text).splitlines() if "infidelity" not in line)
    ours, converted = count(text, 4 * 10**5), count(Circuit(proxy, s_to_t=True), 4 * 10**5)
    assert_same_curves(converted, ours, [0, 20], 0.1)


def test_the_decoder_postselects_the_marked_detectors_and_its_gaps_are_calibrated():
    proxy = stim.Circuit(as_proxy(cultivation(3, 1e-3, 5))).without_tags()
    marked = [detector for detector, at in proxy.get_detector_coordinates().items() if at[3]]
    events = proxy.compile_detector_sampler(seed=1).sample(10**5)
    stats = count(proxy, 3 * 10**5)
    assert 1 - stats.discards / stats.shots == pytest.approx(np.mean(~events[:, marked].any(axis=1)), abs=0.008)
    # A gap of g decibels stands for odds of about 10^(g/10) to 1.
    wrong, right = (sum(stats.custom_counts[f"{letter}{gap}"] for gap in range(7, 14)) for letter in "EC")
    assert 5 < right / wrong < 20


def test_rare_and_direct_runs_agree_with_real_t_gates():
    text = cultivation(3, 1e-3, 3)
    rare = count(text, 2 * 10**6, rare=True)
    assert rare.custom_counts["rare_draws"]
    assert_same_curves(rare, count(text, 2 * 10**7), [0, 10, 20, 30, 40], 0.1)


def test_it_runs_in_sinter_and_needs_its_coordinates():
    task = tusq_ftqc.sinter_task(Circuit(cultivation(3, 1e-3, 3)))
    stats = tusq_ftqc.sinter_samplers()["tusq-desaturation"].compiled_sampler_for_task(task).sample(1000)
    assert 0.3 < stats.discards / stats.shots < 0.7
    assert sum(n for key, n in stats.custom_counts.items() if key[0] in "CE") == stats.shots - stats.discards
    with pytest.raises(ValueError, match="fifth coordinate, and no detector has one"):
        count(cultivation(3, 1e-3), 1)


def published_row(folder, distance):
    return next(
        s for s in sinter.read_stats_from_csv_files(folder / "stats.csv") if s.json_metadata.get("d1") == distance
    )


@pytest.mark.parametrize(("distance", "shots"), [(3, 6000), (5, 30_000)])
def test_direct_shots_have_the_published_gaps(published_circuits, distance, shots):
    stats = count(Circuit.from_file(published_circuits / f"end2end_d{distance}_proxy.stim"), shots)
    reference = published_row(published_circuits, distance)
    for own, theirs in list(zip(custom_counts.gap_curve(stats), custom_counts.gap_curve(reference), strict=False))[::5]:
        assert_binomial(round(own.acceptance * shots), shots, theirs.acceptance, own.least_gap)


def test_planted_shots_have_the_published_rates(published_circuits):
    stats = count(Circuit.from_file(published_circuits / "end2end_d3_proxy.stim"), 4 * 10**5, rare=True)
    assert_same_curves(stats, published_row(published_circuits, 3), range(0, 61, 10), 0.25)


def test_the_conversion_agrees_with_the_published_real_circuit(published_circuits):
    theirs = Circuit.from_file(published_circuits / "end2end_d5.stim")
    ours = Circuit.from_file(published_circuits / "end2end_d5_proxy.stim", s_to_t=True)
    with pytest.warns(UserWarning, match="Observable 0 is random without noise"):
        theirs.compile_counter(seed=1).count(100)
    counts = []
    for circuit in (ours, theirs.with_infidelity_readout()):
        # The escapes are the same, and their noise would hide the few errors of the cultivation.
        end = 2 + max(at for at, item in enumerate(circuit) if item.name in ("T", "T_DAG"))
        stats = (circuit[:end] + circuit[end:].without_noise()).compile_counter("all", seed=len(counts)).count(1e12)
        counts.append((stats.shots - stats.discards, stats.errors))
    for first, second in zip(*counts, strict=True):
        assert first > 100
        assert_binomial(first, first + second, 0.5)
