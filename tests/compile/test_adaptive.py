"""IF and SELECT blocks as users meet them, the two examples, and long circuits."""

import itertools
import math
import pathlib
import pickle

import numpy as np
import pytest
import sinter
import stim

import oracle
import retried_cultivation
import steane_clifford_t
import tusq_ftqc
from agreement import assert_binomial, assert_distribution, assert_same_rates, histogram
from tusq_ftqc import Circuit, NoiseModel
from tusq_ftqc._compile import program
from tusq_ftqc._support import limits

BRANCH = "H 0\nM 0\nIF rec[-1] {\nX_ERROR(0.2) 1\nM 1\nDETECTOR rec[-1]\n}\nM 1\nOBSERVABLE_INCLUDE(0) rec[-1]"
LOOP = "SELECT 2 {\nRX 0\nM 0\nREQUIRE rec[-1]\n}\nX_ERROR(0.2) 1\nM 1\nOBSERVABLE_INCLUDE(0) rec[-1]"


def records(text, shots=2000, **options):
    return Circuit(text).compile_sampler(seed=1, **options).histogram(shots)


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("rec[-3] rec[-2] !rec[-1]", lambda a, b, c: a ^ b ^ (not c)),
        ("rec[-3] | rec[-2] & rec[-1]", lambda a, b, c: a or (b and c)),
        ("rec[-3] ^ rec[-2] & ~rec[-1] | 0", lambda a, b, c: a ^ (b and not c)),
        ("rec[-3] ^ rec[-2] == 1 && rec[-1] != rec[-3]", lambda a, b, c: a ^ b and c != a),
        ("!(REC[-3] || rec[-2])&sweep[1] | sweep[0]", lambda a, b, c: not (a or b)),
        ("rec[-1] & !rec[-1]", lambda a, b, c: False),
    ],
)
def test_conditions(condition, holds):
    circuit = Circuit(f"H 0 1 2\nM 0 1 2\nIF {condition} {{ # A comment.\nMPAD 1\n}}")
    expected = {f"{a}{b}{c}{int(holds(a, b, c))}" for a, b, c in itertools.product([0, 1], repeat=3)}
    sweep_bits = [0, 1][: circuit.num_sweep_bits]
    assert (
        set(records(str(circuit), sweep_bits=sweep_bits))
        == set(records(circuit.to_stim(), sweep_bits=sweep_bits))
        == expected
    )


def test_chains_of_else_if_and_the_places_of_their_records():
    text = "H 0 1\nM 0 1\nif rec[-2] {\nMPAD 1\n}\n# Still the same.\nelse if rec[-2] { MPAD 1\n} ELSE { MPAD 1\n}"
    assert set(records(text)) == {"10100", "11100", "01010", "00001"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("IF rec[-1]\n{\n}", "line 2: A block starts with .* 'IF rec"),
        ("IF rec[-2] {\n}", r"line 2: rec\[-2\] names no measurement"),
        ("IF {\n}", "line 2: Expected a bit .* its end"),
        ("IF rec[-1] + 1 {\n}", r"line 2: Expected a bit .* '\+'"),
        ("IF (rec[-1] {\n}", "line 2: .* never closed"),
        ("IF rec[-1]) {\n}", "line 2: .* closes nothing"),
        (f"IF {'(' * 500} {{\n}}", "line 2: .* nested more than"),
        ("IF rec[-1] {\nX 0", "line 2: This IF block is never closed"),
        ("IF rec[-1] {\n}\nX 0\nELSE {\n}", "line 5: This ELSE follows no IF"),
        ("IF rec[-1] {\n} ELSE {\n} ELSE {\n}", "line 4: This ELSE follows no IF"),
        ("REQUIRE rec[-1]", "line 2: A REQUIRE must stand in a SELECT"),
        ("SELECT 0 {\n}", "line 2: SELECT takes its most tries"),
        ("LEAKAGE(0.1) 0\nIF rec[-1] {\n}\nM 0", "line 3: Qubit 0 may be leaked here"),
        ("E(0.1) X0\nIF rec[-1] {\nELSE_CORRELATED_ERROR(0.1) Z0\n}", "line 4: .* must directly follow its E"),
    ],
)
def test_bad_blocks_are_refused_with_their_line(text, message):
    with pytest.raises(ValueError, match=message):
        Circuit(f"M 0\n{text}").compile_sampler()


@pytest.mark.parametrize("text", [BRANCH, LOOP])
def test_stim_refuses_the_tagged_form_and_we_read_it_back(text):
    circuit = Circuit(text)
    tagged = circuit.to_stim()
    for each in (tagged, tagged.flattened(), tagged.without_tags(), tagged.without_noise()):
        for use in (
            each.reference_sample,
            each.detector_error_model,
            lambda c=each: c.compile_detector_sampler().sample(1),
        ):
            with pytest.raises(ValueError, match="anti-Hermitian"):
                use()
    with pytest.raises(ValueError, match="Gate not found"):
        stim.Circuit(str(circuit))
    with pytest.raises(ValueError, match="stands outside it"):
        Circuit(tagged.flattened())
    assert pickle.loads(pickle.dumps(circuit)) == eval(repr(circuit)) == Circuit(tagged) == circuit
    assert (circuit.num_measurements, circuit.num_qubits) == (text.count("M "), 2)


def test_editing_keeps_a_block_whole():
    circuit = Circuit("X 0\nM 0")
    circuit += Circuit("IF rec[-1] {\nX 1\nM 1\n} ELSE {\nMPAD 1\n}")[0:1] * 2
    circuit.append("M", 1)
    assert records(circuit) == {"110011": 2000}


@pytest.mark.parametrize(
    "use",
    [
        lambda c: c.detector_error_model(),
        lambda c: c.compile_counter(decoder="pymatching"),
        lambda c: c.compile_counter(decoder="pymatching", dem=stim.DetectorErrorModel("error(0.1) D0 L0"), rare=True),
        lambda c: c.compile_sampler(prune=True),
        lambda c: c.compile_m2d_converter(),
        lambda c: c.diagram(),
        lambda c: c.flattened(),
        lambda c: c.flow_generators(),
        lambda c: c.with_infidelity_readout(),
        lambda c: Circuit(c, s_to_t=True),
        tusq_ftqc.verify,
    ],
)
def test_what_needs_one_path_says_so(use):
    with pytest.raises(ValueError, match=r"line 3: .* needs a circuit with one path, and this IF"):
        use(Circuit(BRANCH))


def test_detectors_are_quiet_without_noise_on_every_path():
    text = """
        H 0
        M 0
        IF rec[-1] {
            # Only a shot that really comes here has a 1 on qubit 0.
            M 0 !0
            DETECTOR rec[-1]
            DETECTOR rec[-2]
        }
        X_ERROR(0.25) 1
        M 1
        IF rec[-1] {
            # No noiseless shot comes here.
            M !2
            DETECTOR rec[-1]
        }
        SELECT {
            RX 3
            M 3
            REQUIRE !rec[-1]
            DETECTOR rec[-1]
        }
        OBSERVABLE_INCLUDE(0) rec[-1]"""
    circuit = Circuit(text)
    assert not circuit.compile_detector_sampler(seed=1).sample(1000, append_observables=True).any()
    raw = circuit.compile_detector_sampler(seed=1, raw=True).sample(50_000, append_observables=True)
    assert_distribution(histogram(raw), {"00011": 3 / 8, "01011": 3 / 8, "00111": 1 / 8, "01111": 1 / 8})


def test_reaching_the_limit_is_reported_everywhere(tusq):
    circuit, limit = Circuit(LOOP), "shots reached the limit of tries"
    for use in (circuit.compile_sampler().sample, circuit.compile_detector_sampler().sample):
        with pytest.warns(UserWarning, match=limit):
            use(1000)
    with pytest.warns(UserWarning, match=limit):
        stats = circuit.compile_counter(seed=1).count(10**9)
    assert_binomial(stats.discards, 10**9, 1 / 4)
    assert_binomial(stats.custom_counts["tries"] - 10**9, 10**9, 1 / 2)
    with pytest.warns(UserWarning, match=limit):
        estimate = circuit.compile_estimator({"Z0": 1}, seed=1).estimate(10**6)
    assert estimate.mean == 1
    assert_binomial(estimate.discards, 10**6, 1 / 4)

    pathlib.Path("c.stim").write_text(LOOP)
    rows = tusq("sample --in c.stim --shots 1000 --seed 1 --tries_out tries.txt").split()
    found = {(row[0], line) for row, line in zip(rows, pathlib.Path("tries.txt").read_text().splitlines(), strict=True)}
    assert found == {("0", "1 0"), ("0", "2 0"), ("1", "2 1")}
    tusq("detect --in c.stim --shots 100")
    assert limit in tusq.err
    tusq("collect --circuits c.stim --decoders vacuous --max_shots 1e6 --processes 1 --save_resume_filepath s.csv")
    (row,) = sinter.read_stats_from_csv_files("s.csv")
    assert limit in tusq.err
    assert row.discards == row.custom_counts["out_of_tries"] > 0
    assert_binomial(row.errors, row.shots - row.discards, 0.2)


def test_a_decoder_with_a_given_model_in_a_sweep():
    """A repetition code whose noise comes half the time."""
    text = (
        "H 9\nM 9\nIF rec[-1] {\nX_ERROR(0.1) 0 1 2\n}\nM 0 1 2\nDETECTOR rec[-3] rec[-2]\nDETECTOR rec[-2] rec[-1]\n"
    )
    circuit = Circuit(text + "OBSERVABLE_INCLUDE(0) rec[-1]")
    model = stim.DetectorErrorModel("error(0.05) D0\nerror(0.05) D0 D1\nerror(0.05) D1 L0")
    counted = circuit.compile_counter(decoder="pymatching", dem=model, seed=1).count(10**9)
    task = tusq_ftqc.sinter_task(circuit, detector_error_model=model, decoder="pymatching")
    (swept,) = tusq_ftqc.collect(tasks=[task], num_workers=1, max_shots=10**9, seed=1)
    for stats in (counted, swept):
        assert_binomial(stats.errors, stats.shots, (3 * 0.1**2 * 0.9 + 0.1**3) / 2)


@pytest.mark.parametrize(
    ("model", "text", "by_hand"),
    [
        (
            NoiseModel(layer_flip=0.1),
            "H 0\nM 0\nIF rec[-1] {\nH 2\nH 2\n}\nM 1",
            "H 0\nM 0\nX_ERROR(0.1) 1 1\nIF rec[-1] {\nX_ERROR(0.1) 1 1\n}\nM 1",
        ),
        (
            NoiseModel.uniform_depolarizing(0.15),
            "SELECT 30 {\nRX 0\nTICK\nM 0\nREQUIRE rec[-1]\n}\nM 1",
            "SELECT 30 {\nRX 0\nM 0\nDEPOLARIZE1(0.15) 1 1\nREQUIRE rec[-1]\n}\nM(0.15) 1",
        ),
    ],
)
def test_idle_qubits_take_noise_for_the_time_of_their_own_path(model, text, by_hand):
    assert_distribution(records(Circuit(text).with_noise(model), 10**6), oracle.measurements(by_hand))


def test_exp_vals_and_pauli_observables_in_an_adaptive_program():
    text = "RX 0 1\nT 1\nCX 0 1\nM 1\nIF rec[-1] {\nS 0\nEXP_VAL X0\n}\nEXP_VAL Y0\nT_DAG 0\nZ_ERROR(0.1) 0\n"
    rows, values = Circuit(text).compile_sampler(seed=1).sample_with_exp_vals(100)
    np.testing.assert_allclose(values, np.column_stack([rows[:, 0], np.ones(100)]) * 0.5**0.5, atol=1e-12)
    assert_binomial(Circuit(text + "OBSERVABLE_INCLUDE(0) X0").compile_counter(seed=1).count(10**9).errors, 10**9, 0.1)


def test_a_seed_reproduces_with_threads():
    circuit = steane_clifford_t.program(2).with_noise(steane_clifford_t.noise(0.01))
    first, second = (circuit.compile_sampler(seed=1, threads=2).sample(5000) for _ in range(2))
    assert (first == second).all()


def test_the_steane_example_is_right_without_noise_and_its_branches_rejoin():
    circuit = steane_clifford_t.program(13)
    assert circuit.compile_counter(raw=True).count(10**15).errors == 0
    assert circuit.compile_sampler()._runner.k <= 3
    # Without one S gadget, it is not.
    broken = Circuit(str(circuit).replace("S_DAG 14 15", "I 14 15"))
    assert broken.compile_counter(raw=True).count(10**6).errors > 10**4


def test_retried_cultivation_has_the_rates_of_the_postselected_one():
    plain = Circuit.generated("cultivation", distance=3, p=0.004).compile_counter("all", seed=1).count(10**11)
    kept = plain.shots - plain.discards
    circuit = retried_cultivation.program(3, 0.004)
    stats = circuit.compile_counter(seed=1).count(10**8)
    assert_binomial(stats.errors, 10**8, plain.errors / kept)
    assert stats.custom_counts["tries"] / 10**8 == pytest.approx(plain.shots / kept, rel=5e-4)
    _, _, tries, _ = circuit.compile_detector_sampler(seed=1).sample_with_tries(50_000)
    assert_binomial((tries == 1).sum(), 50_000, kept / plain.shots)


def test_a_hundred_thousand_rounds_of_rotations_against_the_closed_form():
    text = (
        "RX 0\nREPEAT 100000 {\nR_Z(0.0000025) 0\nZ_ERROR(0.000001) 0\nH 0\nR_X(0.0000001) 0\nH 0\nR_Y(0.1) 1\nMR 1\n}"
    )
    estimate = Circuit(text).compile_estimator({"X0": 1}, seed=1).estimate(300)
    assert abs(estimate.mean - math.cos(0.26 * math.pi) * math.exp(-0.2)) < 4 * estimate.standard_error < 0.2


def test_a_long_coherent_memory_is_cut_and_agrees_with_the_whole_one(monkeypatch):
    def sampler(rounds):
        circuit = Circuit.generated(
            "surface_code:rotated_memory_x", distance=3, rounds=rounds, p=0.001, over_rotation=0.02
        )
        return circuit.compile_detector_sampler(seed=1)

    # One piece of 2000 rounds would need gigabytes.
    monkeypatch.setattr(limits, "memory_bytes", lambda: 200 << 20)
    assert sampler(2000).sample(5).shape == (5, 16000)
    monkeypatch.undo()
    cut = sampler(50).sample(6000, append_observables=True)
    monkeypatch.setattr(program, "_LEAST_ROTATIONS_TO_CUT", 10**9)
    whole = sampler(50).sample(6000, append_observables=True)
    assert_same_rates(cut, whole)
    assert_same_rates(cut[:, 8:] & cut[:, :-8], whole[:, 8:] & whole[:, :-8])
