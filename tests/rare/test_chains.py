"""Rare rates by planted chains, against closed forms, exact sums and direct sampling."""

import json
import math
import pathlib

import numpy as np
import pymatching
import pytest
import scipy.stats
import sinter
import stim

import tusq_ftqc
from agreement import assert_binomial
from rare_cases import (
    Junction,
    RandomModel,
    TableDecoder,
    majority_fails,
    rates_by_oracle,
    repetition,
    repetition_with_t,
    surface,
)
from rare_runs import assert_rate, weighted
from tiers import by_tier
from tusq_ftqc import Circuit
from tusq_ftqc._decode.graph import MatchingGraph
from tusq_ftqc._rare import audit, custom_counts, method, plan

pytestmark = pytest.mark.filterwarnings("error")
ERRORS = by_tier(3000, 10_000)


def planted(circuit, rate, errors=ERRORS, postselect=None, decoder="pymatching", **options):
    """Enough shots for about this many errors, which must come from weighted draws."""
    return weighted(circuit, rate, errors, postselect, decoder=decoder, **options)


def direct_rate(circuit, shots, postselect=(), correlated=False):
    """By Stim and PyMatching alone, with its relative error."""
    events, flips = circuit.compile_detector_sampler(seed=1).sample(shots, separate_observables=True, bit_packed=True)
    kept = np.ones(shots, dtype=bool)
    for detector in postselect:
        kept &= events[:, detector // 8] >> detector % 8 & 1 == 0
    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)
    predictions = matching.decode_batch(
        events[kept], bit_packed_shots=True, bit_packed_predictions=True, enable_correlations=correlated
    )
    errors = (predictions != flips[kept]).any(axis=1).sum()
    return errors / kept.sum(), errors**-0.5


@pytest.mark.parametrize(("distance", "p"), [(15, 1e-3), (9, 1e-5), (19, 0.05)])
def test_repetition_codes_have_their_closed_form(distance, p, never_direct):
    rate = majority_fails(distance, p)
    assert_rate(planted(repetition(distance, p), rate), rate)


def test_the_gap_curve_of_a_repetition_code_has_its_closed_form():
    distance, p = 11, 0.02
    report = tusq_ftqc.verify(
        Circuit(repetition(distance, p)), decoder="pymatching-gap", max_shots=10**11, max_seconds=100, seed=1, threads=1
    )
    curve, step = report.to_dict()["gap_curve"], 10 * math.log10((1 - p) / p)
    assert [point["least_gap"] for point in curve] == list(range(round(distance * step) + 1))
    for margin in (1, 3, 5, 7):
        point, wrong = curve[round(margin * step) - 1], majority_fails(distance, p, margin)
        kept = wrong + majority_fails(distance, 1 - p, margin)
        assert point["acceptance"] == pytest.approx(kept, abs=0.01)
        assert abs(point["logical_error_rate"] - wrong / kept) < 4.5 * point["standard_error"] < 0.3 * wrong / kept


@pytest.mark.parametrize("seed", range(8))
def test_random_models_have_their_exact_rates(seed, never_direct):
    case = RandomModel(seed, [1e-3, 1e-5][seed % 2], observables=1 + seed // 6, pairs=5 * (seed > 1))
    rate = case.rates(case.matched())[1]
    assert_rate(planted(case.text, rate, dem=case.model), rate)


def test_a_graph_with_three_boundaries_has_its_exact_rate(never_direct):
    case = Junction(1e-5)
    rate = case.rates(case.matched())[1]
    assert_rate(planted(case.text, rate, dem=case.model), rate)


@pytest.mark.parametrize("seed", range(4))
def test_partial_postselection_has_its_exact_rates(seed, never_direct):
    case, postselect = RandomModel(seed, [3e-3, 1e-4][seed % 2]), [[0, 1, 2, 3], [4], [2, 7, 11], [5, 6]][seed]
    acceptance, rate = case.rates(case.matched(), postselect)
    stats = planted(case.text, rate, 3000, postselect, dem=case.model)
    assert_rate(stats, rate)
    assert stats.discards / stats.shots == pytest.approx(1 - acceptance, rel=5 * stats.discards**-0.5)


@pytest.mark.parametrize("decoder", ["pymatching-correlated", "likeliest"])
def test_other_decoders_have_their_exact_rates(decoder, never_direct):
    case = RandomModel(3, 1e-3)
    predictions = case.distribution().argmax(axis=0) if decoder == "likeliest" else case.matched(correlated=True)
    rate = case.rates(predictions)[1]
    assert rate != pytest.approx(case.rates(case.matched())[1], rel=0.1, abs=0)
    chosen = TableDecoder(predictions) if decoder == "likeliest" else decoder
    assert_rate(planted(case.text, rate, 3000, decoder=chosen, dem=case.model), rate)


@pytest.mark.parametrize("postselect", [[], [1]])
def test_t_gates_have_the_rate_of_the_density_matrix(postselect, never_direct):
    text = repetition_with_t(1e-3)
    proxy = text.replace("\nT", "\nS")
    model = stim.Circuit(proxy).detector_error_model(approximate_disjoint_errors=True)
    rate = rates_by_oracle(text, model, postselect)[1]
    assert rate < 0.7 * rates_by_oracle(proxy, model, postselect)[1]
    assert_rate(planted(text, rate, 3000, postselect), rate)


def test_erasures_have_their_closed_form(never_direct):
    """The decoder is deaf to the heralds, which are postselected on two of the qubits."""
    erased, p, distance = 0.004, 0.001, 9
    lines = [f"HERALDED_ERASE({erased}) {q}\nDETECTOR rec[-1]" for q in range(distance)]
    model = stim.Circuit("M 0\nDETECTOR rec[-1]\n" * distance + repetition(distance, p)).detector_error_model()
    model += stim.DetectorErrorModel("\n".join(f"error(0.1) D{q}" for q in range(distance)))
    flips = np.ones(1)
    for q in [p] * 2 + [p + erased / 2 * (1 - 2 * p)] * 7:
        flips = np.convolve(flips, [1 - q, q])
    rate = flips[5:].sum()
    assert_rate(planted("\n".join([*lines, repetition(distance, p)]), rate, 3000, [0, 1], dem=model), rate)


def biased(circuit):
    text = str(circuit.flattened()).replace("DEPOLARIZE1(0.002)", "PAULI_CHANNEL_1(0.001, 0.001, 0.012)")
    assert "PAULI_CHANNEL_1" in text
    return stim.Circuit(text)


@pytest.mark.parametrize(
    ("circuit", "postselect", "correlated"),
    [
        (surface(5, 0.002), [], False),
        (surface(5, 0.002), [], True),
        (surface(5, 0.003), range(12, 36), False),
        (biased(surface(5, 0.002, "surface_code:rotated_memory_x")), [], False),
    ],
    ids=["plain", "correlated", "postselected", "biased"],
)
def test_surface_codes_agree_with_stim_and_pymatching(circuit, postselect, correlated, never_direct):
    rate, error = direct_rate(circuit, 800_000, postselect, correlated)
    decoder = "pymatching" + "-correlated" * correlated
    assert_rate(planted(circuit, rate, 600 if correlated else 1500, list(postselect), decoder), rate, error)


# By the prototype of the method, which shares no code with this.
@pytest.mark.parametrize(("distance", "p", "rate"), [(7, 1e-3, 1.79e-5), (11, 1e-4, 1.84e-13)])
def test_known_rates_of_the_surface_code(distance, p, rate):
    assert_rate(planted(surface(distance, p), rate, 1000), rate, 0.015)


def test_the_published_rate_of_a_memory_in_the_y_basis(published_circuits):
    stats = planted((published_circuits / "memory_y_d11.stim").read_text(), 6.2e-6, 500)
    assert_rate(stats, 1366 / 221053684, 1366**-0.5)
    # Chains that ignored its two components would need many times more.
    assert stats.custom_counts["rare_draws"] < 100 * stats.errors


@pytest.mark.parametrize(
    ("seed", "p", "errors", "postselect"),
    [(5, 1e-5, 100, []), (5, 1e-3, 10, []), (5, 0.05, 40, []), (1, 1e-4, 3, [4]), (1, 1e-4, 40, [4])],
)
def test_intervals_cover_the_truth(seed, p, errors, postselect, never_direct):
    case = RandomModel(seed, p, pairs=0 if errors == 100 else 5)
    rate, runs = case.rates(case.matched(), postselect)[1], by_tier(200, 600)
    by_sinter = by_table = by_report = 0
    counter = Circuit(case.text).compile_counter(postselect, decoder="pymatching", dem=case.model, rare=True, seed=1)
    for _ in range(runs):
        stats = counter.count(int(errors / rate))
        assert stats.custom_counts["rare_draws"]
        # A likelihood factor of exp(1.96² / 2) is a 95% interval.
        kept = stats.shots - stats.discards
        fit = sinter.fit_binomial(num_shots=kept, num_hits=stats.errors, max_likelihood_factor=6.83)
        in_table, (low, high) = custom_counts.error_rate(stats), custom_counts.gap_curve(stats)[0].interval
        by_sinter += fit.low <= rate <= fit.high
        by_table += in_table.low <= rate <= in_table.high
        by_report += low <= rate <= high
    assert by_sinter >= 0.9 * runs
    assert min(by_table, by_report) >= scipy.stats.binom.ppf(0.02, runs, 0.95)


@pytest.mark.parametrize("seed", range(by_tier(4, 20)))
def test_the_audit_sees_a_fifth_of_the_rate_that_few_roots_hold(seed, never_direct):
    """The outcomes of this stage cover separate stretches of a path."""
    case = RandomModel(0, 3e-3)
    counter = Circuit(case.text).compile_counter(range(4), decoder="pymatching", dem=case.model, rare=True, seed=seed)
    assert counter.method.startswith("chains and ladder")


def test_common_failures_are_sampled_directly():
    stats = Circuit(repetition(3, 0.1)).compile_counter(decoder="pymatching", rare=True, seed=1).count(10**6)
    assert (stats.custom_counts["rare_shots"], stats.custom_counts["rare_draws"]) == (10**6, 0)
    assert_binomial(stats.errors, stats.shots, majority_fails(3, 0.1))


def test_the_ladder_counts_what_the_audit_finds_that_chains_miss(monkeypatch, never_direct):
    circuit, guide_for = repetition(15, 0.01) + repetition(15, 0.01, patch=1), method.guide_for

    def without_the_second_patch(graph, *rest):
        edges = {edge: 0.01 for edge in graph.edge_weights if edge[1] < 14}
        return guide_for(MatchingGraph(graph.num_detectors, 2, edges), *rest)

    monkeypatch.setattr(method, "guide_for", without_the_second_patch)
    counter, rate = (
        Circuit(circuit).compile_counter(decoder="pymatching", rare=True, seed=1),
        2 * majority_fails(15, 0.01),
    )
    assert counter.method.startswith("chains and ladder, as a ladder found failures")
    assert_rate(counter.count(int(1000 / rate)), rate)


def test_an_audit_that_finds_no_failure_does_not_pass(monkeypatch):
    for module in (audit, method):
        monkeypatch.setattr(module, "run_ladder_pilot", lambda *_: None)
    circuit = Circuit(repetition(21, 0.01))
    with pytest.warns(UserWarning, match="only a lower bound"):
        counter = circuit.compile_counter(decoder="pymatching", rare=True, seed=1)
    assert counter.count(10**6).custom_counts["rare_lower_bound"] == 10**6
    with pytest.warns(UserWarning, match="only a lower bound"):
        report = tusq_ftqc.verify(circuit, decoder="pymatching", max_shots=10**17, max_seconds=60, threads=1)
    assert (report.is_lower_bound, report.interval[1]) == (True, 1)
    assert "lower bound" in str(report) and "and above" in str(report)


def test_heavy_draws_count_in_full_and_get_only_later_batches_more_draws(monkeypatch):
    rate, plant, extra = majority_fails(15, 0.01), plan.plant, [3, 3]
    counter = Circuit(repetition(15, 0.01)).compile_counter(decoder="pymatching", rare=True, seed=1)
    shots = int(10 / rate)
    monkeypatch.setattr(counter._counting, "batch_sizes", lambda shots: [shots])
    usual = counter.count(shots)

    def with_heavy_draw(*args):
        drawn = plant(*args)
        drawn.failures.weights[0] += extra.pop() * rate * drawn.failures.num_draws if extra else 0
        return drawn

    monkeypatch.setattr(plan, "plant", with_heavy_draw)
    heavy, again, later = (counter.count(shots) for _ in range(3))
    assert heavy.shots == later.shots == shots
    assert heavy.errors > 3 * shots * rate > 10 * custom_counts.effective_errors(heavy)
    assert custom_counts.error_rate(heavy).low < rate
    draws = [stats.custom_counts["rare_draws"] for stats in (usual, heavy, again, later)]
    assert max(draws[1:3]) < 2 * draws[0] < draws[3] / 3


def test_a_stage_that_no_tally_could_reach_is_computed():
    """A second code on the same observable fails only if all its seven qubits flip."""
    hidden = "X_ERROR(0.0015) 20 21 22 23 24 25 26\nM 20 21 22 23 24 25 26\n"
    hidden += "".join(f"DETECTOR rec[-{i}] rec[-{i + 1}]\n" * 3 for i in range(1, 7)) + "OBSERVABLE_INCLUDE(0) rec[-1]"
    rate = majority_fails(15, 1e-3) + (0.0015 / 0.9985) ** 7
    stats = planted(repetition(15, 1e-3) + hidden, rate, postselect=range(14, 32))
    assert_rate(stats, rate)
    assert "rare_tallied" not in stats.custom_counts
    assert stats.discards / stats.shots == pytest.approx(1 - 0.9985**7, rel=1e-4)


def test_the_interval_allows_for_outcomes_that_a_tally_missed():
    """Postselection hides a part with too many outcomes to compute, which also holds the likeliest failure."""
    hidden = "".join(f"E(0.01) X30 X{q}\nX_ERROR(0.01) {q}\n" for q in range(31, 46))
    hidden += f"X_ERROR(1e-4) 20 21 22 23 24\nE(1e-30) X20 X30\nM {' '.join(map(str, range(20, 46)))}\n"
    hidden += "".join(f"DETECTOR rec[{q - 46}] rec[{q - 45}]\n" * 3 for q in range(20, 24))
    hidden += "".join(f"DETECTOR rec[{q - 46}]\n" for q in range(30, 46)) + "OBSERVABLE_INCLUDE(0) rec[-26]"
    circuit = Circuit(repetition(19, 1e-3) + hidden)
    stats = planted(circuit, majority_fails(19, 1e-3), 100, range(18, circuit.num_detectors))
    assert 0 < stats.custom_counts["rare_tallied"] < 10**20
    assert custom_counts.error_rate(stats).high > 1e-20 > custom_counts.error_rate(stats).best


@pytest.mark.parametrize(("distance", "p", "postselect"), [(21, 1e-3, [0]), (101, 1e-4, []), (21, 1e-16, [])])
def test_rates_far_below_any_count_of_shots(distance, p, postselect):
    # The postselected pair of qubits flips together or not at all.
    both, neither = (p**2, (1 - p) ** 2) if postselect else (0, 1)
    rest = distance - 2 * len(postselect)
    rate = (both * majority_fails(rest, p, -1) + neither * majority_fails(rest, p, 1 + 2 * len(postselect))) / (
        both + neither
    )
    options = {"postselect": postselect, "max_shots": int(1000 / rate), "max_seconds": 30, "max_weight": 1}
    report = tusq_ftqc.verify(Circuit(repetition(distance, p)), decoder="pymatching", threads=1, seed=1, **options)
    assert abs(report.logical_error_rate - rate) < 4.5 * report.standard_error < 0.2 * rate


@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        ("R_X_ERROR(0.001) 0\n", "R_X_ERROR on line 1 is coherent noise"),
        ("R_X(0.001) 0\n", "flip even with no fault.*coherent noise"),
        ("X 0\nAMPLITUDE_DAMPING(0.01) 0\n", "AMPLITUDE_DAMPING on line 2 is damping"),
    ],
)
def test_noise_with_no_faults_is_refused_only_if_direct_shots_will_not_do(noise, cause):
    with pytest.raises(ValueError, match=f"{cause}.*without --rare"):
        Circuit(noise + repetition(61, 0.01)).compile_counter(decoder="pymatching", rare=True)
    counter = Circuit(noise + repetition(5, 0.01)).compile_counter(decoder="pymatching", rare=True)
    assert counter.method.startswith("direct shots")


def test_raw_parities_are_refused():
    with pytest.raises(ValueError, match=r"only errors and discards.*without --rare"):
        Circuit(repetition(5, 0.01)).compile_counter(decoder="pymatching", raw=True, rare=True)


def test_a_rare_sweep_resumes_and_stays_apart_from_direct_rows(tusq):
    for distance in (17, 21):
        pathlib.Path(f"d={distance},p=0.01,r=1.stim").write_text(repetition(distance, 0.01))
    command = "collect --decoders pymatching --metadata_func auto --save_resume_filepath s.csv --seed 1 --circuits"
    for flags in ("--rare --max_errors 100 --processes 2", "--rare --max_errors 1000", "--max_shots 1000"):
        tusq(command, sorted(pathlib.Path().glob("d=*")), flags, "" if "processes" in flags else "--processes 1")
        assert ("equivalent" in tusq.err) == ("rare" in flags)
    stats = sinter.read_stats_from_csv_files("s.csv")
    assert sorted(s.custom_counts["rare_shots"] / s.shots for s in stats) == [0, 0, 1, 1]
    for s in stats:
        if s.custom_counts["rare_draws"]:
            assert 1000 <= s.errors < 2000
            assert_rate(s, majority_fails(s.json_metadata["d"], 0.01))


def test_a_seed_fixes_a_rare_sweep():
    def counts(seed):
        options = {"decoders": ["pymatching"], "rare": True, "max_errors": 50, "num_workers": 1, "seed": seed}
        (stats,) = tusq_ftqc.collect(tasks=[surface(5, 3e-4)], **options)
        return stats.shots, stats.custom_counts

    assert counts(1) == counts(1) != counts(2)


def test_verify_with_a_decoder_blames_the_right_lines(tusq):
    """Qubits 0 and 1 flip twice as often as the others."""
    p = 1e-4
    pathlib.Path("c.stim").write_text(f"X_ERROR({p}) 0 1\n" + repetition(7, p))
    report = json.loads(tusq("verify --in c.stim --decoder pymatching --max_seconds 1.5 --seed 1 --json"))
    # The sets of four with both, one and neither of them.
    rate = (10 * 4 + 20 * 2 + 5) * p**4
    assert abs(report["logical_error_rate"] - rate) < 4.5 * report["standard_error"] + 0.002 * rate < 0.1 * rate
    assert (report["acceptance"], report["fault_distance"], report["is_lower_bound"]) == (1, 4, False)
    assert {0, 1} < {fault["qubits"][0] for fault in report["failing_faults"][0]["faults"]}
    # Half of those qubits' flips are from line 1.
    shares = {entry["line"]: entry["share"] for entry in report["error_budget"]}
    assert shares[1] == pytest.approx((40 * 2 + 40) / 4 / 85 / 2, abs=0.015)
