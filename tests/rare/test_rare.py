"""Planted chains of faults, against closed forms, exact sums and direct sampling."""

import contextlib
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
from rare_cases import Junction, RandomModel, majority_fails, rates_by_oracle, repetition, repetition_with_t, surface
from tiers import by_tier
from tusq_ftqc import Circuit
from tusq_ftqc._decode.graph import MatchingGraph
from tusq_ftqc._rare import counting, custom_counts, drawing

pytestmark = pytest.mark.filterwarnings("error")


def planted(circuit, rate, errors=10_000, postselect=None, decoder="pymatching", **options):
    """Enough shots for about this many errors, which must come from planting."""
    is_plain = decoder == "pymatching"
    with contextlib.nullcontext() if is_plain else pytest.warns(UserWarning, match="is not plain matching"):
        counter = Circuit(circuit).compile_counter(postselect, decoder=decoder, rare=True, seed=1, **options)
    stats = counter.count(int(errors / rate))
    assert stats.custom_counts["rare_draws"]
    assert not counter._counting.misses_failures
    assert stats.custom_counts["rare_lower_bound"] == (0 if is_plain else stats.shots)
    return stats


def assert_rate(stats, rate, reference_error=0.0):
    """Within 4.5 standard errors, which are small enough to mean something."""
    expected = (stats.shots - stats.discards) * rate
    assert expected > 300
    assert abs(stats.errors / expected - 1) < 4.5 * math.hypot(expected**-0.5, reference_error), (
        stats.errors,
        expected,
    )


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


class TableDecoder(sinter.Decoder, sinter.CompiledDecoder):
    def __init__(self, predictions):
        self.predictions = predictions.astype(np.uint8)

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        events = bit_packed_detection_event_data
        return self.predictions[events @ (1 << 8 * np.arange(events.shape[1]))][:, None]


@pytest.mark.parametrize(("distance", "p"), [(15, 1e-3), (9, 1e-5), (19, 0.05)])
def test_repetition_codes_have_their_closed_form(distance, p, always_plant):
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
def test_random_models_have_their_exact_rates(seed, always_plant):
    case = RandomModel(seed, [1e-3, 1e-5][seed % 2], observables=1 + seed // 6, pairs=5 * (seed > 1))
    rate = case.rates(case.matched())[1]
    assert_rate(planted(case.text, rate, dem=case.model), rate)


def test_a_graph_with_three_boundaries_has_its_exact_rate(always_plant):
    case = Junction(1e-5)
    rate = case.rates(case.matched())[1]
    assert_rate(planted(case.text, rate, dem=case.model), rate)


@pytest.mark.parametrize("seed", range(4))
def test_partial_postselection_has_its_exact_rates(seed, always_plant):
    case, postselect = RandomModel(seed, [3e-3, 1e-4][seed % 2]), [[0, 1, 2, 3], [4], [2, 7, 11], [5, 6]][seed]
    acceptance, rate = case.rates(case.matched(), postselect)
    stats = planted(case.text, rate, 3000, postselect, dem=case.model)
    assert_rate(stats, rate)
    assert stats.discards / stats.shots == pytest.approx(1 - acceptance, rel=5 * stats.discards**-0.5)


@pytest.mark.parametrize("decoder", ["pymatching-correlated", "likeliest"])
def test_other_decoders_have_their_exact_rates(decoder, always_plant):
    case = RandomModel(3, 1e-3)
    predictions = case.distribution().argmax(axis=0) if decoder == "likeliest" else case.matched(correlated=True)
    rate = case.rates(predictions)[1]
    assert rate != pytest.approx(case.rates(case.matched())[1], rel=0.1, abs=0)
    chosen = TableDecoder(predictions) if decoder == "likeliest" else decoder
    assert_rate(planted(case.text, rate, 3000, decoder=chosen, dem=case.model), rate)


@pytest.mark.parametrize("postselect", [[], [1]])
def test_t_gates_have_the_rate_of_the_density_matrix(postselect, always_plant):
    text = repetition_with_t(1e-3)
    proxy = text.replace("\nT", "\nS")
    model = stim.Circuit(proxy).detector_error_model(approximate_disjoint_errors=True)
    rate = rates_by_oracle(text, model, postselect)[1]
    assert rate < 0.7 * rates_by_oracle(proxy, model, postselect)[1]
    assert_rate(planted(text, rate, 3000, postselect), rate)


def test_erasures_have_their_closed_form(always_plant):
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


class ErasureDecoder(sinter.Decoder, sinter.CompiledDecoder):
    """A majority vote among the seven qubits, of those that were not erased."""

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        bits = np.unpackbits(bit_packed_detection_event_data, axis=1, count=13, bitorder="little")
        differs = np.pad(np.cumsum(bits[:, 7:], axis=1) % 2, ((0, 0), (1, 0))).astype(int)
        return (((2 * differs - 1) * (1 - bits[:, 6::-1].astype(int))).sum(axis=1) > 0).astype(np.uint8)[:, None]


def test_a_decoder_that_sees_erasures_has_its_closed_form():
    erased, p = 0.01, 1e-5
    text = "".join(f"HERALDED_ERASE({erased}) {q}\nDETECTOR rec[-1]\n" for q in range(7)) + repetition(7, p)
    rate = 0.0
    for left in range(8):
        # A tie fails half of the time.
        fails = (majority_fails(left, p, 1) + majority_fails(left, p, 0)) / 2
        rate += math.comb(7, left) * erased ** (7 - left) * (1 - erased) ** left * fails
    assert_rate(planted(text, rate, 3000, decoder=ErasureDecoder()), rate)


@pytest.fixture
def always_plant(monkeypatch):
    """Where the tally is faster, or failures are common, the product would sample directly."""
    monkeypatch.setattr(counting, "_COMMON_ERRORS", math.inf)
    monkeypatch.setattr(counting, "_COMMON_RATE", math.inf)
    monkeypatch.setattr(counting.RareCounting, "_is_worth_planting", lambda *_: True)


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
def test_surface_codes_agree_with_stim_and_pymatching(circuit, postselect, correlated, always_plant):
    rate, error = direct_rate(circuit, 800_000, postselect, correlated)
    decoder = "pymatching" + "-correlated" * correlated
    assert_rate(planted(circuit, rate, 1500, list(postselect), decoder), rate, error)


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
    [(5, 1e-5, 100, []), (5, 1e-3, 10, []), (5, 0.05, 40, []), (1, 1e-4, 3, [4]), (1, 1e-4, by_tier(40, 200), [4])],
)
def test_intervals_cover_the_truth(seed, p, errors, postselect, always_plant):
    case = RandomModel(seed, p, pairs=0 if errors == 100 else 5)
    rate, runs = case.rates(case.matched(), postselect)[1], by_tier(200, 2000)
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


def test_common_failures_are_sampled_directly():
    stats = Circuit(repetition(3, 0.1)).compile_counter(decoder="pymatching", rare=True, seed=1).count(10**6)
    assert (stats.custom_counts["rare_shots"], stats.custom_counts["rare_draws"]) == (10**6, 0)
    assert_binomial(stats.errors, stats.shots, majority_fails(3, 0.1))


def test_the_audit_reports_chains_that_miss_failures(monkeypatch, always_plant):
    circuit, planter_for = Circuit(repetition(15, 0.01) + repetition(15, 0.01, patch=1)), counting.planter_for

    def without_the_second_patch(graph, *rest):
        edges = {edge: 0.01 for edge in graph.edge_weights if edge[1] < 14}
        return planter_for(MatchingGraph(graph.num_detectors, 2, edges), *rest)

    monkeypatch.setattr(counting, "planter_for", without_the_second_patch)
    with pytest.warns(UserWarning, match="only a lower bound"):
        counter = Circuit(circuit).compile_counter(decoder="pymatching", rare=True, seed=1)
    assert counter.count(10**6).custom_counts["rare_lower_bound"]
    with pytest.warns(UserWarning, match="only a lower bound"):
        report = tusq_ftqc.verify(circuit, decoder="pymatching", max_seconds=1, threads=1)
    assert report.to_dict()["is_lower_bound"]
    assert "lower bound" in str(report)


def test_a_heavy_draw_widens_the_interval_and_marks_the_row(monkeypatch):
    rate, weigh, extra = majority_fails(15, 0.01), drawing.Drawer.weigh, [3]
    counter = Circuit(repetition(15, 0.01)).compile_counter(decoder="pymatching", rare=True, seed=1)

    def with_heavy_draw(*args):
        weighed = weigh(*args)
        weighed.weights[0] += extra.pop() * weighed.weights.sum() if extra else 0
        return weighed

    monkeypatch.setattr(drawing.Drawer, "weigh", with_heavy_draw)
    stats = counter.count(int(1000 / rate))
    assert stats.custom_counts["rare_lower_bound"] == stats.shots
    assert stats.errors < 10


HYPEREDGES = "X_ERROR(0.01) 0\nM 0\n" + "DETECTOR rec[-1]\n" * 3 + "OBSERVABLE_INCLUDE(0) rec[-1]"
TORUS = "\n".join(
    [
        "X_ERROR(1e-4) " + " ".join(map(str, range(15))) + "\nDEPOLARIZE1(0.1) " + " ".join(map(str, range(15, 60))),
        "M " + " ".join(map(str, range(60))),
        *(f"DETECTOR rec[{q - 60}] rec[{(q + 1) % 15 - 60}]" for q in range(15)),
        *(f"DETECTOR rec[{q - 60}]" for q in range(15, 60)),
        "OBSERVABLE_INCLUDE(0) rec[-60]",
    ]
)


@pytest.mark.parametrize(
    ("circuit", "options", "cause"),
    [
        ("R_X_ERROR(0.01) 0\n" + repetition(5, 0.01), {}, "line 1: .*coherent noise"),
        ("R_X(0.01) 0\n" + repetition(5, 0.01), {}, "flip even with no fault.*coherent noise"),
        ("X 0\nAMPLITUDE_DAMPING(0.01) 0\n" + repetition(5, 0.01), {}, "line 2: AMPLITUDE_DAMPING is damping"),
        (HYPEREDGES, {"decoder": TableDecoder(np.zeros(8))}, "no matching graph"),
        (repetition(5, 0.01), {"raw": True}, "only errors and discards"),
    ],
)
def test_what_cannot_be_planted_is_refused(circuit, options, cause):
    with pytest.raises(ValueError, match=f"{cause}.*without --rare"):
        Circuit(circuit).compile_counter(**{"decoder": "pymatching", **options}, rare=True)


def test_a_torus_is_refused():
    with pytest.raises(ValueError, match=r"loop of errors.*without --rare"):
        Circuit(TORUS).compile_counter(decoder="pymatching-correlated", rare=True)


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
