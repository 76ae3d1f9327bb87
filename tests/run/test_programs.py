"""Logical-level programs: noise models, expectation values and pruning."""

import json
import math
import pathlib

import numpy as np
import pytest
import sinter
import stim
from qiskit.quantum_info import SparsePauliOp

import oracle
from agreement import assert_binomial, assert_distribution, histogram, postselected
from engine import joint_counts, run_counts
from random_circuits import random_circuit
from tiers import by_tier
from tusq_ftqc import Circuit, NoiseModel, verify


@pytest.mark.parametrize("seed", range(6000, by_tier(6060, 6080)))
def test_damping_leakage_and_controlled_rotations_against_the_oracle(seed):
    text = random_circuit(seed, length=22, extended=True)
    circuit, settings = Circuit(Circuit(text).to_stim()), {"seed": seed, "cache": [0, 1, None][seed % 3]}
    assert_distribution(histogram(circuit.compile_sampler(**settings).sample(200_000)), oracle.measurements(text))
    counts = joint_counts(circuit, 10**9, [1], threads=1 + seed % 2, **settings)
    assert_distribution(counts, postselected(oracle.detections(text), [1]))


def test_a_t_gate_by_state_injection():
    text = "RX 0 1\nT 1\nCX 0 1\nM 1\nS rec[-1] 0\nEXP_VAL X0 Y0"
    rows, values = Circuit(text).compile_sampler(seed=1).sample_with_exp_vals(100)
    assert 0 < rows.sum() < 100
    np.testing.assert_allclose(values, 0.5**0.5)


def twirl(time, t1=10, t2=5):
    flip = (1 - math.exp(-time / t1)) / 4
    return f"PAULI_CHANNEL_1({flip}, {flip}, {(1 - math.exp(-time / t2)) / 2 - flip})"


@pytest.mark.parametrize(
    ("model", "text", "by_hand"),
    [
        (
            NoiseModel(depolarize1=0.1, depolarize2=0.2, gates={"T": 0.3, "H": 0}, measure_flip=0.1, reset_flip=0.25),
            "RX 0\nT_DAG 0 0\nCX 0 1\nH 0\nX[noiseless] 1\nMR(0.5) 1\nCX rec[-1] 0\nS rec[-1] 1\nM 0 1",
            "RX 0\nZ_ERROR(0.25) 0\nREPEAT 2 {\nT_DAG 0\nDEPOLARIZE1(0.3) 0\n}\nCX 0 1\nDEPOLARIZE2(0.2) 0 1\nH 0\n"
            "X 1\nMR(0.5) 1\nX_ERROR(0.25) 1\nCX rec[-1] 0\nS rec[-1] 1\nDEPOLARIZE1(0.1) 1\nM(0.1) 0 1",
        ),
        (
            NoiseModel(idle=0.1),
            "X 0\nX 0\nCX 0 1\nX 2\nTICK\nM 0 1 2",
            "X 2\nDEPOLARIZE1(0.1) 1 1 2 2\nCX 0 1\nM 0 1 2",
        ),
        (
            NoiseModel(t1=10, t2=5, gate_time1=1, gate_time2=3, measure_time=2),
            "H 0 2\nCX 0 1\nT 2\nM 0\nCX rec[-1] 2\nMX 2\nM 1",
            f"H 0 2\n{twirl(1)} 0 1 2\nCX 0 1\nT 2\n{twirl(3)} 0 1 2\nM 0\n{twirl(2)} 2\nCX rec[-1] 2\nMX 2\nM 1",
        ),
        (
            NoiseModel(layer_flip=0.1),
            "H 0\nT 0\nMY 0",
            "H 0\nX_ERROR(0.1) 0\nZ_ERROR(0.1) 0\nT 0\nX_ERROR(0.1) 0\nZ_ERROR(0.1) 0\nMY 0",
        ),
    ],
)
def test_noise_models_against_circuits_dressed_by_hand(model, text, by_hand):
    counts = Circuit(text).with_noise(model).compile_sampler(seed=1).histogram(2_000_000)
    assert_distribution(counts, oracle.measurements(by_hand))


def test_noise_from_the_command_line_and_from_a_sweep(tusq):
    rows = [
        sinter.TaskStats(
            strong_id=f"{d}", decoder="x", json_metadata={"d": d, "r": 2 * d}, shots=1100, discards=100, errors=e
        )
        for d, e in ((3, 180), (5, 0))
    ]
    pathlib.Path("s.csv").write_text("\n".join([sinter.CSV_HEADER, *(row.to_csv_line() for row in rows), ""]))
    assert NoiseModel.from_sinter_csv("s.csv", where={"d": 3}).layer_flip == pytest.approx(0.1)
    pathlib.Path("c.stim").write_text("X 0\nM 0")
    command = "sample --in c.stim --shots 1e6 --seed 1 --histogram"
    for flags, p in [("--logical_noise s.csv --logical_noise_row d=3", 0.1), ("--noise X=0.3 depolarize2=1", 0.2)]:
        header, _, flipped = tusq(f"{command} {flags}").splitlines()
        assert "first measurement is leftmost" in header
        assert_binomial(int(flipped.removeprefix("0 ")), 10**6, p)
    assert "2 rows that match" in tusq(f"{command} --logical_noise s.csv", fails=True)
    assert "no errors" in tusq(f"{command} --logical_noise s.csv --logical_noise_row d=5", fails=True)
    assert "'depol' is neither" in tusq(f"{command} --noise depol=0.1", fails=True)


@pytest.mark.parametrize(
    ("code", "outputs"),
    [
        ("ghz", {"000000", "111111"}),
        ("bv", {"10101"}),
        ("qft", {"101010"}),
        ("bit_code", {"1111101"}),
        ("phase_code", {"1111101"}),
        # Carry, b0, a0, b1, a1, carry out, where b has become a + 1.
        ("adder", {f"0{(a + 1) % 2}{a % 2}{(a + 1) // 2 % 2}{a // 2}{(a + 1) // 4}" for a in range(4)}),
    ],
)
def test_generated_algorithms_give_their_answers(code, outputs, tusq):
    assert set(Circuit(tusq(f"gen --code {code} --qubits 6")).compile_sampler(seed=1).histogram(1000)) == outputs
    assert (
        set(Circuit(tusq(f"gen --code {code} --qubits 6 --p 0.01")).compile_sampler(seed=1).histogram(1000)) > outputs
    )


def test_generated_qaoa_cuts_more_than_chance(tusq):
    text = tusq("gen --code qaoa --qubits 8")
    edges = {tuple(map(int, line.split()[1:])) for line in text.splitlines() if line.startswith("R_ZZ")}
    rows = Circuit(text).compile_sampler(seed=1).sample(2000)
    assert np.mean([rows[:, a] != rows[:, b] for a, b in edges]) > 0.65


ANSATZ = "R_Y(0.3) 0 1 2\nCX 0 1\nDEPOLARIZE2(0.05) 0 1\nAMPLITUDE_DAMPING(0.1) 1\nR_XX(0.2) 1 2\nMX 2\nT rec[-1] 0\n"
HAMILTONIAN = {"Z0*Z1": -1.0, "X0": 0.5, "Y0*Y1": 2.0, "X2": 0.25, "I": 3.0}


def exact_energy():
    probes = oracle.exp_vals(ANSATZ + "EXP_VAL " + " ".join(list(HAMILTONIAN)[:-1]))
    return np.dot([*(sum(probe.values()) for probe in probes), 1], list(HAMILTONIAN.values()))


def test_the_mean_of_a_hamiltonian_and_its_standard_error():
    exact, estimator = exact_energy(), Circuit(ANSATZ).compile_estimator(HAMILTONIAN, seed=1)
    results = [estimator.estimate(shots) for shots in [3000] * 1000 + [10**14] * 200]
    scores = np.array([(result.mean - exact) / result.standard_error for result in results])
    assert abs(scores.mean()) < 0.15
    assert 0.9 < scores.std() < 1.1
    assert results[0].loss is None


def test_hamiltonians_in_other_forms(tusq):
    circuit = Circuit("R_Y(0.25) 1\nM 2\nDETECTOR rec[-1]")
    for form in (SparsePauliOp(["XI", "II"], [-2, 1]), [(stim.PauliString("-_X"), 2), ("", 1)]):
        result = circuit.compile_estimator(form, postselect="all").estimate(10)
        assert (result.mean, result.standard_error) == pytest.approx((1 - 2**0.5, 0))
    with pytest.raises(ValueError, match="finite real number"):
        circuit.compile_estimator({"X0": 1j})
    pathlib.Path("c.stim").write_text(ANSATZ)
    pathlib.Path("h.txt").write_text("# A comment.\n" + "".join(f"{c} {term}\n" for term, c in HAMILTONIAN.items()))
    result = json.loads(tusq("estimate --in c.stim --hamiltonian h.txt --shots 1e12 --json --seed 1"))
    assert abs(result["mean"] - exact_energy()) < 5 * result["standard_error"] < 1e-4
    pathlib.Path("c.stim").write_text("RX 0\nEXP_VAL X0 !X0 Z0")
    tusq("sample --in c.stim --shots 2 --exp_vals_out v.txt")
    assert pathlib.Path("v.txt").read_text() == "1 -1 0\n" * 2


def keyed_by_faults(n, p):
    """Each X fault turns a T_DAG into a T, so it makes a key of its own, and shows for certain as a 1."""
    qubits = " ".join(map(str, range(n)))
    gates = f"RX {qubits}\nR_Z(0.3) {qubits}\nCX {' '.join(f'{n + q} {q}' for q in range(n))}\nR_Z(0.2) {qubits}\n"
    flags = " ".join(str(n + q) for q in range(n))
    detectors = "".join(f"DETECTOR rec[-{k}]\n" for k in range(2 * n, 0, -1))
    return Circuit(f"X_ERROR({p}) {flags}\n{gates}M {flags}\nMY {qubits}\n{detectors}")


def test_pruning_keeps_the_significant_and_says_what_it_resampled():
    n, p, shots = 8, 0.03, 400_000
    circuit, rare = keyed_by_faults(n, p), 1 - (1 - p) ** n - n * p * (1 - p) ** (n - 1)
    rows = circuit.compile_sampler(seed=1, prune=(0.01, 3)).sample(shots)
    weights = rows[:, :n].sum(axis=1)
    assert rows.loss.resampled_weight == (weights > 1).mean()
    assert_distribution(
        dict(enumerate(np.bincount(np.minimum(weights, 2)))), {0: (1 - p) ** n, 1: 1 - rare - (1 - p) ** n, 2: rare}
    )
    assert len(np.unique(rows[weights > 1, :n], axis=0)) == 3
    # A shot's outcomes still belong to its own faults: without a fault, MY is certain to give 0.
    assert not (rows[:, n:] & ~rows[:, :n]).any()

    counts = run_counts(circuit, shots, prune=(0.01, 3))
    assert counts.kept == shots
    assert_binomial(counts.resampled, shots, rare)
    assert len({bits % 2**n for bits, _ in counts.histogram.tolist()}) == 1 + n + 3
    assert not hasattr(circuit.compile_sampler().sample(1), "loss")


def test_pruning_shows_in_every_result_and_verify_refuses_it(tusq):
    every_outcome = " ".join(f"rec[-{k}]" for k in range(1, 9))
    pathlib.Path("c.stim").write_text(f"{keyed_by_faults(8, 0.03)}OBSERVABLE_INCLUDE(0) {every_outcome}")
    assert "# Approximate: pruning resampled 2." in tusq("sample --in c.stim --shots 1e5 --histogram --prune_samples 3")
    tusq("detect --in c.stim --shots 1e5 --prune_samples 3 --out o.01")
    assert "pruning resampled 2." in tusq.err
    for flags in ("", "--prune_threshold 0.01 --prune_samples 3"):
        tusq(f"collect --circuits c.stim --decoders vacuous --max_shots 1e6 --save_resume_filepath s.csv {flags}")
    exact, pruned = sinter.read_stats_from_csv_files("s.csv")
    assert (exact.custom_counts, pruned.custom_counts["approximate_shots"]) == ({}, 10**6)
    assert pruned.custom_counts["resampled_shots"] > 0 < tusq.err.index("(approximate: 2.")
    assert "takes neither pruning" in tusq("verify --in c.stim --prune_threshold 0.01", fails=True)
    with pytest.raises(ValueError, match="takes neither pruning"):
        verify(Circuit.from_file("c.stim"), prune=True)


def test_uncomputation_does_not_drift():
    # Every realization leaves <Z> of the mirrored qubits at exactly ±1, however many came before it.
    turns = [f"R_X(0.3{i}) 0\nR_ZZ(0.2{i}) 0 1\nR_Y(0.1{i}) 1" for i in range(6)]
    back = ["\n".join(turn.replace("(", "(-").splitlines()[::-1]) for turn in reversed(turns)]
    noisy = "\n".join(f"R_PAULI(0.1{i}) X2*Z{i % 2}\nE(0.5) Z2\nR_PAULI(0.1{i}) Y2*Z{i % 2}" for i in range(16))
    text = "\n".join(
        ["RX 2", "R_Z(0.2) 2", *turns, "Z_ERROR(1e-30) 0 1", "X_ERROR(1e-30) 0 1", *back, noisy, "EXP_VAL Z0 Z1 X2"]
    )
    values = Circuit(text).compile_sampler(seed=1, cache=0).sample_with_exp_vals(300_000)[1]
    assert len(np.unique(values[:, 2])) > 30_000
    np.testing.assert_allclose(values[:, :2], 1, atol=1e-15)
    cached = Circuit(text).compile_sampler(seed=1).sample_with_exp_vals(300_000)[1]
    np.testing.assert_allclose(values, cached, atol=1e-11)


@pytest.mark.parametrize("seed", range(7000, 7006))
def test_a_histogram_of_few_records_is_counted(seed):
    text = random_circuit(seed, clifford=seed % 3 == 0)
    circuit, expected = Circuit(text), oracle.measurements(text)
    counts = circuit.compile_sampler(seed=seed).histogram(10**12)
    assert counts.total() == 10**12
    assert_distribution(counts, expected)
    reference = circuit.reference_sample()
    flips = circuit.compile_sampler(seed=seed, skip_reference_sample=True).histogram(10**12, bit_order="qiskit")
    restored = {
        "".join(str(int(a) ^ b) for a, b in zip(bits[::-1], reference, strict=True)): n for bits, n in flips.items()
    }
    assert_distribution(restored, expected)
